// Sending and editing, as someone does who is in a hurry.

import assert from "node:assert/strict";
import { agree, compose, holdBack, openTab, scenario, textsBecome } from "./fleet.js";
import { PHONE, card, eventually, picture, reads } from "./support.js";

/** @import { Locator } from "playwright-core" */
/** @import { Campaign } from "../../src/web/assets/api.js" */
/** @import { Fleet } from "./fleet.js" */

const BOSS = { user: "boss" };

/** @type {(hub: Fleet["hub"]) => Promise<Campaign[]>} */
const campaignsOf = async (hub) => (await hub.get("campaigns")).campaigns;
/** @type {(form: Locator) => Locator} */
const sendButton = (form) => form.getByRole("button", { name: "Send" });

/** @param {Locator} form */
async function send(form) {
  await sendButton(form).click();
  await reads(form.locator("#compose-result"), /\d acknowledgement/);
}

scenario("an alert keeps nothing of the promotion before it", BOSS, async (page, { hub }) => {
  const form = await compose(page, "groups/north", "January sale");
  await form.getByText("Dates, days and hours").click();
  await form.getByLabel("First day").fill("2099-01-01");
  await form.getByLabel("Priority").fill("7");
  await send(form);
  await page.keyboard.press("Escape");
  await compose(page, "groups/north", "EVACUATE");
  await form.getByRole("radio", { name: "Alert" }).check();
  await send(form);
  await picture(card(page, "north-door"), "EVACUATE").waitFor();
  assert.deepEqual((await campaignsOf(hub))[0].payload, { text: "EVACUATE", ttl: "never" });

  await page.keyboard.press("Escape");
  await compose(page, "groups/west", "Sale");
  await form.getByText("Dates, days and hours").click();
  await form.getByLabel("First day").fill("2099-01-01");
  await form.getByRole("radio", { name: "Alert" }).check();
  await textsBecome(page, "#compose-when-summary", "always");
});

scenario(
  "To is never guessed, and Send says how many signs it reaches",
  { ...BOSS, screen: { ...PHONE, viewport: { width: 360, height: 420 } } },
  async (page, { hub, south, west }) => {
    await Promise.all([south.kill(), west.kill()]);
    await reads(page.locator("#problems"), "2 problems");
    await page.getByRole("button", { name: "New message" }).tap();
    const form = page.locator("#compose");
    assert.equal(await form.getByLabel("To", { exact: true }).inputValue(), "");
    await form.getByLabel("Text", { exact: true }).fill("Nowhere");
    await sendButton(form).tap();
    await page.locator("#compose-target:focus").waitFor();
    for (const [target, label] of [
      ["groups/all", "6 signs"],
      ["groups/doors", "3 signs"],
      ["signs/north-till", "1 sign"],
    ]) {
      await form.getByLabel("To", { exact: true }).selectOption(target);
      await textsBecome(page, "#compose-send", `Send message to ${label}`);
    }
    assert.deepEqual(await campaignsOf(hub), []);
  },
);

scenario(
  "a phone shows an alert's lifetime, which is until it is ended unless one is chosen",
  { ...BOSS, screen: PHONE },
  async (page, { hub }) => {
    const form = await compose(page, "groups/north", "Drill");
    await form.getByRole("radio", { name: "Alert" }).check();
    const untilEnded = await form.getByRole("button", { name: "Until ended", pressed: true }).boundingBox();
    assert.ok(untilEnded && untilEnded.y + untilEnded.height < PHONE.viewport.height - 70);
    await send(form);
    assert.equal((await campaignsOf(hub))[0].ends_at, null);
    await form.getByRole("button", { name: "5 min" }).tap();
    await sendButton(form).tap();
    await eventually(
      "the lifetime",
      async () => (await campaignsOf(hub)).map(({ payload }) => payload?.ttl).join() === "5m",
    );
  },
);

scenario("an edit keeps whatever the form cannot show", BOSS, async (page, { hub }) => {
  const style = { dwell: "12s", color: "#00FF00", align: "left", if: "true" };
  const windows = [
    { start_date: "2099-03-20", days: "mon-sat" },
    { start_date: "2099-03-20", days: ["Sunday", "tue-wed"], from: "5pm", to: "24:00" },
    [
      { start_date: "2099-03-20", days: "sat", from: "09:00" },
      { start_date: "2099-04-01", days: "sun" },
    ],
  ];
  await openTab(page, "Campaigns");
  const form = page.locator("#compose");
  for (const [index, when] of windows.entries()) {
    await hub.post(`groups/north/set/sale-${index}`, { text: "Sale", when, ...style });
    await page.getByRole("button", { name: `Edit sale-${index}` }).click();
    await reads(form, "dwell: 12s");
    if (index === 0)
      assert.equal(await form.getByRole("group", { name: "Days" }).getByRole("checkbox", { checked: true }).count(), 6);
    await form.getByLabel("Last day").fill("2099-06-30");
    await send(form);
    const end = { end_date: "2099-06-30" };
    const expected = Array.isArray(when) ? when.map((window) => ({ ...window, ...end })) : { ...when, ...end };
    assert.deepEqual((await campaignsOf(hub))[0].payload, { text: "Sale", when: expected, ...style });
    await page.keyboard.press("Escape");
  }
});

scenario("each message has a name of its own, and none is replaced unasked", BOSS, async (page, { hub }) => {
  const texts = async () => (await campaignsOf(hub)).map(({ payload }) => payload?.text).join();
  const form = await compose(page, "groups/north", "Soup of the day: leek");
  await send(form);
  await form.getByLabel("Text", { exact: true }).fill("Soup of the day: pea");
  await sendButton(form).click();
  await eventually("both", async () => (await texts()) === "Soup of the day: pea,Soup of the day: leek");
  await page.keyboard.press("Escape");

  await hub.post("groups/west/set/lunch", "Pie");
  await compose(page, "groups/west", "Stew");
  await form.getByLabel("Name").fill("lunch");
  await reads(form, "This replaces the message lunch on west-door, west-till");
  page.off("dialog", agree).once("dialog", (dialog) => dialog.dismiss());
  await sendButton(form).click();
  await reads(form, "Not sent");
  assert.match(await texts(), /^Pie,/);
  page.on("dialog", agree);
  await send(form);
  assert.match(await texts(), /^Stew,Soup/);
});

scenario(
  "an edit is refused after someone else's change or withdrawal, but not after its own",
  BOSS,
  async (page, { hub }) => {
    await hub.post("groups/north/set/spring", "First");
    await openTab(page, "Campaigns");
    await page.getByRole("button", { name: "Edit spring" }).click();
    const form = page.locator("#compose");
    const editTo = async (/** @type {string} */ text) => {
      await form.getByLabel("Text", { exact: true }).fill(text);
      await sendButton(form).click();
    };
    for (const text of ["Second", "Third"]) {
      await editTo(text);
      await reads(page.locator(".campaign"), text);
      await reads(form, "2 acknowledgements");
    }
    await hub.post("groups/north/set/spring", "Theirs");
    await editTo("Mine");
    await reads(form.locator("#compose-result"), /admin.*Theirs/);
    assert.equal((await campaignsOf(hub))[0].payload?.text, "Theirs");
    await hub.post("groups/north/set/spring", "");
    await editTo("Mine again");
    await reads(form.locator("#compose-result"), /withdr/);
    assert.deepEqual(
      (await campaignsOf(hub)).filter(({ payload }) => payload),
      [],
    );
  },
);

scenario("the form warns of a message that can never show, or will be outranked", BOSS, async (page, { hub }) => {
  await hub.post("signs/north-door/set/recall", { text: "Recall", priority: 200 });
  const form = await compose(page, "signs/north-door", "Sale");
  const preview = form.locator("#compose-preview");
  await reads(preview.locator(".notice.warn"), /recall/);
  await form.getByText("Dates, days and hours").click();
  await form.getByLabel("Last day").fill("2025-01-31");
  await reads(preview.locator(".notice.warn"), /never/);
  await send(form);
  await reads(form.locator("#compose-result .notice.warn"), /never/);
  await page.keyboard.press("Escape");
  await openTab(page, "Campaigns");
  await reads(page.locator(".campaign", { hasText: "2025-01-31" }), "1 will never show");
  /** @type {[string, object, string][]} */
  const others = [
    [
      "no-weekday",
      { when: { start_date: "2099-03-02", end_date: "2099-03-06", days: "sat-sun" } },
      "1 will never show",
    ],
    ["short-lived", { when: { start_date: "2099-03-02" }, ttl: "2h" }, "1 will never show"],
    ["one-day", { when: { start_date: "2099-03-02", end_date: "2099-03-07", days: "sat-sun" } }, "1 kept for later"],
  ];
  for (const [name, payload, words] of others) {
    await hub.post(`signs/north-door/set/${name}`, { text: "Sale", ...payload });
    await reads(page.locator(".campaign", { hasText: name }), words);
  }
});

scenario("a preview is marked while it is out of date", BOSS, async (page) => {
  const form = await compose(page, "signs/north-door", "Old");
  await picture(form, "Old").waitFor();
  const release = await holdBack(page, "**/api/preview/**");
  await form.getByLabel("Text", { exact: true }).fill("New");
  await reads(form, "Out of date");
  release();
  await picture(form, "New").waitFor();
  assert.equal(await form.getByText("Out of date").count(), 0);
});

scenario("a double click sends once", BOSS, async (page, { hub }) => {
  const form = await compose(page, "groups/north", "Once");
  await sendButton(form).dblclick({ delay: 150 });
  await reads(form, "2 acknowledgements");
  await page.keyboard.press("Control+Enter");
  await page.keyboard.press("Escape");
  await picture(card(page, "north-door"), "Once").waitFor();
  assert.equal((await hub.get("audit?action=set")).entries.length, 1);
});

scenario("when the hub dies during a send, the form says that it does not know", BOSS, async (page, { hub, north }) => {
  await page.route("**/api/groups/**", async (route) => {
    await route.fetch();
    await hub.kill();
    await route.abort();
  });
  const form = await compose(page, "groups/north", "Maybe");
  await sendButton(form).click();
  await reads(form, "It is not known whether the signs have it");
  assert.doesNotMatch(await form.innerText(), /0 acknowledgements|Not sent/i);
  assert.equal((await north.get("signs/north-door")).state.showing.text, "Maybe");
});
