// Makes docs/console.png from virtual signs. Given a folder, it puts that and the other views there instead.

import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { launchBrowser, startAgent } from "./support.js";

/**
 * @param {string} id
 * @param {string} protocol
 * @param {string} group
 * @param {object[]} playlist
 */
function sign(id, protocol, group, ...playlist) {
  const keys = { gptronics: { model: "m3", address: 1 }, medialed: { address: 1 }, pe9441: { address: 1 } }[protocol];
  return [id, { protocol, port: `virtual://${id}`, groups: [group], playlist, ...keys }];
}

const lunch = { name: "lunch", text: "Lunch now", priority: 1, when: { days: "mon-fri", from: "11:30", to: "14:00" } };
const signs = Object.fromEntries([
  sign("cafe", "medialed", "shop", { markup: "[yellow]Caffè [/yellow][green]1.20[/green]" }, lunch),
  sign("car-park", "pe9441", "outside", { text: "42 FREE" }),
  sign("checkout-1", "ncomm", "shop", { text: "Checkout 1 is open\nCards and cash" }),
  sign("dock-a", "gptronics", "warehouse", { text: "TRUCK 12: BAY 3" }),
  sign("front-desk", "ncomm-legacy", "shop", { text: "Now serving  A-107\nPlease come forward" }),
  sign("gate-2", "medialed", "outside", { text: "Gate open" }),
  sign("line-4", "medialed", "warehouse", { markup: "[green]OEE 94%[/green] [orange]+2[/orange]" }),
  sign("lobby", "medialed", "shop", { markup: "[orange]Welcome[/orange] [green][time][/green]" }),
  sign("window", "pe9441", "shop", { text: "SALE 30%" }),
]);

const folder = process.argv[2];
const [agent, browser] = await Promise.all([startAgent({ timezone: "Europe/Rome", signs }), launchBrowser()]);
try {
  await agent.post("signs/gate-2/alert", { text: "GATE CLOSED", color: "red", ttl: "10m" });
  await agent.post("signs/cafe/set/offer", { text: "Cake of the day", when: { days: "sat", from: "15:00", to: "17:00" } });
  /** @type {[string, import("playwright-core").BrowserContextOptions][]} */
  const screens = [["console", { viewport: { width: 1280, height: 760 }, deviceScaleFactor: 1.25 }]];
  if (folder) screens.push(["phone", { viewport: { width: 390, height: 800 }, deviceScaleFactor: 2, isMobile: true }]);
  for (const [name, options] of screens) {
    const page = await browser.newPage({ ...options, reducedMotion: "reduce" });
    await page.goto(agent.url);
    await page.getByRole("img", { name: name === "console" ? /Welcome \d/ : "42 FREE" }).waitFor();
    await page.screenshot({ path: join(folder ?? fileURLToPath(new URL("../../docs", import.meta.url)), `${name}.png`) });
    if (!folder) break;
    await page.locator("[data-sign=cafe]").click();
    await page.getByText("Cake of the day").first().waitFor();
    await page.screenshot({ path: join(folder, `${name}-sign.png`) });
    await page.locator("#detail-frames").scrollIntoViewIfNeeded();
    await page.screenshot({ path: join(folder, `${name}-frames.png`) });
    await page.keyboard.press("Escape");
    await page.getByRole("button", { name: "New message" }).click();
    await page.locator("#compose-text").fill("Sale ends at 6 ★");
    await page.locator("#compose-preview canvas").first().waitFor();
    await page.screenshot({ path: join(folder, `${name}-send.png`) });
  }
} finally {
  await Promise.all([agent.stop(), browser.close()]);
}
