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
  const playlist = [
    { name: "one", text: "One" },
    { name: "two", text: "Two" },
  ];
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
  await chart(page, "Plays by day")
    .getByRole("img", { name: /: Confirmed 1 play, Confirmed, estimated \d+ plays, Sent 1 play$/ })
    .waitFor();
  await chart(page, "Availability by day")
    .getByRole("img", { name: /: Online [\d.]+%, Offline [\d.]+%/ })
    .first()
    .waitFor();
  assert.equal(await chart(page, "Plays by day").getByRole("img").count(), 7);
  assert.equal(await rows.count(), 4);
  await reads(plays, /complete until .*An outage of under 60.0 s/);
  assert.doesNotMatch(await plays.innerText(), /south/);

  await plays.getByLabel("Sign", { exact: true }).fill("south-door");
  await reads(plays, "has no sign");
  await plays.getByLabel("Sign", { exact: true }).fill("north-till");
  await eventually("one row", async () => (await rows.count()) === 1);
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    plays.getByRole("button", { name: "Download CSV" }).click(),
  ]);
  const csv =
    /^sign,name,count,seconds,delivery,estimated,agent,source,author\n"north-till","fallback","1","[\d.]+","sent","false","north","fallback",""\n$/;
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
  await eventually(
    "ninety days",
    async () => (await chart(page, "Availability by day").getByRole("img").count()) === 90,
  );
  await reads(page.locator(".plays .list"), "Confirmed, estimated");
  assert.deepEqual([await overflowing(page), errors], [[], []]);
});

test("a report takes any dates and a zone from its address, adds up exactly, and names its download", async (context) => {
  const hub = await start(["hub"], {}, { http: { token: "secret" } });
  context.after(hub.stop);
  const agent = await start(["run", "--agent", "north"], shop("north"), { broker: hub.mqttPort });
  context.after(agent.stop);
  await totalsArrive(hub.url, 4);
  await hub.post("signs/north-door/set/spring", { text: "Later", when: { start_date: "2099-01-01" } });
  // With its box stopped, the totals stand still.
  await agent.kill();
  const page = await browser.newPage();
  context.after(() => page.close());
  const errors = collectErrors(page, hub.url);
  await page.goto(`${hub.url}#/plays?from=2020-02-01&to=2020-02-29&timezone=Asia/Tokyo`);
  await page.getByLabel("Token").fill("secret");
  await page.keyboard.press("Enter");
  await reads(page.locator(".plays"), /complete until \d{4}-.*Asia\/Tokyo time, which covers the whole period/);
  await reads(page.locator(".plays"), "Nothing has played");
  await page.locator("datalist option[value=spring]").waitFor({ state: "attached" });

  await page.getByLabel("To", { exact: true }).fill("2098-12-31");
  await page.getByLabel("Sign", { exact: true }).fill("north-door");
  await page.reload();
  assert.equal(new URL(page.url()).hash, "#/plays?from=2020-02-01&to=2098-12-31&timezone=Asia%2FTokyo&sign=north-door");
  const [{ seconds }] = (await hub.get("plays?sign=north-door")).plays;
  await reads(page.locator(".totals"), `1 play, ${seconds.toLocaleString("en", { minimumFractionDigits: 1 })} s`);
  await reads(page.locator(".plays"), "may still grow");
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("button", { name: "Download CSV" }).click(),
  ]);
  assert.match(download.suggestedFilename(), /^plays.*2020-02-01.*2098-12-31.*Tokyo.*\.csv$/);

  await page.getByRole("link", { name: "Uptime" }).click();
  await reads(page.locator(".uptime li", { hasText: "north-dead" }), "1 outage");
  await reads(page.locator(".uptime li", { hasText: "north-till" }), "Cannot reply");
  await reads(page.locator(".totals"), "Line open");
  assert.deepEqual(errors, []);
});
