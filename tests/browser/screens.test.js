// Every screen as each role, on a phone and on a desk: axe finds no fault in it, and nothing is wider than its place.
// With SCREENSHOTS set to a folder, it saves a picture of each there.

import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import axe from "axe-core";
import { WITH_FORMS, newPage, openTab, shop, signIn, startFleet } from "./fleet.js";
import { card, collectErrors, eventually, overflowing, reads } from "./support.js";

/** @import { Page } from "playwright-core" */
/** @typedef {(screen: string) => Promise<void>} Look */

/**
 * @param {Page} page
 * @param {string} name
 */
async function faultsOf(page, name) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });
  if (!(await page.evaluate("'axe' in window"))) await page.evaluate(axe.source);
  /** @type {axe.AxeResults} */
  const { violations, passes } = await page.evaluate("axe.run({ preload: false })");
  assert.ok(passes.length > 0);
  const broken = violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html.slice(0, 100)}`));
  return [...broken, ...(await overflowing(page))].map((fault) => `${name}: ${fault}`);
}

/**
 * @param {Page} page
 * @param {Look} look
 */
async function fillInTheForm(page, look) {
  await page.getByLabel("item").fill("Pie");
  await page.getByLabel("price").selectOption("2.00");
  await page.locator(".previews canvas").first().waitFor();
  await page.getByRole("button", { name: "Show", exact: true }).click();
  await reads(page.locator(".staff-status"), "has it");
  await look("form-shown");
}

/**
 * @param {Page} page
 * @param {Look} look
 * @param {string[]} tabs
 */
async function tour(page, look, tabs) {
  await card(page, "north-door").locator("canvas").waitFor();
  await look("signs");
  await card(page, "north-door").click();
  await page.locator("#detail-why dl").waitFor();
  await look("sign");
  await page.keyboard.press("Escape");
  if (await page.locator("#new-message").count()) {
    await page.locator("#new-message").click();
    await page.locator("#compose-target").selectOption("groups/north");
    await page.locator("#compose-text").fill("Sale ★");
    await page.locator(".previews canvas").first().waitFor();
    await look("new-message");
    await page.getByText("Dates, days and hours").click();
    await page.getByLabel("Sat", { exact: true }).check();
    await page.locator("#compose-send").click();
    await reads(page.locator("#compose"), "2 acknowledgements");
    await look("sent");
    await page.keyboard.press("Escape");
  }
  await eventually(
    `the tabs ${tabs}`,
    async () => (await page.locator("#tabs a").allInnerTexts()).join() === ["Signs", ...tabs].join(),
  );
  for (const tab of tabs) {
    await openTab(page, tab);
    await page.locator("#tabs [aria-current]", { hasText: tab }).waitFor();
    await page.locator(".page :is(.panel, .empty)").first().waitFor();
    if (tab === "Campaigns") {
      await page.getByRole("button", { name: "Signs spring" }).click();
      await page.locator(".campaign li").first().waitFor();
    }
    await look(tab.toLowerCase().replace(" ", "-"));
    if (tab === "Scenes" && (await page.getByRole("button", { name: "Show Match day" }).count())) {
      await page.getByRole("button", { name: "Show Match day" }).click();
      await page.locator(".previews canvas").first().waitFor();
      await look("scene");
      await page.keyboard.press("Escape");
    }
  }
}

/** @type {Record<string, (page: Page, look: Look) => Promise<void>>} */
const VISITS = {
  async assistant(page, look) {
    await card(page, "north-door").locator("canvas").waitFor();
    await look("form");
    await fillInTheForm(page, look);
  },
  boss: (page, look) =>
    tour(page, look, ["Campaigns", "Scenes", "Forms", "Plays", "Uptime", "Boxes", "Silences", "Audit log"]),
  clerk: (page, look) => tour(page, look, ["Campaigns", "Scenes", "Forms", "Plays", "Uptime", "Boxes", "Silences"]),
  wallboard: (page, look) => tour(page, look, ["Campaigns", "Scenes", "Plays", "Uptime", "Boxes", "Silences"]),
  box: (page, look) => tour(page, look, ["Plays", "Uptime"]),
};

test("every screen", async (context) => {
  const { hub, north, west } = await startFleet(context, WITH_FORMS);
  hub.write({ ...WITH_FORMS.file, notify: [{ url: `${hub.url}nowhere`, after: "1h", proxy: "off" }] });
  north.write({ ...shop("north"), hub: { report_every: "1s" } });
  await hub.post("groups/doors/set/spring", {
    text: "Spring sale",
    when: { start_date: "2099-03-20", days: "mon-sat" },
  });
  await hub.post("signs/south-till/alert/spill", { text: "Wet floor", ttl: "2h" });
  await west.kill();
  await eventually("plays", async () => (await hub.get("plays")).plays.length > 0);
  for (const [user, visit] of Object.entries(VISITS)) {
    if (user === "boss") await hub.post("scenes/match", { for: "4h" });
    for (const width of [390, 1280]) {
      await context.test(`${user} at ${width}`, async (context) => {
        const url = user === "box" ? north.url : hub.url;
        const page = await newPage(context, {
          viewport: { width, height: 844 },
          isMobile: width === 390,
          reducedMotion: "reduce",
        });
        const faults = collectErrors(page, url);
        /** @type {Look} */
        const look = async (screen) => void faults.push(...(await faultsOf(page, `${user}-${width}-${screen}`)));
        await page.goto(url);
        if (user === "assistant")
          await page
            .getByLabel("Password")
            .waitFor()
            .then(() => look("sign-in"));
        if (user !== "box") await signIn(page, user);
        await visit(page, look);
        assert.deepEqual(faults, []);
      });
    }
  }
});
