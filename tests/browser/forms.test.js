// The staff's one screen, scenes, and the banner for whatever is in force.

import assert from "node:assert/strict";
import { WITH_FORMS, agree, openTab, scenario, textsBecome } from "./fleet.js";
import { PHONE, card, eventually, overflowing, picture, reads } from "./support.js";

scenario(
  "an assistant on a phone has one screen, shows an offer, and takes it off",
  { ...WITH_FORMS, user: "assistant", screen: PHONE },
  async (page, { hub, north }) => {
    const form = page.getByRole("form", { name: "Today's offer" });
    const status = form.getByRole("status");
    await reads(status, "It is not on the sign");
    await page.goto(`${hub.url}#/campaigns`);
    assert.deepEqual(await page.locator("button:visible, a:visible").allInnerTexts(), ["Sign out", "Show", "Take off"]);
    await form.getByLabel("item").fill("Rubbish");
    await form.getByLabel("price").selectOption("2.00");
    await form.getByRole("button", { name: "Show" }).tap();
    await reads(status, "Not sent");
    await form.getByLabel("item").fill("[red]Pie");
    await picture(form, "[red]Pie 2.00").first().waitFor();
    await form.getByRole("button", { name: "Show" }).tap();
    await reads(status, "north-door has it, and is showing it");
    await reads(status, "north-till was sent it. This sign cannot confirm");
    await picture(card(page, "north-door"), "[red]Pie 2.00").waitFor();
    assert.deepEqual(await overflowing(page), []);

    await hub.post("signs/north-door/alert/drill", { text: "Drill", ttl: "1h" });
    await reads(status, "north-door has it, but shows something else now");
    await reads(page.locator(".banner"), "Drill");
    assert.equal(await page.locator(".banner button").count(), 0);
    await form.getByRole("button", { name: "Take off" }).tap();
    await reads(status, "It is not on the sign");
    await picture(card(page, "north-till"), "Hello").waitFor();

    await north.kill();
    await reads(card(page, "north-door"), "Unknown");
    await form.getByRole("button", { name: "Show" }).tap();
    await reads(status, "does not have it yet");
  },
);

scenario(
  "a scene is previewed, asked about once, followed, and ended from any page",
  { ...WITH_FORMS, user: "boss" },
  async (page, { hub, south }) => {
    let questions = 0;
    page.on("dialog", () => questions++);
    await openTab(page, "Scenes");
    await page.getByRole("button", { name: "Show Match day" }).click();
    const dialog = page.getByRole("dialog", { name: "Show Match day?" });
    await picture(dialog, "Closed").waitFor();
    assert.equal(await picture(dialog, "Stadium").count(), 2);
    await south.kill();
    await eventually("the hub to miss the box", async () => (await hub.get("wall")).problem_count === 1);
    await dialog.getByRole("button", { name: "4 h" }).click();
    await dialog.getByRole("button", { name: "Show on 3 signs" }).click();
    await reads(page.locator(".scene"), "2 of 3 signs follow");
    await reads(page.locator(".scene li"), "south-door");
    const { end } = (await hub.get("scenes")).scenes[0].standing;
    assert.deepEqual([questions, Math.round((Date.parse(end) - Date.now()) / 3_600_000)], [0, 4]);
    await south.launch();
    await reads(page.locator(".scene"), "3 of 3 signs follow");

    for (const tab of ["Plays", "Boxes", "Signs"]) {
      await openTab(page, tab);
      await reads(page.locator(".banner"), "Match day");
    }
    await page.locator(".banner").getByRole("button", { name: "End" }).click();
    await picture(card(page, "north-door"), "Hello").waitFor();
    await textsBecome(page, ".banner", "");
  },
);

scenario(
  "a scene takes a start and an end in the browser's zone",
  { ...WITH_FORMS, user: "boss", screen: { timezoneId: "Asia/Tokyo" } },
  async (page, { hub }) => {
    const day = new Date(Date.now() + 3 * 86_400_000).toISOString().slice(0, 10);
    await openTab(page, "Scenes");
    await page.getByRole("button", { name: "Show Match day" }).click();
    await page.getByRole("radio", { name: "At set times" }).check();
    await page.getByLabel("Starts").fill(`${day}T18:00`);
    await page.getByLabel("Ends").fill(`${day}T22:30`);
    await page.getByRole("button", { name: "Show on 3 signs" }).click();
    await page.locator(".scene").getByRole("button", { name: "End" }).waitFor();
    const { start, end } = (await hub.get("scenes")).scenes[0].standing;
    assert.deepEqual([start, end].map(Date.parse), [`${day}T09:00Z`, `${day}T13:30Z`].map(Date.parse));
  },
);

scenario(
  "a box's console has the banner too, and End there needs a yes",
  { ...WITH_FORMS, user: "wallboard" },
  async (page, { hub, north }) => {
    await hub.post("scenes/match", {});
    await hub.post("groups/all/alert/fire", { text: "<b>EVACUATE</b>", ttl: "never" });
    await reads(page.locator(".banner", { hasText: "<b>EVACUATE</b>" }), "on 6 signs, until ended");
    assert.equal(await page.locator(".banner :is(button, b)").count(), 0);

    page.removeAllListeners("request");
    await page.goto(north.url);
    const end = (/** @type {string} */ title) =>
      page.locator(".banner", { hasText: title }).getByRole("button", { name: "End" }).click();
    page.off("dialog", agree).once("dialog", (dialog) => dialog.dismiss());
    await end("EVACUATE");
    page.on("dialog", agree);
    await end("EVACUATE");
    await picture(card(page, "north-door"), "Stadium").waitFor();
    await end("Match day");
    await picture(card(page, "north-door"), "Hello").waitFor();
  },
);
