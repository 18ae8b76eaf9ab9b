// The main paths in Firefox, which Puppeteer drives over WebDriver BiDi. Playwright drives only a Firefox of its own.

import assert from "node:assert/strict";
import { test } from "node:test";
import puppeteer from "puppeteer-core";
import { PASSWORD, WITH_FORMS, startFleet } from "./fleet.js";
import { DEADLINE_MS, eventually, findProgram } from "./support.js";

test("in Firefox, an admin sends, edits, withdraws and runs a scene, and an assistant shows an offer", async (context) => {
  const { hub } = await startFleet(context, WITH_FORMS);
  const browser = await puppeteer.launch({ browser: "firefox", executablePath: findProgram("firefox-esr", "firefox") });
  context.after(() => browser.close());
  const page = await browser.newPage();
  page.setDefaultTimeout(DEADLINE_MS);
  /** @type {unknown[]} */
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  page.on("dialog", (dialog) => dialog.accept());

  const find = (/** @type {string} */ selector) => page.waitForSelector(selector, { visible: true });
  const click = async (/** @type {string} */ selector) => (await find(selector))?.click();
  /** @type {(selector: string, text: string) => Promise<void>} */
  const type = async (selector, text) => (await find(selector))?.type(text);
  /** @type {(selector: string, text: string) => Promise<void>} */
  const reads = (selector, text) =>
    eventually(`${selector} to read ${text}`, () =>
      page.$$eval(selector, (found, text) => found.some((element) => element.textContent?.includes(text)), text),
    );
  const doorShows = (/** @type {string} */ text) => find(`[data-sign=north-door] canvas[aria-label="${text}"]`);
  const openTab = (/** @type {string} */ name) => click(`#tabs a[href="#/${name}"]`);
  async function signIn(/** @type {string} */ name) {
    await type("#login-name", name);
    await type("#login-password", `${PASSWORD}\n`);
  }

  await page.setViewport({ width: 1280, height: 900 });
  await page.goto(hub.url);
  await signIn("boss");
  await doorShows("Hello");
  await click("#new-message");
  await page.select("#compose-target", "groups/north");
  await type("#compose-text", "Sale");
  await type("#compose-name", "spring");
  await find('#compose-preview canvas[aria-label="Sale"]');
  await click("#compose-send");
  await reads("#compose-result", "2 acknowledgements");
  await page.keyboard.press("Escape");
  await doorShows("Sale");
  await click("[data-sign=north-door]");
  await reads("#detail-messages", "by boss");
  await click("#detail .close");

  await openTab("campaigns");
  await click('[aria-label="Edit spring"]');
  await click("#compose-when summary");
  await click("#compose [value=sat]");
  await click("#compose-send");
  await reads(".campaign", "sat");
  await click("#compose .close");
  await click('[aria-label="Withdraw spring"]');
  await reads(".page", "appear here");

  await openTab("scenes");
  await click('[aria-label="Show Match day"]');
  await reads("#scene footer", "Show on 3 signs");
  await click("#scene footer button");
  await reads(".scene", "3 of 3 signs follow");
  await openTab("");
  await doorShows("Stadium");
  await click(".banner button");
  await doorShows("Hello");
  for (const [tab, text] of [
    ["plays", "Download CSV"],
    ["uptime", "Time zone"],
    ["audit", "boss: remove groups/north/set/spring"],
  ]) {
    await openTab(tab);
    await reads(`#page-${tab}`, text);
  }

  await Promise.all([page.waitForNavigation(), click("#sign-out")]);
  await page.setViewport({ width: 390, height: 844 });
  await signIn("assistant");
  await type("#form-offer-item", "Pie");
  await page.select("#form-offer-price", "1.00");
  await find('.previews canvas[aria-label="Pie 1.00"]');
  await click(".staff-buttons .primary");
  await reads(".staff-status", "north-door has it");
  await doorShows("Pie 1.00");
  assert.deepEqual(errors, []);
});
