// Starts the real binary and a real browser. Anything that is missing fails the run.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { chromium } from "playwright-core";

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

export function launchBrowser() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const executablePath = folders.flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name))).find(existsSync);
  if (!executablePath) throw new Error("there is no chromium on PATH; install it");
  return chromium.launch({ executablePath });
}

/**
 * @param {object} fleet An inventory without `mqtt` and `http`.
 * @param {string} [token]
 */
export async function startAgent(fleet, token) {
  const binary = process.env.SIGNFLEET_BIN;
  if (!binary) throw new Error("set SIGNFLEET_BIN to the signfleet binary");
  const folder = mkdtempSync(join(tmpdir(), "signfleet-browser-"));
  const [mqtt, http] = await freePorts(2);
  const services = { mqtt: { listen: `127.0.0.1:${mqtt}` }, http: { listen: `127.0.0.1:${http}`, token } };
  const write = (/** @type {object} */ content) => writeFileSync(join(folder, "fleet.yaml"), JSON.stringify({ ...content, ...services }));
  write(fleet);
  const options = ["run", "--fleet", "fleet.yaml", "--state-dir", "state", "--agent", "edge-01", "--log-level", "error"];
  const child = spawn(resolve(binary), options, { cwd: folder, stdio: ["ignore", "ignore", "inherit"] });
  const exited = once(child, "exit");
  process.once("exit", () => child.kill("SIGKILL"));
  const url = `http://127.0.0.1:${http}/`;
  await eventually("the agent", async () => {
    if (child.exitCode !== null) throw new Error("the agent has ended");
    return fetch(`${url}healthz`).then((response) => response.ok, () => false);
  });
  return {
    url,
    write,
    /**
     * @param {string} topic
     * @param {string | object} payload
     */
    async post(topic, payload) {
      const response = await fetch(`${url}api/${topic}`, { method: "POST", body: typeof payload === "string" ? payload : JSON.stringify(payload) });
      if (!response.ok) throw new Error(await response.text());
    },
    async stop() {
      child.kill("SIGKILL");
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
