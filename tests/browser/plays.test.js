// The page of plays in a real browser: on a hub over two real agents, and on an agent's own console.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, test } from "node:test";
import { PHONE, collectErrors, eventually, launchBrowser, overflowing, reads, start } from "./support.js";

/** @import { Browser, Page } from "playwright-core" */

/** @type {Browser} */
let browser;
before(async () => {
  browser = await launchBrowser();
});
after(() => browser?.close());

/**
 * A door that confirms, a till that cannot, a wall that rotates by itself, and a sign whose line is down.
 * @param {string} name
 */
function shop(name) {
  const playlist = [{ name: "one", text: "One" }, { name: "two", text: "Two" }];
  const signs = {
    [`${name}-door`]: { protocol: "medialed", port: "virtual://door", address: 1, fallback: "Open" },
    [`${name}-till`]: { protocol: "ncomm", port: "virtual://till", fallback: "Pay" },
    [`${name}-wall`]: { protocol: "am03127", port: "virtual://wall", address: 1, playlist },
    [`${name}-dead`]: { protocol: "medialed", port: "./unplugged", address: 1, fallback: "Never" },
  };
  return { hub: { report_every: "1s" }, defaults: { groups: [name] }, signs };
}

/**
 * @param {string} url
 * @param {number} count
 */
const totalsArrive = (url, count) =>
  eventually(`${count} totals`, async () => {
    const response = await fetch(`${url}api/plays`, { headers: { authorization: "Bearer secret" } });
    return (await response.json()).plays.length === count;
  });

/** @type {(page: Page, title: string) => import("playwright-core").Locator} */
const chart = (page, title) => page.locator(".chart", { hasText: title });

test("a shop's viewer sees its own plays by day, with each kind of evidence apart, and downloads them", async (context) => {
  const users = { clerk: { role: "viewer", groups: ["north"], token: "clerk" } };
  const hub = await start(["hub"], {}, { http: { token: "secret", users } });
  context.after(hub.stop);
  for (const name of ["north", "south"]) {
    const agent = await start(["run", "--agent", name], shop(name), { broker: hub.mqttPort });
    context.after(agent.stop);
  }
  await totalsArrive(hub.url, 8);
  const page = await browser.newPage({ timezoneId: "Asia/Kolkata" });
  context.after(() => page.close());
  const errors = collectErrors(page, hub.url);
  await page.goto(hub.url);
  await page.locator("#login").getByLabel("Token").fill("clerk");
  await page.locator("#login").getByRole("button").click();
  await page.locator("#tabs").getByRole("link", { name: "Plays" }).click();

  const [plays, rows] = [page.locator(".plays"), page.locator(".plays .list > li")];
  await chart(page, "Plays by day").getByRole("img", { name: /: Confirmed 1 play, Confirmed, estimated \d+ plays, Sent 1 play$/ }).waitFor();
  await chart(page, "Availability by day").getByRole("img", { name: /: Online [\d.]+%, Offline [\d.]+%/ }).first().waitFor();
  assert.equal(await chart(page, "Plays by day").getByRole("img").count(), 7);
  assert.equal(await rows.count(), 4);
  await reads(plays, /complete until .*An outage of under 60.0 s/);
  assert.doesNotMatch(await plays.innerText(), /south/);

  await plays.getByLabel("Sign", { exact: true }).fill("south-door");
  await reads(plays, "has no sign");
  await plays.getByLabel("Sign", { exact: true }).fill("north-till");
  await eventually("one row", async () => (await rows.count()) === 1);
  const [download] = await Promise.all([page.waitForEvent("download"), plays.getByRole("button", { name: "Download CSV" }).click()]);
  const csv = /^sign,name,count,seconds,delivery,estimated,agent,source,author\n"north-till","fallback","1","[\d.]+","sent","false","north","fallback",""\n$/;
  assert.match(readFileSync(await download.path(), "utf8"), csv);
  assert.deepEqual(errors, []);
});

test("an agent's own console charts ninety days on a phone", async (context) => {
  const agent = await start(["run", "--agent", "edge"], { ...shop("edge"), hub: false });
  context.after(agent.stop);
  await totalsArrive(agent.url, 4);
  const page = await browser.newPage(PHONE);
  context.after(() => page.close());
  const errors = collectErrors(page, agent.url);
  await page.goto(`${agent.url}#/plays`);
  await page.locator(".plays").getByLabel("Days").selectOption("90");
  await eventually("ninety days", async () => (await chart(page, "Availability by day").getByRole("img").count()) === 90);
  await reads(page.locator(".plays .list"), "Confirmed, estimated");
  assert.deepEqual([await overflowing(page), errors], [[], []]);
});
