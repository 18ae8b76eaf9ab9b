// Starts the real binary and a real browser. Anything that is missing fails the run.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { chromium } from "playwright-core";

/** @import { Locator, Page } from "playwright-core" */

/** Generous, since it only bounds a failure. */
export const DEADLINE_MS = 45_000;

/**
 * @param {string} what
 * @param {() => Promise<unknown>} holds
 */
export async function eventually(what, holds) {
  const end = Date.now() + DEADLINE_MS;
  while (!(await holds())) {
    if (Date.now() > end) throw new Error(`timed out waiting for ${what}`);
    await pause(50);
  }
}

/** @param {number} count */
async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => /** @type {import("node:net").AddressInfo} */ (server.address()).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

/** @param {string[]} names Those by which a program is known. */
export function findProgram(...names) {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const path = folders.flatMap((folder) => names.map((name) => join(folder, name))).find(existsSync);
  if (!path) throw new Error(`there is no ${names[0]} on PATH; install it`);
  return path;
}

export const launchBrowser = () => chromium.launch({ executablePath: findProgram("chromium", "chromium-browser") });

export function binary() {
  const path = process.env.SIGNFLEET_BIN;
  if (!path) throw new Error("set SIGNFLEET_BIN to the signfleet binary");
  return resolve(path);
}

/** @param {string} password */
export const hashPassword = (password) =>
  execFileSync(binary(), ["hash-password"], { input: password, encoding: "utf8" }).trim();

/**
 * Runs the binary in a folder of its own, with its console on a free port.
 * @param {string[]} command
 * @param {object} content Its file, without `mqtt` and `http`.
 * @param {{broker?: number, http?: {token?: string, users?: object, proxy_auth?: object}}} services Without `broker` it serves one itself.
 */
export async function start(command, content, { broker, http: access } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "signfleet-browser-"));
  const [mqttPort, httpPort] = await freePorts(2);
  const mqtt = broker ? { url: `mqtt://127.0.0.1:${broker}` } : { listen: `127.0.0.1:${mqttPort}` };
  const services = { mqtt, http: { listen: `127.0.0.1:${httpPort}`, ...access } };
  const write = (/** @type {object} */ content) =>
    writeFileSync(join(folder, "fleet.yaml"), JSON.stringify({ ...content, ...services }));
  const url = `http://127.0.0.1:${httpPort}/`;
  let kill = async () => {};
  async function launch() {
    const options = [...command, "--fleet", "fleet.yaml", "--state-dir", "state", "--log-level", "error"];
    const child = spawn(binary(), options, { cwd: folder, stdio: ["ignore", "ignore", "inherit"] });
    const [exited, end] = [once(child, "exit"), () => child.kill("SIGKILL")];
    process.once("exit", end);
    kill = async () => {
      process.off("exit", end);
      end();
      await exited;
    };
    await eventually(`signfleet ${command.join(" ")}`, async () => {
      if (child.exitCode !== null) throw new Error(`signfleet ${command.join(" ")} has ended`);
      return fetch(`${url}healthz`).then(
        (response) => response.ok,
        () => false,
      );
    });
  }
  write(content);
  await launch();
  return {
    url,
    mqttPort,
    write,
    launch,
    kill: () => kill(),
    /**
     * Posts as the admin.
     * @param {string} topic
     * @param {string | object} payload
     */
    async post(topic, payload) {
      const body = typeof payload === "string" ? payload : JSON.stringify(payload);
      const response = await fetch(`${url}api/${topic}`, {
        method: "POST",
        body,
        headers: { authorization: `Bearer ${access?.token}` },
      });
      if (!response.ok) throw new Error(await response.text());
    },
    /**
     * Reads as the admin.
     * @param {string} path
     */
    async get(path) {
      const response = await fetch(`${url}api/${path}`, { headers: { authorization: `Bearer ${access?.token}` } });
      if (!response.ok) throw new Error(await response.text());
      return response.json();
    },
    async stop() {
      await kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/**
 * @param {object} fleet An inventory without `mqtt` and `http`.
 * @param {string} [token]
 */
export const startAgent = (fleet, token) => start(["run", "--agent", "edge-01"], fleet, { http: { token } });

/**
 * Collects every error in a page, a breach of its content security policy included, and every request to another site.
 * @param {Page} page
 * @param {string} url
 */
export function collectErrors(page, url) {
  /** @type {string[]} */
  const errors = [];
  const expected = /status of 4(00|01|03|04|12|22)|ERR_CONNECTION|ERR_EMPTY|ERR_FAILED/;
  page.setDefaultTimeout(DEADLINE_MS);
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("request", (request) => request.url().startsWith(url) || errors.push(request.url()));
  page.on("console", (line) => line.type() === "error" && !expected.test(line.text()) && errors.push(line.text()));
  return errors;
}

/** @type {(page: Page, id: string) => Locator} */
export const card = (page, id) => page.locator(`[data-sign="${id}"]`);
/** @type {(within: Locator, text: string) => Locator} */
export const picture = (within, text) => within.getByRole("img", { name: text, exact: true });
/** @type {(within: Locator, text: string | RegExp) => Promise<void>} */
export const reads = (within, text) => within.getByText(text).first().waitFor();

/**
 * The start of each element that is wider than its place, or reaches beyond the screen.
 * @param {Page} page
 */
export const overflowing = (page) =>
  page.evaluate(() => {
    const tooWide = [...document.querySelectorAll("html, .body, .display, .card, .panel, .tabs, .segments")].filter(
      (box) => box.scrollWidth > box.clientWidth,
    );
    const outside = [...document.querySelectorAll("canvas, button, select, input, a")].filter(
      (item) => item.getBoundingClientRect().right > screen.width,
    );
    return [...tooWide, ...outside].map((element) => element.outerHTML.slice(0, 80));
  });

export const PHONE = { viewport: { width: 360, height: 700 }, isMobile: true, hasTouch: true };
