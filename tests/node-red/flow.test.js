// The shipped flow, driven as a user does: by its inject nodes, watching its debug nodes and the signs.
import assert from "node:assert/strict";
import { after, afterEach, before, test } from "node:test";
import { Rig } from "./rig.js";

const rig = new Rig();
before(() => rig.start());
after(() => rig.stop());
afterEach(() => assert.deepEqual(rig.unexpected.splice(0), []));

const shows = (sign, text) => sign.take(new RegExp(`"shows".*${text}`));

async function expectAt(node, expected) {
  const payload = await rig.debug(node);
  assert.deepEqual(payload, { ...payload, ...expected });
  return payload;
}

test("a message reaches the sign and comes back confirmed", async () => {
  await rig.inject("send");
  await expectAt("taken", { sign: "lobby", kind: "message", status: "confirmed" });
  await shows(rig.lobby, "Hello from Node-RED");
});

test("an alert covers the message until its time is up", async () => {
  await rig.inject("alert");
  await expectAt("taken", { sign: "lobby", kind: "alert", status: "confirmed" });
  await shows(rig.lobby, "Closing soon");
  await shows(rig.lobby, "Hello from Node-RED");
});

test("a number and text that looks like JSON stay text", async () => {
  for (const [payload, pattern] of [[21.5, "21\\.5"], ["{open", "open"]]) {
    await rig.inject("send", { sign: "till", payload });
    await expectAt("taken", { sign: "till", status: "sent" });
    await shows(rig.till, pattern);
  }
});

test("a request without an ack times out, though other acks come meanwhile", async () => {
  await rig.inject("send", { sign: "nowhere", payload: "Anyone?", timeout: 3 });
  await rig.inject("send", { sign: "lobby", payload: "Meanwhile" });
  await expectAt("taken", { sign: "lobby", status: "confirmed" });
  await expectAt("timed-out", { sign: "nowhere", status: "timeout" });
});

test("of two requests to one sign, each gets its own ack", async () => {
  // The rejection overtakes the ack that waits for the sign.
  rig.lobby.cue("late 1s");
  await rig.lobby.take(/"staged"/);
  await rig.inject("send", { sign: "lobby", payload: "Slow" });
  await rig.inject("send", { sign: "lobby", name: "typo", payload: { txet: "Quick" } });
  await expectAt("not-delivered", { name: "typo", status: "rejected", reason: "unknown_field" });
  await expectAt("taken", { name: "default", status: "confirmed" });
  rig.lobby.cue("alive");
});

test("a request that makes no topic or payload is answered at once, naming the property", async () => {
  for (const [property, value] of Object.entries({ sign: "a/#", kind: "shout", name: "", timeout: 0, payload: null })) {
    await rig.inject("send", { sign: "lobby", payload: "Hello", [property]: value });
    const { error } = await expectAt("not-delivered", { status: "invalid" });
    assert.match(error, new RegExp(`^msg\\.${property} `));
  }
});

test("a key at the till calls that number in the lobby", async () => {
  rig.till.cue("key 7");
  await expectAt("key-shown", { sign: "lobby", name: "serving", status: "confirmed" });
  await shows(rig.lobby, "Now serving 7");
});

test("a group alert reaches every sign, and its acks reach no caller", async () => {
  await rig.inject("alert-all");
  await Promise.all([shows(rig.lobby, "Fire drill"), shows(rig.till, "Fire drill")]);
  await rig.inject("send", { sign: "lobby", kind: "command", payload: "refresh" });
  await expectAt("taken", { kind: "command", name: "refresh" });
});

test("a sign that goes dead is reported at the till", async () => {
  rig.lobby.cue("dead");
  await rig.lobby.take(/"staged".*dead/);
  await rig.inject("send", { sign: "lobby", kind: "alert", payload: "Still there?" });
  await expectAt("not-delivered", { sign: "lobby", status: "deferred" });
  await expectAt("offline-told", { sign: "till", name: "lobby" });
  await shows(rig.till, "lobby is offline");
});

test("an agent that dies is noticed by its last will", async () => {
  await rig.agent.kill();
  assert.equal(await rig.debug("agent-offline"), "signfleet/agents/edge-01/availability");
});
