// Makes docs/console.png and docs/hub.png from virtual signs.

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

const place = (/** @type {string} */ name) => fileURLToPath(new URL(`../../docs/${name}.png`, import.meta.url));
const [agent, hub, browser] = await Promise.all([
  startAgent({ timezone: "Europe/Rome", signs }),
  start(["hub", "--demo"], {}),
  launchBrowser(),
]);
try {
  await agent.post("signs/gate-2/alert", { text: "GATE CLOSED", color: "red", ttl: "10m" });
  const page = await browser.newPage({
    viewport: { width: 1280, height: 880 },
    deviceScaleFactor: 1.25,
    reducedMotion: "reduce",
  });
  await page.goto(agent.url);
  await page.getByRole("img", { name: /Welcome \d/ }).waitFor();
  await page.screenshot({ path: place("console") });

  await page.setViewportSize({ width: 1280, height: 920 });
  await page.goto(hub.url);
  await page.getByText("2 problems").waitFor();
  await page.getByRole("img", { name: "NEW IN" }).waitFor();
  await page.screenshot({ path: place("hub") });
} finally {
  await Promise.all([agent.stop(), hub.stop(), browser.close()]);
}
