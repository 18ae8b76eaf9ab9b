// The palette package, packed and installed in a real Node-RED, against the agent. Each test leaves the fleet working.
import assert from "node:assert/strict";
import { once } from "node:events";
import { after, before, beforeEach, test } from "node:test";
import { readFlows, Rig } from "./rig.js";
import { startStallingRelay } from "./stalling-relay.js";

const id = (name) => `signfleet-${name}`;
const node = (name, type, settings, ...outputs) => {
  return { id: id(name), type, z: "tab", x: 0, y: 0, ...settings, wires: outputs.map((output) => [id(output)]) };
};
const connection = (name, settings) => ({ id: id(name), type: "signfleet-connection", url: "${MQTT_URL}", ...settings });
// deploy/node-red/flows_cred.json has this connection's login.
const shared = { connection: id("nodes-connection") };
const sender = (name, settings) => [
  node(name, "inject", {}, `${name}-node`),
  node(`${name}-node`, "signfleet-send", { ...shared, ...settings }, "delivered", "not-delivered"),
];
const FLOWS = [
  { id: "tab", type: "tab" },
  connection("nodes-connection"),
  ...sender("send", { targetType: "msg" }),
  ...sender("price", { targetType: "sign", target: "till", kind: "text", messageName: "price", ttl: "1s" }),
  node("state", "signfleet-state", { ...shared, targetType: "all" }, "states", "problems"),
  node("keys", "signfleet-events", { ...shared, targetType: "group", target: "ground-floor", eventType: "key" }, "key"),
  node("expiries", "signfleet-events", { ...shared, targetType: "sign", target: "till", eventType: "expired" }, "expired"),
  node("catch", "catch", {}, "caught"),
  node("caught", "debug", { active: true, complete: "error.message" }),
  ...["delivered", "not-delivered", "states", "problems", "key", "expired"].map((name) => node(name, "debug", { active: true })),
];

const rig = new Rig();
before(async () => {
  await rig.startWithNodes([{ id: "tab", type: "tab" }, connection("nodes-connection")]);
  await rig.deploy(FLOWS);
});
after(() => rig.stop());
beforeEach(() => void (rig.statuses.lines.length = 0));

const shows = (sign, text) => sign.take(new RegExp(`"shows".*${text}`));
const status = (name, text) => rig.statuses.take(new RegExp(`^status/${id(name)} ${text}`));
const forgetOutputs = () => void (rig.unexpected.length = 0);
const problem = (kind, active) => rig.debug("problems", `"kind":"${kind}".*"active":${active}`);
const becomes = (sign, availability) => rig.debug("states", `"sign":"${sign}".*?"availability":"${availability}"`);

async function send(message, output, expected) {
  await rig.inject("send", message);
  const payload = await rig.debug(output);
  assert.deepEqual(payload, { ...payload, ...expected });
  return payload;
}

test("a state node starts with every sign, and a text is confirmed and shown as the status", async () => {
  assert.deepEqual((await becomes("till", "online")).groups, ["ground-floor"]);
  await send({ sign: "lobby", payload: "{Hello" }, "delivered", { sign: "lobby", kind: "message", status: "confirmed" });
  await status("send-node", "green lobby: confirmed");
  assert.equal((await rig.debug("states", "Hello")).text, "{Hello");
});

test("all the nodes share one MQTT connection", async () => {
  const count = (pattern) => rig.broker.lines.filter((line) => pattern.test(line)).length;
  assert.equal(count(/New client connected .* as signfleet-nr-/) - count(/Client signfleet-nr-\w+ .*(closed|disconnected)/), 1);
});

test("a node's own settings win over the message, and its lifetime ends in an event", async () => {
  await rig.inject("price", { sign: "lobby", kind: "alert", name: "other", payload: 21.5 });
  const ack = await rig.debug("delivered");
  assert.deepEqual([ack.sign, ack.kind, ack.name, ack.status], ["till", "message", "price", "sent"]);
  await shows(rig.till, "21\\.5");
  assert.equal((await rig.debug("expired")).name, "price");
});

test("an array becomes a table, with a column for each key or with a layout", async () => {
  const rows = [{ "car park": "North", "}} free": 112 }, { "car park": "{{x}}" }];
  await send({ sign: "till", kind: "table", payload: rows }, "delivered", { status: "sent" });
  assert.match((await rig.debug("states", "North")).text, /^North +112\n\{\{x\}\} *$/);
  const table = { columns: ["{{row.lot}}", { text: "{{row.free}}", width: 3, align: "right" }], sort: "free" };
  await send({ sign: "till", kind: "table", table, payload: [{ lot: "East", free: 40 }, { lot: "West", free: 7 }] }, "delivered");
  assert.match((await rig.debug("states", "East")).text, /^West +7\nEast +40$/);
  await send({ sign: "till", kind: "table", table: { header: ["Lot", "Free"], empty: "Closed" }, payload: [] }, "delivered");
  await shows(rig.till, "Closed");
});

test("a group's alert and its dismissal each give a tally", async () => {
  const alert = { group: "all", kind: "alert", payload: { text: "Fire drill", ttl: "never" } };
  await send(alert, "delivered", { group: "all", status: "delivered", signs: 2, delivered: 2, counts: { confirmed: 1, sent: 1 } });
  await Promise.all([shows(rig.lobby, "Fire drill"), shows(rig.till, "Fire drill")]);
  await send({ group: "all", kind: "dismiss" }, "delivered", { counts: { removed: 2 } });
  await status("send-node", "green all: 2 removed");
});

test("a removal and a command are acked", async () => {
  await send({ group: "ground-floor", name: "sale", payload: "Sale" }, "delivered", { signs: 1 });
  await send({ sign: "till", name: "sale", kind: "remove" }, "delivered", { name: "sale", status: "removed" });
  await send({ sign: "lobby", kind: "command", payload: "refresh", ttl: "1m" }, "delivered", { kind: "command", name: "refresh" });
});

test("a rejection, an unknown sign and a bad message are not delivered", async () => {
  await send({ sign: "lobby", payload: { txet: "x" } }, "not-delivered", { status: "rejected", reason: "unknown_field" });
  await status("send-node", "red lobby: rejected");
  await send({ sign: "nowhere", payload: "x", timeout: 0.2 }, "not-delivered", { sign: "nowhere", status: "timeout", reason: "unknown_name" });
  await send({ sign: "a/#", payload: "x" }, "not-delivered", { status: "invalid" });
  assert.match(await rig.debug("caught"), /msg\.sign must be a name/);
});

test("a key comes out of the events node of its group", async () => {
  rig.till.cue("key 7");
  const event = await rig.debug("key");
  assert.deepEqual([event.event_type, event.key, event.sign], ["key", "7", "till"]);
});

test("the editor's list has the broker's signs and groups, for those who may read it", async () => {
  const path = `signfleet/${shared.connection}/targets`;
  for (const token of [null, "wrong", "flows-only"]) assert.equal((await rig.call(path, { token })).status, 401, token);
  assert.deepEqual(await (await rig.call(path, { token: "reader" })).json(), {
    signs: ["lobby", "till"].map((name) => ({ name, agent: "edge-01", availability: "online" })),
    groups: [{ name: "all", signs: 2 }, { name: "ground-floor", signs: 1 }],
  });
  assert.equal((await rig.call(`signfleet/${id("state")}/targets`)).status, 404);
});

test("a dead sign spoils its group's tally, and is a problem until it answers", async () => {
  rig.lobby.cue("dead");
  await rig.lobby.take(/"staged".*dead/);
  await send({ group: "all", payload: "There?" }, "not-delivered", { status: "incomplete", delivered: 1, counts: { sent: 1, deferred: 1 } });
  assert.equal((await problem("sign_offline", true)).sign, "lobby");
  rig.lobby.cue("alive");
  await problem("sign_offline", false);
});

test("a removal that cannot reach the sign is not delivered", async () => {
  await send({ sign: "lobby", name: "sale", payload: { text: "Sale", priority: 9 } }, "delivered", { status: "confirmed" });
  rig.lobby.cue("dead");
  await rig.lobby.take(/"staged".*dead/);
  await send({ sign: "lobby", name: "sale", kind: "remove" }, "not-delivered", { status: "removed", reason: "no_reply" });
  await problem("sign_offline", true);
  rig.lobby.cue("alive");
  await problem("sign_offline", false);
});

test("a connection that stalls among the retained messages is not ready until it has them", async (context) => {
  const relay = await startStallingRelay(new URL(rig.brokerUrl).port, 1500);
  const link = new (rig.installed("lib/link.js").Link)();
  context.after(() => link.close().then(() => relay.close()));
  link.open(`mqtt://127.0.0.1:${relay.address().port}`, "signfleet", { username: "publisher", password: "publisher-secret" });
  await once(link, "status");
  assert.deepEqual([link.isReady, link.fleet.signs.sort()], [true, ["lobby", "till"]]);
});

for (const signal of ["SIGKILL", "SIGTERM"]) {
  test(`after ${signal} a box is one problem, its signs are unknown, and a request waits for it`, async () => {
    forgetOutputs();
    await rig.agent.kill(signal);
    assert.equal((await problem("box_offline", true)).agent, "edge-01");
    assert.equal((await becomes("lobby", "unknown")).text, null);
    await status("state", "red 2 unknown; 1 problem$");
    rig.statuses.lines.length = 0;
    await send({ sign: "till", payload: signal }, "not-delivered", { status: "waiting", reason: "box_offline" });
    // A sign that is slow to answer a restarted box is no problem.
    rig.lobby.cue("late 1s");
    await rig.startAgent();
    await problem("box_offline", false);
    await shows(rig.till, signal);
    await status("state", "green 2 online");
    assert.deepEqual(rig.unexpected.filter((line) => line.startsWith(id("problems"))), []);
    rig.lobby.cue("alive");
  });
}

test("without a broker the signs are unknown, and only a request that is still in time goes out later", async () => {
  forgetOutputs();
  await rig.broker.kill("SIGTERM");
  await problem("broker_lost", true);
  await becomes("till", "unknown");
  await status("send-node", "red no broker");
  await send({ sign: "till", payload: "Too late", timeout: 0.2 }, "not-delivered", { status: "not_sent", reason: "no_broker" });
  await rig.inject("send", { sign: "till", payload: "In time" });
  await rig.startBroker();
  await problem("broker_lost", false);
  await shows(rig.till, "In time");
  await status("state", "green 2 online");
  assert.doesNotMatch(rig.till.lines.join(), /Too late/);
});

test("a node that joins a running connection starts with the states, and a wrong connection says why", async () => {
  const faults = {
    password: [{ credentials: { username: "publisher", password: "wrong" } }, "Not authorized"],
    address: [{ url: "127.0.0.1" }, "starts with mqtt://"],
    login: [{ url: rig.brokerUrl.replace("//", "//a:b@") }, "Username and Password"],
    topic: [{ baseTopic: "a/#" }, "base topic"],
  };
  const wrong = Object.entries(faults).flatMap(([name, [settings]]) => [
    connection(`${name}-connection`, settings),
    node(name, "signfleet-events", { connection: id(`${name}-connection`) }),
  ]);
  const late = [node("late", "signfleet-state", { ...shared, targetType: "sign", target: "lobby" }, "late-states"), node("late-states", "debug", { active: true })];
  await rig.deploy([...FLOWS, ...late, ...wrong], "nodes");
  assert.equal((await rig.debug("late-states")).sign, "lobby");
  for (const [name, [, cause]] of Object.entries(faults)) await status(name, `red no broker: .*${cause}`);
});

test("the examples work, and so does the Compose stack's tab", async () => {
  const examples = ["Send to signs", "Watch states and problems", "Call a number from a keypad"];
  // An example's own connection is never started, since its address is not this test's broker.
  const nodes = examples.flatMap((name) => readFlows(`node-red/examples/${name}.json`)).filter(({ type }) => type !== "signfleet-connection");
  await rig.deploy([...readFlows("deploy/node-red/nodes.json"), ...nodes.map((own) => (own.connection ? { ...own, ...shared } : own))]);
  await rig.debug("watch-states", '"availability":"online"');
  rig.till.cue("key 4");
  await shows(rig.lobby, "Now serving 4");
  for (const tab of ["send", "nodes"]) {
    for (const button of ["text", "rows", "warning", "nothing"]) {
      await rig.inject(`${tab}-${button}`);
      await rig.debug(`${tab}-delivered`);
    }
  }
});
