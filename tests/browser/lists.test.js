// The lists: their focus, their errors, their words, and the audit log's search and pages.

import assert from "node:assert/strict";
import { openTab, scenario, shop, textsBecome } from "./fleet.js";
import { PHONE, card, eventually, overflowing, reads } from "./support.js";

const BOSS = { user: "boss" };

scenario(
  "the focus stays while a list changes around it, and stays near when its item goes",
  BOSS,
  async (page, { hub }) => {
    const focused = () => page.evaluate(() => document.activeElement?.ariaLabel);
    for (const name of ["one", "two"]) await hub.post(`groups/north/set/${name}`, name);
    await openTab(page, "Campaigns");
    await page.getByRole("button", { name: "Signs one" }).press("Enter");
    await reads(page.locator(".campaign li"), "north-till");
    for (const [name, order] of [
      ["three", "three,two,one"],
      ["one", "one,three,two"],
      ["two", "two,one,three"],
    ]) {
      await hub.post(`groups/north/set/${name}`, `${name} again`);
      await textsBecome(page, ".campaign .name", order);
      assert.equal(await focused(), "Signs one");
    }
    await page.getByRole("button", { name: "Withdraw one" }).press("Enter");
    await textsBecome(page, ".campaign .name", "two,three");
    await page.keyboard.press("Tab");
    assert.equal(await focused(), "Signs two");

    await page.goto(`${hub.url}#north-door`);
    await page.getByRole("button", { name: "Remove two" }).focus();
    await hub.post("groups/north/set/another", { text: "Another", priority: 3 });
    await reads(page.locator("#detail-messages"), "Another");
    assert.equal(await focused(), "Remove two");
  },
);

scenario("a withdrawal that is rejected says why, and the error does not outstay it", BOSS, async (page, { hub }) => {
  for (const name of ["kept", "other"]) await hub.post(`groups/north/set/${name}`, name);
  const acks = [
    { sign: "north-door", status: "removed" },
    { sign: "north-till", status: "rejected", error: "it is not allowed" },
  ];
  await page.route("**/api/groups/north/set/kept", (route) => route.fulfill({ json: { acks } }));
  await openTab(page, "Campaigns");
  const error = page.getByText("Withdraw kept: it was rejected on north-till: it is not allowed");
  const afterwards = [
    () => openTab(page, "Boxes").then(() => openTab(page, "Campaigns")),
    () => page.getByRole("button", { name: "Withdraw other" }).click(),
  ];
  for (const step of afterwards) {
    await page.getByRole("button", { name: "Withdraw kept" }).click();
    await error.waitFor();
    await step();
    await reads(page.locator(".campaign"), "kept");
    await error.waitFor({ state: "detached" });
  }
});

scenario(
  "on a phone every tab is in sight, and the selects on Plays can be read",
  { ...BOSS, screen: PHONE },
  async (page) => {
    await openTab(page, "Plays");
    await page.getByLabel("Days").waitFor();
    assert.deepEqual(await overflowing(page), []);
    const widths = await page
      .locator(".plays select")
      .evaluateAll((selects) => selects.map((select) => select.clientWidth));
    assert.ok(widths.length === 3 && Math.min(...widths) > 140, `${widths}`);
  },
);

scenario(
  "a sign's view and a problem are in plain words, and a file's name keeps its case",
  BOSS,
  async (page, { hub, north }) => {
    await hub.post("signs/north-door/set/later", { text: "Later", when: { start_date: "2099-03-20" } });
    await card(page, "north-door").click();
    await reads(page.locator("#detail-messages li", { hasText: "Later" }), /due only .*2099-03-20/);
    assert.doesNotMatch(await page.locator("#detail").innerText(), /fallback\s+fallback|hidden by when|00:00-00:00/i);
    await page.keyboard.press("Escape");
    north.write({ ...shop("north"), timezone: "Nowhere/Land" });
    await reads(page.locator("#problems"), /fleet\.yaml/i);
    assert.doesNotMatch(await page.locator("#problems").innerText(), /Fleet\.yaml/);
  },
);

scenario("an editor whose group is mistyped is told so", { user: "misfiled" }, async (page) => {
  await reads(page.locator("#empty"), "No sign is in your group nroth");
  await page.getByRole("button", { name: "New message" }).click();
  await page.getByLabel("Text", { exact: true }).fill("Hello");
  await reads(page.locator("#compose"), "No sign is in your group nroth");
  assert.equal(await page.locator("#compose-send").getAttribute("aria-disabled"), "true");
  assert.doesNotMatch(await page.locator("body").innerText(), /no such route|no group all/);
});

scenario("the audit log has pages and a search, which are in the address", BOSS, async (page, { hub }) => {
  const entries = page.locator(".audit .list > li");
  await hub.post("signs/west-till/set/first", "A needle");
  for (let count = 0; count < 110; count++) await hub.post("signs/west-till/set/absent", "");
  await openTab(page, "Audit log");
  await eventually("a whole page", async () => (await entries.count()) === 100);
  assert.equal(await page.getByText("A needle").count(), 0);
  await page.getByRole("button", { name: "Older" }).click();
  await reads(entries, "A needle");
  assert.equal(await page.getByRole("button", { name: "Older" }).getAttribute("aria-disabled"), "true");
  await page.getByRole("button", { name: "Newer" }).click();
  await eventually("the first page", async () => (await entries.count()) === 100);
  await page.getByLabel("Search").fill("NEEDLE");
  await page.reload();
  await reads(entries, "A needle");
  assert.deepEqual([await entries.count(), await page.getByLabel("Search").inputValue()], [1, "NEEDLE"]);
});
