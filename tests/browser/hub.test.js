// The hub in a real browser, over three real agents, as each role.

import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { openTab, scenario, shop, signIn, textsBecome } from "./fleet.js";
import { PHONE, binary, card, eventually, overflowing, picture, reads } from "./support.js";

scenario(
  "an admin sees what is wrong, where, why and since when",
  { user: "boss" },
  async (page, { north, south, west }) => {
    await picture(card(page, "south-door"), "Hello").waitFor();
    await textsBecome(page, ".heading h2", "north,south,west");
    assert.equal(await page.locator("#problems").isVisible(), false);
    await south.kill();
    const problem = (/** @type {string} */ kind) => page.locator("#problems li", { hasText: kind });
    for (const words of ["south", "2 signs", "lost its power", /for \d+ s/]) await reads(problem("Box offline"), words);
    await reads(card(page, "south-door"), "Unknown");
    await eventually(
      "no green on the offline box",
      async () => (await card(page, "south-door").locator(".good").count()) === 0,
    );
    north.write(
      shop("north", {
        lost: { protocol: "medialed", address: 1, port: "/nonexistent/<u>tty</u>" },
        "west-till": { protocol: "ncomm", port: "virtual://twin" },
      }),
    );
    await reads(problem("Line down"), "/nonexistent/<u>tty</u>");
    await textsBecome(page, "#problems li:has-text('Duplicate id') .place", "west-till on north,west-till on west");
    assert.equal(await page.locator("u").count(), 0);
    await problem("on west").getByRole("link").click();
    await reads(page.locator("#detail-connection"), "virtual://till");
    await page.keyboard.press("Escape");
    await page.getByLabel("Arrange").selectOption("group");
    await reads(page.locator(".heading").first(), "doors");
    west.write({ ...shop("west"), hub: false });
    await reads(page.locator("#notices"), /missing for west/);
    await openTab(page, "Boxes");
    await page.getByRole("button", { name: "Forget south" }).click();
    await textsBecome(page, ".page:visible .name", "north,west");
  },
);

scenario("a state that the page cannot draw costs only its own card", { user: "wallboard" }, async (page, { hub }) => {
  await reads(card(page, "north-till"), "Fallback · Hello");
  const state = { agent: "north", showing: ["a", ["a"], "Odd", "message", "sent", "2027-01-01T00:00:00.000Z"] };
  execFileSync("mosquitto_pub", [
    "-h",
    "127.0.0.1",
    "-p",
    `${hub.mqttPort}`,
    "-q",
    "1",
    "-t",
    "signfleet/signs/north-till/state",
    "-m",
    JSON.stringify(state),
  ]);
  await reads(card(page, "north-till"), "virtual://till");
  await hub.post("signs/west-door/set", "Still here");
  await reads(card(page, "west-door"), "Still here");
});

scenario(
  "a viewer sees which inventory each box runs, and why one went back",
  { user: "wallboard" },
  async (page, { hub, north }) => {
    north.write({
      ...shop("north", { spare: { protocol: "ncomm", port: "virtual://spare" } }),
      remote_inventory: { allowed_ports: "/nonexistent/*" },
    });
    await picture(card(page, "spare"), "Hello").waitFor();
    const desk = mkdtempSync(join(tmpdir(), "signfleet-desk-"));
    const signs = { "north-door": { agent: "north", protocol: "medialed", port: "/nonexistent/<u>tty", address: 1 } };
    writeFileSync(
      join(desk, "fleet.yaml"),
      JSON.stringify({ mqtt: { url: `mqtt://127.0.0.1:${hub.mqttPort}` }, signs }),
    );
    const push = promisify(execFile)(binary(), ["rollout", "push", "fleet.yaml", "--watch", "1s"], { cwd: desk });
    await assert.rejects(
      push.finally(() => rmSync(desk, { recursive: true })),
      /rolled back/,
    );
    await openTab(page, "Boxes");
    const box = page.locator(".page:visible li", { hasText: "north" });
    for (const words of ["from its own file", "was rolled back", "/nonexistent/<u>tty"]) await reads(box, words);
    assert.equal(await page.locator("u").count(), 0);
  },
);

scenario(
  "an admin sends a campaign with dates, follows it, edits it and withdraws it",
  { user: "boss" },
  async (page, { hub, south }) => {
    await south.kill();
    await reads(card(page, "south-door"), "Unknown");
    await page.getByRole("button", { name: "New message" }).click();
    const form = page.locator("#compose");
    await form.locator("#compose-target").selectOption("groups/doors");
    await form.locator("textarea").fill("Sale");
    await form.getByLabel("Name").fill("spring");
    await form.getByText("Dates, days and hours").click();
    await form.getByLabel("First day").fill("2099-03-20");
    await form.getByLabel("Sat", { exact: true }).check();
    await form.getByLabel("From", { exact: true }).fill("09:00");
    await form.getByLabel("Until").fill("13:00");
    await form.getByLabel("Opening hours").fill("Mo-Sa 10:00-18:00");
    await reads(form, /not due now.*2099-03-20, sat, 09:00 to 13:00, Mo-Sa 10:00-18:00/);
    await picture(form, "Sale").waitFor();
    await reads(form, "south-door: offline");
    await form.getByRole("button", { name: "Send message" }).click();
    await reads(form, "2 acknowledgements, 1 waiting");
    await page.keyboard.press("Escape");
    await openTab(page, "Campaigns");
    await textsBecome(page, ".tallies .badge", "2 kept for later,1 waiting for the box,2 not due now,1 unknown now");
    await page.getByRole("button", { name: "Signs spring" }).click();
    await reads(page.locator(".campaign li", { hasText: "south-door" }), "waiting for the box");
    await south.launch();
    await textsBecome(page, ".tallies .badge", "3 kept for later,3 not due now");
    await page.getByRole("button", { name: "Edit spring" }).click();
    assert.deepEqual(
      [await form.getByLabel("First day").inputValue(), await form.getByLabel("Sat", { exact: true }).isChecked()],
      ["2099-03-20", true],
    );
    for (const label of ["First day", "From", "Until", "Opening hours"])
      await form.getByLabel(label, { exact: true }).fill("");
    await form.getByLabel("Sat", { exact: true }).uncheck();
    await form.getByRole("button", { name: "Send message" }).click();
    await reads(form, "3 acknowledgements");
    await page.keyboard.press("Escape");
    await textsBecome(page, ".tallies .badge", "3 confirmed,3 showing now");
    await hub.post("signs/north-door/set/ours", JSON.stringify({ text: "Ours", priority: 9 }));
    await reads(
      page.locator(".campaign li", { hasText: "north-door" }),
      /hidden by the message `ours`.*outranked now/s,
    );
    await hub.post("signs/north-door/set/ours", "");
    await page.getByRole("button", { name: "Withdraw spring" }).click();
    await reads(page.locator(".page:visible"), "appear here");
    await openTab(page, "Audit log");
    await reads(page.locator(".page:visible"), "boss: remove groups/doors/set/spring");
  },
);

scenario(
  "an alert from a box's inventory shows on the wall, and is dismissed only once its condition has ended",
  { user: "boss" },
  async (page, { north }) => {
    /** @param {string} condition */
    const raiseIf = (condition) =>
      north.write({
        ...shop("north"),
        defaults: { fallback: "Hello", alerts: [{ name: "fire", text: "EVACUATE", if: condition, latch: true }] },
      });
    raiseIf("true");
    await picture(card(page, "north-door"), "EVACUATE").waitFor();
    await card(page, "north-door").click();
    await page.getByRole("button", { name: "Dismiss fire" }).click();
    await reads(page.locator("#detail"), /still holds/);
    raiseIf("false");
    await reads(page.locator("#detail"), "latched");
    await page.getByRole("button", { name: "Dismiss fire" }).click();
    await picture(page.locator("#detail"), "Hello").waitFor();
  },
);

scenario(
  "an editor on a phone sees one shop, and changes only its own messages",
  { user: "clerk", screen: PHONE },
  async (page, { hub }) => {
    await hub.post("groups/all/set/brand", "Brand");
    await textsBecome(page, ".card .name", "north-door,north-till");
    assert.doesNotMatch(await page.locator("body").innerText(), /south|west|Audit/);
    assert.deepEqual(await overflowing(page), []);
    await page.getByRole("button", { name: "New message" }).tap();
    const form = page.locator("#compose");
    assert.deepEqual(await form.locator("#compose-target option").allInnerTexts(), [
      "north (2 signs)",
      "north-door",
      "north-till",
    ]);
    assert.equal(await form.getByRole("radio", { name: "Alert" }).count(), 0);
    await form.locator("textarea").fill("Soup");
    await form.getByLabel("Name").fill("brand");
    await form.getByRole("button", { name: "Send message" }).tap();
    await reads(form, "belongs to");
    await form.getByLabel("Name").fill("lunch");
    await form.getByLabel("Priority").fill("51");
    await reads(form, "at most 50");
    await form.getByLabel("Priority").fill("50");
    await form.getByText("Dates, days and hours").tap();
    await picture(form, "Soup").first().waitFor();
    assert.deepEqual(await overflowing(page), []);
    await form.getByRole("button", { name: "Send message" }).tap();
    await reads(form, "2 acknowledgements");
    await form.getByRole("button", { name: "Close" }).tap();
    await picture(card(page, "north-door"), "Soup").tap();
    await reads(page.locator("#detail-messages"), "by clerk");
    assert.deepEqual(
      await page.locator("#detail-messages button").evaluateAll((buttons) => buttons.map((button) => button.ariaLabel)),
      ["Remove lunch"],
    );
    await page.locator("#detail").getByRole("button", { name: "Close" }).tap();
    await openTab(page, "Campaigns");
    await textsBecome(page, ".campaign button", "Signs,Edit,Withdraw,Signs");
    assert.deepEqual(await overflowing(page), []);
    await page.getByRole("button", { name: "Withdraw lunch" }).tap();
    await textsBecome(page, ".campaign .name", "brand");
  },
);

scenario(
  "a viewer sees everything, is offered nothing, and signs out",
  { user: "wallboard" },
  async (page, { hub }) => {
    await hub.post("signs/west-door/set", "<u>Hi</u>");
    await reads(page.locator("#count"), "6 signs on 3 boxes");
    await reads(card(page, "west-door"), "<u>Hi</u>");
    await page.keyboard.press("n");
    await card(page, "west-door").click();
    await reads(page.locator("#detail-messages"), "by admin");
    await reads(page.locator("#detail-frames"), "Out");
    await page.keyboard.press("Escape");
    await openTab(page, "Campaigns");
    await reads(page.locator(".campaign"), "<u>Hi</u>");
    assert.deepEqual(await page.locator("button:visible").allInnerTexts(), ["wallboard (viewer) · Sign out", "Signs"]);
    assert.equal(
      await page.locator("u, #detail-messages button, #detail-send:not([hidden]), #compose[open]").count(),
      0,
    );
    await page.getByRole("button", { name: "Sign out" }).click();
    await signIn(page, "wallboard", "wrong");
    await reads(page.locator("#login"), "The name or the password is wrong");
    assert.equal(await page.locator(".card").count(), 0);
  },
);

scenario(
  "an admin silences a box from its problem, and a receiver that fails is a problem too",
  { user: "boss", screen: PHONE },
  async (page, { hub, south }) => {
    hub.write({ notify: [{ url: `${hub.url}nowhere`, after: "1s", proxy: "off" }] });
    await south.kill();
    const problems = page.locator("#problems");
    await reads(problems, /Receiver 1 \(json\) has failed: it answered HTTP 404/);
    await problems.getByRole("button", { name: "Silence south" }).click();
    await page.getByLabel("Reason").fill("<b>refit</b>");
    await page.getByRole("button", { name: "Silence", exact: true }).click();
    await reads(page.locator(".page:visible li"), "<b>refit</b>");
    assert.deepEqual(await overflowing(page), []);
    await page.getByRole("link", { name: "Signs", exact: true }).click();
    await reads(problems, "Silenced");
    await page.getByRole("link", { name: "Silences" }).click();
    await page.getByRole("button", { name: "End the silence of Box south" }).click();
    await reads(page.locator(".page:visible"), "Nothing is silenced.");
  },
);

scenario("a table is previewed, sent and edited as a campaign", { user: "boss" }, async (page, { hub }) => {
  const table = { rows: [["North", 12]], columns: ["{{row[0]}}", "{{row[1]}}"] };
  await hub.post("groups/doors/set/lots", JSON.stringify({ table }));
  await openTab(page, "Campaigns");
  await reads(page.locator(".campaign"), "A table");
  await page.getByRole("button", { name: "Edit lots" }).click();
  const form = page.locator("#compose");
  await picture(form, "North 12").waitFor();
  await form.locator("#compose-text").fill("{rows");
  await reads(form, "A table is JSON");
  await form.locator("#compose-text").fill(JSON.stringify({ ...table, rows: [["South", 7]] }));
  await picture(form, "South 7").waitFor();
  await form.getByRole("button", { name: "Send message" }).click();
  await reads(form, "3 acknowledgements");
});
