// Starts what a flow needs, all on loopback: Mosquitto with the shipped access rules, two simulated
// signs, the agent, and Node-RED with the shipped settings.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as pause } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import WebSocket from "ws";

const near = (path) => fileURLToPath(new URL(path, import.meta.url));
export const deployed = (path) => near(`../../deploy/${path}`);
export const readFlows = (path) => JSON.parse(readFileSync(near(`../../${path}`), "utf8"));
const SIGNFLEET = process.env.SIGNFLEET_BIN ?? near("../../target/debug/signfleet");
const NODE_RED = join(process.env.NODE_RED_DIR ?? near("node_modules/node-red"), "red.js");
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

  async kill(signal = "SIGKILL") {
    this.child.kill(signal);
    await this.ended;
  }
}

export class Rig {
  #folder = mkdtempSync(join(tmpdir(), "signfleet-node-red-"));
  #programs = [];
  #debug = new Log();
  #brokerPort;
  /** The statuses that nodes have shown, as `status/ID COLOUR TEXT`. */
  statuses = new Log();

  /** With the example flow, and without the palette package. */
  async start() {
    await this.#startFleet();
    copyFileSync(deployed("node-red/flows.json"), this.#path("flows.json"));
    await this.#startNodeRed(deployed("node-red/settings.js"));
    await this.nodeRed.take(/Connected to broker/);
    for (const filter of [/signs\/\+\/ack/, /signs\/\+\/event/, /signs\/\+\/availability/, /agents\/\+\/availability/]) {
      await this.broker.take(filter);
    }
    await this.#openSidebar();
  }

  /** With the palette package, these flows, and an editor that needs a login. */
  async startWithNodes(flows) {
    this.#installNodes();
    await this.#startFleet();
    writeFileSync(this.#path("flows.json"), JSON.stringify(flows));
    copyFileSync(deployed("node-red/settings.js"), this.#path("shipped-settings.js"));
    await this.#startNodeRed(near("settings-with-login.cjs"));
    await this.#openSidebar({ auth: "admin" });
  }

  get brokerUrl() {
    return `mqtt://127.0.0.1:${this.#brokerPort}`;
  }

  /** Loads a file of the installed palette package. */
  installed(file) {
    return createRequire(this.#path("package.json"))(`@signfleet/node-red/${file}`);
  }

  /** Calls Node-RED's admin API. A body makes it a POST. */
  call(path, { body, token = "admin", headers } = {}) {
    return fetch(`${this.editor}/${path}`, {
      method: body ? "POST" : "GET",
      headers: { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }), ...headers },
      body: JSON.stringify(body),
    });
  }

  /** `type` is `full`, or `nodes` to restart only the nodes that have changed. */
  async deploy(flows, type = "full") {
    this.nodeRed.lines.length = 0;
    const response = await this.call("flows", { body: flows, headers: { "node-red-deployment-type": type } });
    if (!response.ok) throw new Error(`cannot deploy: ${await response.text()}`);
    await this.nodeRed.take(/Started (flows|modified nodes)/);
  }

  async stop() {
    await Promise.allSettled(this.#programs.map((program) => program.kill()));
    rmSync(this.#folder, { recursive: true });
  }

  /** Presses an inject node's button. `message` replaces what the node is set to send. */
  async inject(node, message) {
    const props = Object.entries(message ?? {}).map(([p, value]) => ({ p, v: JSON.stringify(value), vt: "json" }));
    const response = await this.call(`inject/signfleet-${node}`, { body: message ? { __user_inject_props__: props } : {} });
    if (!response.ok) throw new Error(`cannot inject at ${node}: ${response.status}`);
  }

  /** The next thing that a debug node puts in the editor's sidebar, of those that match `pattern`. */
  async debug(node, pattern = "") {
    const prefix = `signfleet-${node} `;
    const text = (await this.#debug.take(new RegExp(`^${prefix}.*${pattern}`))).slice(prefix.length);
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

  async #startFleet() {
    this.#brokerPort = await freePort();
    this.#configureBroker();
    await this.startBroker();
    await this.#startSigns();
    await this.startAgent();
  }

  #configureBroker() {
    // Started as root, Mosquitto reads these as a user of its own.
    chmodSync(this.#folder, 0o755);
    copyFileSync(deployed("mosquitto/acl"), this.#path("acl"));
    writeFileSync(this.#path("passwords"), "edge-01:agent-secret\npublisher:publisher-secret\n");
    execFileSync("mosquitto_passwd", ["-U", this.#path("passwords")]);
    const config = readFileSync(deployed("mosquitto/mosquitto.conf"), "utf8")
      .replace("listener 1883", `listener ${this.#brokerPort} 127.0.0.1`)
      .replace("log_dest stdout", "log_dest stderr\nlog_type all")
      .replaceAll(/\/mosquitto\/(config|data)/g, this.#folder);
    writeFileSync(this.#path("mosquitto.conf"), config);
  }

  async startBroker() {
    this.broker = this.#run("mosquitto", ["-c", this.#path("mosquitto.conf")]);
    await this.broker.take(/ running$/);
  }

  async #simulate(protocol) {
    const sign = this.#run(SIGNFLEET, ["simulate", protocol, "--tcp", "127.0.0.1:0", "--json"]);
    sign.port = JSON.parse(await sign.take(/"listening"/)).port;
    return sign;
  }

  async #startSigns() {
    [this.lobby, this.till] = await Promise.all([this.#simulate("medialed"), this.#simulate("ncomm")]);
    const fleet = {
      mqtt: { url: this.brokerUrl, username: "edge-01", password: "agent-secret" },
      http: { enabled: false },
      signs: {
        lobby: { protocol: "medialed", port: this.lobby.port, address: 1, reply_timeout: "2s", retries: 1 },
        till: { protocol: "ncomm", port: this.till.port, groups: ["ground-floor"] },
      },
    };
    writeFileSync(this.#path("fleet.yaml"), JSON.stringify(fleet));
  }

  async startAgent() {
    const files = ["--fleet", this.#path("fleet.yaml"), "--state-dir", this.#path("state")];
    this.broker.lines.length = 0;
    this.agent = this.#run(SIGNFLEET, ["run", "--agent", "edge-01", ...files]);
    await this.broker.take(/Received PUBLISH .*agents\/edge-01\/availability/);
  }

  /** Installs the palette package as a user does, from what `npm pack` makes. */
  #installNodes() {
    const npm = (cwd, ...args) => execFileSync("npm", [...args, "--loglevel", "error"], { cwd, encoding: "utf8" });
    const [{ filename }] = JSON.parse(npm(near("../../node-red"), "pack", "--foreground-scripts=false", "--json", "--pack-destination", this.#folder));
    writeFileSync(this.#path("package.json"), "{}");
    npm(this.#folder, "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline", `./${filename}`);
  }

  async #startNodeRed(settings) {
    const port = await freePort();
    this.editor = `http://127.0.0.1:${port}`;
    copyFileSync(deployed("node-red/flows_cred.json"), this.#path("flows_cred.json"));
    copyFileSync(settings, this.#path("settings.js"));
    this.nodeRed = this.#run(process.execPath, [NODE_RED, "-u", this.#folder, "flows.json"], {
      PORT: port,
      NODE_RED_HOST: "127.0.0.1",
      SHIPPED_SETTINGS: this.#path("shipped-settings.js"),
      MQTT_PORT: this.#brokerPort,
      MQTT_URL: this.brokerUrl,
      MQTT_USERNAME: "publisher",
      MQTT_PASSWORD: "publisher-secret",
    });
    await this.nodeRed.take(/Started flows/);
  }

  async #openSidebar(greeting) {
    const sidebar = new WebSocket(`${this.editor.replace("http", "ws")}/comms`);
    sidebar.on("message", (batch) => {
      for (const { topic = "", data } of [JSON.parse(batch)].flat()) {
        if (topic === "debug") this.#debug.lines.push(`${data.id} ${data.msg}`);
        if (topic.startsWith("status/")) this.statuses.lines.push(`${topic} ${data.fill} ${data.text}`);
      }
    });
    await once(sidebar, "open");
    if (!greeting) return;
    sidebar.send(JSON.stringify(greeting));
    await once(sidebar, "message");
  }
}
