// A hub over three real agents, with a user of each role, and scenarios that run against it in Chromium.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { collectErrors, eventually, hashPassword, launchBrowser, start } from "./support.js";

/** @import { TestContext } from "node:test" */
/** @import { Browser, BrowserContextOptions, Page } from "playwright-core" */
/** @typedef {Record<"hub" | "north" | "south" | "west", Awaited<ReturnType<typeof start>>>} Fleet */

export const PASSWORD = "correct horse";
const password_hash = hashPassword(PASSWORD);

const USERS = {
  boss: { role: "admin", password_hash },
  clerk: { role: "editor", groups: ["north"], max_priority: 50, password_hash },
  misfiled: { role: "editor", groups: ["nroth"], password_hash },
  wallboard: { role: "viewer", password_hash },
};

/** A hub with a form and a scene, and an assistant who has only that form. */
export const WITH_FORMS = {
  users: { assistant: { role: "editor", groups: ["north"], forms: ["offer"], password_hash } },
  file: {
    forms: {
      offer: {
        title: "Today's offer",
        message: { markup: "[green]{{item}}[/green] {{price}}", dwell: "8s" },
        fields: { item: { max_length: 24 }, price: { choices: ["1.00", "2.00"] } },
        banned: ["rubbish"],
        ends: "24:00",
      },
    },
    scenes: {
      match: {
        title: "Match day",
        messages: {
          "groups/north/set/route": { text: "Stadium", priority: 20 },
          "signs/south-door/set/route": { text: "Closed", priority: 20 },
        },
      },
    },
  },
};

/**
 * @param {string} name
 * @param {object} [more] Further signs.
 */
export function shop(name, more) {
  const signs = {
    [`${name}-door`]: { protocol: "medialed", port: "virtual://door", address: 1, groups: [name, "doors"] },
    [`${name}-till`]: { protocol: "ncomm", port: "virtual://till", groups: [name] },
    ...more,
  };
  return { hub: true, timezone: "UTC", defaults: { fallback: "Hello" }, signs };
}

/** @typedef {{file?: object, users?: object, http?: object}} HubSetting What to add to hub.yaml, to its users and to its `http`. */

/**
 * Returns once the hub knows every sign.
 * @param {TestContext} context
 * @param {HubSetting} setting
 * @returns {Promise<Fleet>}
 */
export async function startFleet(context, { file = {}, users, http }) {
  const hub = await start(["hub"], file, { http: { token: "secret", users: { ...USERS, ...users }, ...http } });
  context.after(hub.stop);
  const agents = [];
  for (const name of ["north", "south", "west"]) {
    const agent = await start(["run", "--agent", name], shop(name), { broker: hub.mqttPort });
    context.after(agent.stop);
    agents.push(agent);
  }
  await eventually("the hub to know every sign", async () => {
    /** @type {{signs: import("../../src/web/assets/api.js").Sign[]}} */
    const { signs } = await hub.get("signs");
    return signs.filter((sign) => sign.availability === "online" && sign.groups.length > 0).length === 6;
  });
  return { hub, north: agents[0], south: agents[1], west: agents[2] };
}

/** @type {Promise<Browser> | undefined} */
let browser;
after(async () => (await browser)?.close());

/**
 * @param {TestContext} context
 * @param {BrowserContextOptions} [screen]
 */
export async function newPage(context, screen) {
  browser ??= launchBrowser();
  const page = await (await browser).newPage({ viewport: { width: 1280, height: 1100 }, ...screen });
  context.after(() => page.close());
  return page;
}

/**
 * @param {Page} page
 * @param {string} name
 */
export async function signIn(page, name, password = PASSWORD) {
  const login = page.locator("#login");
  await login.getByLabel("Name").fill(name);
  await login.getByLabel("Password").fill(password);
  await login.getByRole("button").click();
}

/** @type {(dialog: import("playwright-core").Dialog) => Promise<void>} */
export const agree = (dialog) => dialog.accept();

/**
 * The user agrees to every question. Any error in the page fails the test.
 * @param {string} name
 * @param {HubSetting & {user: string, screen?: BrowserContextOptions}} setting
 * @param {(page: Page, fleet: Fleet) => Promise<void>} steps
 */
export function scenario(name, setting, steps) {
  test(name, async (context) => {
    const fleet = await startFleet(context, setting);
    const page = await newPage(context, setting.screen);
    const errors = collectErrors(page, fleet.hub.url);
    page.on("dialog", agree);
    await page.goto(fleet.hub.url);
    await signIn(page, setting.user);
    await steps(page, fleet);
    assert.deepEqual(errors, []);
  });
}

/** @type {(page: Page, selector: string, expected: string) => Promise<void>} */
export const textsBecome = (page, selector, expected) =>
  eventually(
    `${selector} to read ${expected}`,
    async () => (await page.locator(selector).allInnerTexts()).join() === expected,
  );

/** @type {(page: Page, name: string) => Promise<void>} */
export const openTab = (page, name) => page.locator("#tabs").getByRole("link", { name }).click();

/**
 * Opens New message, and fills in where it goes and what it says.
 * @param {Page} page
 * @param {string} target
 * @param {string} text
 */
export async function compose(page, target, text) {
  await page.getByRole("button", { name: "New message" }).click();
  const form = page.locator("#compose");
  await form.getByLabel("To", { exact: true }).selectOption(target);
  await form.getByLabel("Text", { exact: true }).fill(text);
  return form;
}

/**
 * Keeps the page's requests to these addresses from leaving until the function that it returns is called.
 * @param {Page} page
 * @param {string} addresses
 */
export async function holdBack(page, addresses) {
  let release = () => {};
  const released = new Promise((resolve) => (release = () => resolve(null)));
  await page.route(addresses, (route) => released.then(() => route.fallback()));
  return release;
}
