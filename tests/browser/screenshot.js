// Makes docs/console.png and docs/hub.png from virtual signs. Given a folder, it puts those and other views there instead.

import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { launchBrowser, start, startAgent } from "./support.js";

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
const place = (/** @type {string} */ name) => join(folder ?? fileURLToPath(new URL("../../docs", import.meta.url)), `${name}.png`);
const [agent, hub, browser] = await Promise.all([startAgent({ timezone: "Europe/Rome", signs }), start(["hub", "--demo"], {}), launchBrowser()]);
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
    await page.screenshot({ path: place(name) });
    if (!folder) break;
    await page.locator("[data-sign=cafe]").click();
    await page.getByText("Cake of the day").first().waitFor();
    await page.screenshot({ path: place(`${name}-sign`) });
    await page.locator("#detail-frames").scrollIntoViewIfNeeded();
    await page.screenshot({ path: place(`${name}-frames`) });
    await page.keyboard.press("Escape");
    await page.getByRole("button", { name: "New message" }).click();
    await page.locator("#compose-text").fill("Sale ends at 6 ★");
    await page.locator("#compose-preview canvas").first().waitFor();
    await page.screenshot({ path: place(`${name}-send`) });
  }
  await hub.post("groups/doors/set/spring", { text: "Spring sale", when: { start_date: "2031-03-20", days: ["fri", "sat"] } });
  for (const [name, options] of screens.map(([name, options]) => /** @type {const} */ ([name === "console" ? "hub" : "hub-phone", options]))) {
    const page = await browser.newPage({ ...options, ...(name === "hub" && { viewport: { width: 1280, height: 920 } }), reducedMotion: "reduce" });
    await page.goto(hub.url);
    await page.getByText("2 problems").waitFor();
    await page.getByRole("img", { name: name === "hub" ? "NEW IN" : /Welcome \d|Open until/ }).waitFor();
    await page.screenshot({ path: place(name) });
    if (!folder) break;
    for (const tab of ["Boxes", "Audit log", "Campaigns"]) {
      await page.getByRole("link", { name: tab }).click();
      await page.locator(".page:visible .panel").waitFor();
      await page.screenshot({ path: place(`${name}-${tab}`) });
    }
    await page.getByRole("button", { name: "Edit spring" }).click();
    await page.locator("#compose-preview canvas").first().waitFor();
    await page.screenshot({ path: place(`${name}-edit`) });
    await page.goto(`${hub.url}#turin-door`);
    await page.reload();
    await page.locator("#detail-why dl").waitFor();
    await page.screenshot({ path: place(`${name}-offline`) });
  }
} finally {
  await Promise.all([agent.stop(), hub.stop(), browser.close()]);
}
