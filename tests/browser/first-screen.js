// For the hub's benchmark: prints the seconds until the first screen shows signs, and until a search finds one.
// Usage: node first-screen.js URL SIGN

import { card, launchBrowser } from "./support.js";

const [url, sign] = process.argv.slice(2);
const browser = await launchBrowser();
const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });

const opened = performance.now();
await page.goto(url);
await page.locator("[data-sign]").first().waitFor();
const shown = performance.now();
await page.locator("#search").fill(sign);
await card(page, sign).waitFor();
const found = performance.now();

process.stdout.write(`${(shown - opened) / 1000} ${(found - shown) / 1000}\n`);
await browser.close();
