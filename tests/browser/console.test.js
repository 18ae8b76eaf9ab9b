// The console in a real browser, against the real binary.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import {
  PHONE,
  card,
  collectErrors,
  eventually,
  launchBrowser,
  overflowing,
  picture,
  reads,
  startAgent,
} from "./support.js";

/** @import { Browser, BrowserContextOptions, Locator, Page } from "playwright-core" */
/** @typedef {Awaited<ReturnType<typeof startAgent>>} Agent */

const SHOP = {
  defaults: { fallback: "Hello" },
  signs: {
    desk: { protocol: "ncomm", port: "virtual://desk" },
    lobby: { protocol: "medialed", port: "virtual://lobby", address: 1, groups: ["floor"] },
    lost: { protocol: "medialed", port: "/nonexistent/tty", address: 1 },
    window: { protocol: "pe9441", port: "virtual://window", address: 1, groups: ["floor"] },
  },
};

/** @type {Browser} */
let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser?.close());

/**
 * Any error in the page, a breach of its content security policy included, fails the test.
 * @param {string} name
 * @param {{fleet?: object, token?: string, screen?: BrowserContextOptions}} setting
 * @param {(page: Page, agent: Agent) => Promise<void>} steps
 */
function scenario(name, { fleet = SHOP, token, screen }, steps) {
  test(name, async (context) => {
    const agent = await startAgent(fleet, token);
    const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...screen });
    context.after(() => page.close().finally(agent.stop));
    const errors = collectErrors(page, agent.url);
    await page.goto(agent.url);
    await steps(page, agent);
    assert.deepEqual(errors, []);
  });
}

scenario(
  "a road sign's view has its hardware",
  { fleet: { signs: { ring: { protocol: "ntcip", port: "virtual://ring", fallback: "ROAD WORKS" } } } },
  async (page) => {
    await picture(card(page, "ring"), "ROAD WORKS").click();
    await reads(page.locator("#detail-hardware"), "None reported");
    await reads(page.locator("#detail-hardware"), /housing .*31 °C/);
  },
);

/** @type {(page: Page, id: string) => Promise<void>} */
const focusIsOn = (page, id) => page.locator(`[data-sign="${id}"]:focus`).waitFor();

/**
 * Counts the pixels of a canvas that are plainly red, and plainly green.
 * @param {Locator} canvas
 */
function colours(canvas) {
  return canvas.evaluate((/** @type {HTMLCanvasElement} */ element) => {
    const data = element.getContext("2d")?.getImageData(0, 0, element.width, element.height).data ?? [];
    const count = { red: 0, green: 0 };
    for (let at = 0; at < data.length; at += 4) {
      count.red += Number(data[at] > data[at + 1] + 100);
      count.green += Number(data[at + 1] > data[at] + 100);
    }
    return count;
  });
}

scenario("the wall draws each sign and claims no more than the wire showed", {}, async (page) => {
  for (const [id, ...words] of [
    ["lobby", "Online", "Confirmed"],
    ["window", "Line open", "Sent"],
    ["desk", "Line open", "Sent"],
  ]) {
    await picture(card(page, id), "Hello").waitFor();
    for (const word of words) await reads(card(page, id), word);
  }
  assert.doesNotMatch(await card(page, "window").innerText(), /online|confirmed/i);
  await reads(card(page, "lobby"), /replied \d+ s ago/);
  await reads(card(page, "lost"), "Offline");
  await reads(card(page, "lost"), "Nothing sent");
  await reads(page.locator("main"), /Fonts .* approximate/);
  assert.equal(await card(page, "desk").locator("canvas").getAttribute("class"), "lcd");
  await page.getByRole("radio", { name: "Offline" }).check();
  await eventually("the filter", async () => (await page.locator(".card .name").allInnerTexts()).join() === "lost");
  await reads(page.locator("#problems li", { hasText: "Line down" }), "/nonexistent/tty");
});

scenario(
  "the wall follows messages in colour, scrolling, the inventory, and the agent's end",
  {},
  async (page, agent) => {
    const lobby = card(page, "lobby");
    const before = await colours(picture(lobby, "Hello"));
    await agent.post("signs/lobby/set", { text: "Go", color: "green" });
    const now = await colours(picture(lobby, "Go"));
    assert.deepEqual([before.red > 0, before.green, now.red, now.green > 0], [true, 0, 0, true]);
    await agent.post("signs/lobby/set", { text: "On the move", effect: "scroll" });
    const frames = new Set();
    const grab = () =>
      picture(lobby, "On the move").evaluate((/** @type {HTMLCanvasElement} */ canvas) => canvas.toDataURL());
    await eventually("the text to move", async () => frames.add(await grab()).size > 3);
    agent.write({ signs: { lobby: SHOP.signs.lobby, annex: { protocol: "ncomm", port: "virtual://annex" } } });
    await eventually(
      "the new inventory",
      async () => (await page.locator(".card .name").allInnerTexts()).join() === "annex,lobby",
    );
    await agent.stop();
    await reads(page.getByRole("alert"), "not current");
  },
);

scenario("the form previews and warns before it sends, and then shows the acks", {}, async (page) => {
  await card(page, "lobby").waitFor();
  await page.getByRole("button", { name: "New message" }).click();
  const [form, preview] = [page.locator("#compose"), page.locator("#compose-preview")];
  await form.locator("#compose-target").selectOption("groups/floor");
  await form.getByLabel("Lifetime").fill("soon");
  await form.locator("textarea").fill("Sale ★");
  await reads(preview, "soon");
  assert.equal(await form.locator("#compose-send").getAttribute("aria-disabled"), "true");
  await form.getByLabel("Lifetime").fill("1h");
  await reads(preview, "U+2605");
  assert.equal(await picture(preview, "Sale ?").count(), 2);
  assert.equal(await picture(card(page, "lobby"), "Hello").count(), 1);
  await form.getByRole("button", { name: "Send message" }).click();
  await reads(form, "2 acknowledgements");
  assert.deepEqual(await form.locator("#compose-result .badge").allInnerTexts(), ["confirmed", "sent"]);
  await picture(card(page, "window"), "Sale ?").waitFor();
});

scenario("a sign's view says why, what else and what next, and can dismiss an alert", {}, async (page, agent) => {
  await agent.post("signs/lobby/set/offer", { text: "Offer", ttl: "2h" });
  await agent.post("signs/lobby/alert", { text: "Fire drill", ttl: "1h" });
  await page.goto(`${agent.url}#lobby`);
  const part = (/** @type {string} */ name) => page.locator(`#detail-${name}`);
  await reads(part("why"), "An alert outranks");
  await reads(part("messages").locator("li", { hasText: "Offer" }), "Outranked");
  assert.deepEqual(await part("schedule").locator(".grow").allInnerTexts(), ["Fire drill", "Offer", "Hello"]);
  await reads(part("wear"), "100 of 100");
  await reads(part("acks"), "message offer");
  await reads(part("frames").locator("li", { hasText: "Fire drill" }), "Out");
  await reads(part("frames"), /^In$/);
  await page.getByRole("button", { name: "Dismiss alert" }).click();
  await picture(part("display"), "Offer").waitFor();
  await page.goto(`${agent.url}#loby`);
  await reads(part("error"), "did you mean");
});

scenario("HTML in a message stays text everywhere", {}, async (page) => {
  const html = "<img src=x onerror=document.title=1><u>x</u>";
  await card(page, "lobby").click();
  await page.getByRole("button", { name: "Send", exact: true }).click();
  await page.locator("textarea").fill(html);
  await page.locator("#compose-preview canvas").waitFor();
  await page.getByRole("button", { name: "Send message" }).click();
  await reads(page.locator("#compose-result"), "confirmed");
  await page.keyboard.press("Escape");
  for (const place of ["#detail-why", "#detail-messages", "#detail-schedule", "[data-sign=lobby]"])
    await reads(page.locator(place), html);
  assert.deepEqual([await page.locator("u, img[src=x]").count(), await page.title()], [0, "edge-01 · signfleet"]);
});

scenario("the keyboard alone finds a sign, opens it and sends to it", {}, async (page) => {
  const press = async (/** @type {string[]} */ ...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await card(page, "lobby").waitFor();
  await press("/", "Tab", "Tab", "Tab", "Tab");
  await focusIsOn(page, "desk");
  await press("ArrowDown");
  await focusIsOn(page, "window");
  await press("Home", "ArrowRight", "Enter");
  await page.getByRole("dialog", { name: "lobby" }).waitFor();
  await press("Escape");
  await focusIsOn(page, "lobby");
  await press("/", "w", "i", "n", "Enter");
  await focusIsOn(page, "window");
  await press("n", "H", "i", "Control+Enter");
  await reads(page.locator("#compose-result"), "1 acknowledgement");
  await press("Escape");
  await picture(card(page, "window"), "Hi").waitFor();
  await focusIsOn(page, "window");
});

scenario("nothing is wider than a phone", { screen: PHONE }, async (page, agent) => {
  await agent.post("signs/lobby/set", "W".repeat(120));
  await picture(card(page, "desk"), "Hello").waitFor();
  assert.deepEqual(await overflowing(page), []);
  await card(page, "lobby").tap();
  await reads(page.locator("#detail-frames"), "WWW");
  assert.deepEqual(await overflowing(page), []);
  await page.getByRole("button", { name: "Send", exact: true }).tap();
  await page.locator("textarea").fill("On the go");
  await page.locator("#compose-preview canvas").waitFor();
  assert.deepEqual(await overflowing(page), []);
  await page.getByRole("button", { name: "Send message" }).tap();
  await reads(page.locator("#compose-result"), "confirmed");
});

scenario(
  "the page asks for the token, refuses a wrong one and keeps the right one",
  { token: "sésame" },
  async (page) => {
    const login = page.locator("#login");
    const offer = async (/** @type {string} */ token) => {
      await login.getByLabel("Token", { exact: true }).fill(token);
      await page.keyboard.press("Enter");
    };
    await offer("wrong");
    await reads(login, "That is not the token");
    assert.equal(await page.locator(".card").count(), 0);
    await offer("sésame");
    await picture(card(page, "lobby"), "Hello").waitFor();
    await page.reload();
    await picture(card(page, "lobby"), "Hello").waitFor();
    assert.equal(await login.isVisible(), false);
  },
);

const thousand = Array.from({ length: 1000 }, (_, index) => [
  `sign-${index + 1}`,
  {
    protocol: "medialed",
    port: `virtual://line-${Math.floor(index / 10)}`,
    address: (index % 10) + 1,
    groups: [`zone-${index % 4}`],
    fallback: `Bay ${index + 1}`,
  },
]);

scenario(
  "of 1,000 signs only those in view are drawn or asked for",
  { fleet: { signs: Object.fromEntries(thousand) } },
  async (page) => {
    /** @type {number[]} */
    const asked = [];
    page.on("request", (request) => request.url().includes("/pictures") && asked.push(request.url().split(",").length));
    await reads(page.locator("#count"), "1,000 signs");
    await picture(card(page, "sign-1"), "Bay 1").waitFor();
    await card(page, "sign-1").press("End");
    await focusIsOn(page, "sign-1000");
    await picture(card(page, "sign-1000"), "Bay 1000").waitFor();
    await page.mouse.wheel(0, -30_000);
    await card(page, "sign-1000").waitFor({ state: "detached" });
    await page.locator(".card canvas:visible").first().waitFor();
    await eventually("the rows in view", async () => (await page.locator(".pending").count()) === 0);
    const drawn = await page.locator(".card").count();
    assert.ok(drawn > 9 && drawn < 30, `${drawn} cards`);
    await page.getByRole("combobox", { name: "Group", exact: true }).selectOption("zone-0");
    await reads(page.locator("#count"), "250 of 1,000");
    await page.getByLabel("Search").fill("777");
    await picture(card(page, "sign-777"), "Bay 777").waitFor();
    await eventually("the search", async () => (await page.locator(".card").count()) === 1);
    assert.ok(asked.length > 0 && Math.max(...asked) < 30, `asked for ${Math.max(...asked)} pictures`);
  },
);

const CONDITIONAL = {
  variables: { temp: { topic: "temp" } },
  signs: {
    lobby: {
      ...SHOP.signs.lobby,
      fallback: "Hello",
      brightness: [{ level: 100 }],
      playlist: [{ text: "Hot", if: "temp > 30" }],
    },
  },
};

scenario("a sign's view says which condition hides a message", { fleet: CONDITIONAL }, async (page, agent) => {
  await page.goto(`${agent.url}#lobby`);
  await reads(
    page.locator("#detail-messages li", { hasText: "Hot" }),
    "hidden by if: temp > 30 (`temp` has no fresh value)",
  );
  await reads(page.locator("#detail-schedule"), "brightness 100%");
});
