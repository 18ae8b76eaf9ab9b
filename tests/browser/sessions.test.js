// Sessions that end, and users who follow one another on a tab.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { test } from "node:test";
import { compose, holdBack, newPage, openTab, scenario, shop, signIn, startFleet, textsBecome } from "./fleet.js";
import { card, collectErrors, eventually, reads } from "./support.js";

/** @import { Page } from "playwright-core" */

const BOSS = { user: "boss" };

/**
 * Ends the page's session behind its back.
 * @param {Page} page
 */
async function endSession(page) {
  const token = await page.evaluate(() => sessionStorage.getItem("signfleet-token"));
  await fetch(new URL("api/logout", page.url()), { method: "POST", headers: { authorization: `Bearer ${token}` } });
}

scenario("the next user on a tab sees nothing of the first one's", BOSS, async (page, { hub, south }) => {
  south.write({ ...shop("south"), hub: { report_every: "1s" } });
  await eventually("plays", async () => (await hub.get("plays?agent=south")).plays.length > 0);
  await openTab(page, "Plays");
  await page.getByLabel("Group").selectOption("south");
  await reads(page.locator(".plays .list"), "south-door");
  await compose(page, "groups/south", "Half written");
  await endSession(page);
  await reads(page.locator("#login"), "Your session has ended");
  assert.doesNotMatch(await page.content(), /south/);
  await signIn(page, "clerk");
  await reads(page.locator("#sign-out"), "clerk");
  await page.getByLabel("Group").waitFor();
  assert.doesNotMatch(page.url() + (await page.content()), /south/);
  assert.equal(await page.locator("dialog[open]").count(), 0);
});

scenario("a user who signs in again finds a half-written message", BOSS, async (page) => {
  const form = await compose(page, "groups/south", "Half written");
  await endSession(page);
  await signIn(page, "boss");
  assert.equal(await form.getByLabel("Text", { exact: true }).inputValue(), "Half written");
});

scenario(
  "a withdrawal that finds its session ended never runs under the next user's name",
  { user: "clerk" },
  async (page, { hub }) => {
    const form = await compose(page, "groups/north", "Lunch");
    await form.getByRole("button", { name: "Send" }).click();
    await reads(form, "2 acknowledgements");
    await page.keyboard.press("Escape");
    await openTab(page, "Campaigns");
    const release = await holdBack(page, "**/api/groups/**");
    await page.getByRole("button", { name: "Withdraw" }).click();
    await endSession(page);
    const refused = page.waitForResponse("**/api/groups/**");
    release();
    assert.equal((await refused).status(), 401);
    await signIn(page, "boss");
    await reads(page.locator("#sign-out"), "boss");
    await textsBecome(page, ".tallies .badge", "1 confirmed,1 sent,2 showing now");
    assert.deepEqual((await hub.get("audit?action=remove")).entries, []);
  },
);

scenario("a sign-out that fails says so", BOSS, async (page) => {
  await page.route("**/api/logout", (route) => route.abort(), { times: 1 });
  await page.getByRole("button", { name: "Sign out" }).click();
  await reads(page.getByRole("alert"), "you are still signed in");
  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByLabel("Password").waitFor();
});

scenario(
  "after a restart of the hub a tab stops offering its dead session, and a program's token works",
  BOSS,
  async (page, { hub }) => {
    await card(page, "north-door").waitFor();
    const dead = await page.evaluate(() => sessionStorage.getItem("signfleet-token"));
    await hub.kill();
    await hub.launch();
    await reads(page.locator("#login"), "Your session has ended");
    assert.equal(await page.evaluate(() => sessionStorage.length), 0);
    for (let tab = 0; tab < 30; tab++) {
      assert.equal((await fetch(`${hub.url}api/wall`, { headers: { authorization: `Bearer ${dead}` } })).status, 401);
    }
    assert.equal((await hub.get("wall")).user.name, "admin");
  },
);

// tests/e2e has the hub behind oauth2-proxy. This proxy is the least that behaves as one does towards the page.
test("behind a sign-in proxy the page asks for nothing, follows a change of user, and leads back to the proxy", async (context) => {
  const roles = { office: { role: "admin" }, staff: { role: "editor", groups: ["north"] } };
  const { hub } = await startFleet(context, { http: { proxy_auth: { trusted_proxies: ["127.0.0.1"], roles } } });
  /** @type {{user: string, groups: string} | null} */
  let person = { user: "office@example.com", groups: "office" };
  const proxy = createServer((asked, answer) => {
    if (asked.url === "/sign-in")
      return void answer.writeHead(200, { "content-type": "text/html" }).end("The proxy's own page");
    if (!person) return void answer.writeHead(302, { location: "/sign-in" }).end();
    const headers = { ...asked.headers, "x-forwarded-user": person.user, "x-forwarded-groups": person.groups };
    const onward = request(
      hub.url,
      { path: asked.url?.replace("/signs/", "/"), method: asked.method, headers },
      (reply) => reply.pipe(answer.writeHead(reply.statusCode ?? 502, reply.headers)),
    );
    asked.pipe(onward.on("error", () => answer.destroy()));
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  context.after(() => proxy.close().closeAllConnections());
  const origin = `http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (proxy.address()).port}/`;
  const page = await newPage(context);
  const errors = collectErrors(page, origin);
  await page.goto(`${origin}signs/`);
  await reads(page.locator("header"), "office@example.com (admin)");
  assert.equal(await page.getByRole("button", { name: "Sign out" }).count(), 0);
  const form = await compose(page, "groups/south", "Through");
  await form.getByRole("button", { name: "Send" }).click();
  await reads(form, "2 acknowledgements");

  person = { user: "till", groups: "staff" };
  await textsBecome(page, ".card .name", "north-door,north-till");
  assert.doesNotMatch(await page.content(), /south/);
  person = null;
  await page.getByRole("button", { name: "Sign in again" }).click();
  await reads(page.locator("body"), "The proxy's own page");
  assert.deepEqual(errors, []);
});
