// Starts what the flow needs, all on loopback: Mosquitto with the shipped access rules, two simulated
// signs, the agent, and Node-RED with the shipped settings.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as pause } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import WebSocket from "ws";

const near = (path) => fileURLToPath(new URL(path, import.meta.url));
export const deployed = (path) => near(`../../deploy/${path}`);
const SIGNFLEET = process.env.SIGNFLEET_BIN ?? near("../../target/debug/signfleet");
const PATIENCE_MS = 90_000;

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Lines that come over time. */
class Log {
  lines = [];

  /** Waits for a line that matches, and takes it out so that it satisfies no later wait. */
  async take(pattern) {
    for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await pause(20)) {
      const index = this.lines.findIndex((line) => pattern.test(line));
      if (index >= 0) return this.lines.splice(index, 1)[0];
    }
    throw new Error(`nothing matched ${pattern} in:\n${this.lines.join("\n")}`);
  }
}

class Program extends Log {
  constructor(command, args, env = {}) {
    super();
    this.child = spawn(command, args, { env: { ...process.env, ...env } });
    this.ended = once(this.child, "close");
    for (const input of [this.child.stdout, this.child.stderr]) {
      createInterface({ input }).on("line", (line) => this.lines.push(line));
    }
  }

  cue(line) {
    this.child.stdin.write(`${line}\n`);
  }

  async kill() {
    this.child.kill("SIGKILL");
    await this.ended;
  }
}

export class Rig {
  #folder = mkdtempSync(join(tmpdir(), "signfleet-node-red-"));
  #programs = [];
  #debug = new Log();
  #editor;

  async start() {
    const broker = await this.#startBroker();
    await this.#startAgent(broker);
    await this.#startNodeRed(broker);
  }

  async stop() {
    await Promise.allSettled(this.#programs.map((program) => program.kill()));
    rmSync(this.#folder, { recursive: true });
  }

  /** Presses an inject node's button. `message` replaces what the node is set to send. */
  async inject(node, message) {
    const props = Object.entries(message ?? {}).map(([p, value]) => ({ p, v: JSON.stringify(value), vt: "json" }));
    const response = await fetch(`http://${this.#editor}/inject/signfleet-${node}`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(message ? { __user_inject_props__: props } : {}),
    });
    if (!response.ok) throw new Error(`cannot inject at ${node}: ${response.status}`);
  }

  /** The next thing that a debug node puts in the editor's sidebar. */
  async debug(node) {
    const prefix = `signfleet-${node} `;
    const text = (await this.#debug.take(new RegExp(`^${prefix}`))).slice(prefix.length);
    return text.startsWith("{") ? JSON.parse(text) : text;
  }

  /** What the debug nodes have put out that no test has asked for. */
  get unexpected() {
    return this.#debug.lines;
  }

  #path(name) {
    return join(this.#folder, name);
  }

  #run(...args) {
    this.#programs.push(new Program(...args));
    return this.#programs.at(-1);
  }

  async #startBroker() {
    const port = await freePort();
    // Started as root, Mosquitto reads these as a user of its own.
    chmodSync(this.#folder, 0o755);
    copyFileSync(deployed("mosquitto/acl"), this.#path("acl"));
    writeFileSync(this.#path("passwords"), "edge-01:agent-secret\npublisher:publisher-secret\n");
    execFileSync("mosquitto_passwd", ["-U", this.#path("passwords")]);
    const config = readFileSync(deployed("mosquitto/mosquitto.conf"), "utf8")
      .replace("listener 1883", `listener ${port} 127.0.0.1`)
      .replace("log_dest stdout", "log_dest stderr\nlog_type all")
      .replaceAll(/\/mosquitto\/(config|data)/g, this.#folder);
    writeFileSync(this.#path("mosquitto.conf"), config);
    this.broker = this.#run("mosquitto", ["-c", this.#path("mosquitto.conf")]);
    await this.broker.take(/ running$/);
    return port;
  }

  async #simulate(protocol) {
    const sign = this.#run(SIGNFLEET, ["simulate", protocol, "--tcp", "127.0.0.1:0", "--json"]);
    sign.port = JSON.parse(await sign.take(/"listening"/)).port;
    return sign;
  }

  async #startAgent(broker) {
    [this.lobby, this.till] = await Promise.all([this.#simulate("medialed"), this.#simulate("ncomm")]);
    const fleet = {
      mqtt: { url: `mqtt://127.0.0.1:${broker}`, username: "edge-01", password: "agent-secret" },
      http: { enabled: false },
      signs: {
        lobby: { protocol: "medialed", port: this.lobby.port, address: 1, reply_timeout: "2s", retries: 1 },
        till: { protocol: "ncomm", port: this.till.port },
      },
    };
    writeFileSync(this.#path("fleet.yaml"), JSON.stringify(fleet));
    const files = ["--fleet", this.#path("fleet.yaml"), "--state-dir", this.#path("state")];
    this.agent = this.#run(SIGNFLEET, ["run", "--agent", "edge-01", ...files]);
    await this.broker.take(/Received PUBLISH .*agents\/edge-01\/availability/);
  }

  async #startNodeRed(broker) {
    const port = await freePort();
    this.#editor = `127.0.0.1:${port}`;
    for (const name of ["flows.json", "flows_cred.json", "settings.js"]) {
      copyFileSync(deployed(`node-red/${name}`), this.#path(name));
    }
    this.nodeRed = this.#run(process.execPath, [near("node_modules/node-red/red.js"), "-u", this.#folder, "flows.json"], {
      PORT: port,
      NODE_RED_HOST: "127.0.0.1",
      MQTT_PORT: broker,
      MQTT_USERNAME: "publisher",
      MQTT_PASSWORD: "publisher-secret",
    });
    await this.nodeRed.take(/Connected to broker/);
    for (const filter of [/signs\/\+\/ack/, /signs\/\+\/event/, /signs\/\+\/availability/, /agents\/\+\/availability/]) {
      await this.broker.take(filter);
    }
    const sidebar = new WebSocket(`ws://${this.#editor}/comms`);
    sidebar.on("message", (batch) => {
      const entries = JSON.parse(batch).filter(({ topic }) => topic === "debug");
      this.#debug.lines.push(...entries.map(({ data }) => `${data.id} ${data.msg}`));
    });
    await once(sidebar, "open");
  }
}
