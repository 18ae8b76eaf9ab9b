// The nodes' decisions in fleets that would be slow to set up: several boxes, a first release, and malformed reports.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Fleet } from "../../node-red/lib/fleet.js";
import { answers, makeRequest } from "../../node-red/lib/request.js";
import { Sender } from "../../node-red/lib/sender.js";
import { Tally } from "../../node-red/lib/tally.js";
import { InvalidInput } from "../../node-red/lib/target.js";
import { Watch } from "../../node-red/lib/watch.js";

const ALL = { type: "group", name: "all" };

function fleetOf(boxes) {
  const fleet = Object.assign(new Fleet(), { isCurrent: true });
  for (const [agent, { availability = "online", ...state }] of Object.entries(boxes)) {
    fleet.takeBoxReport(agent, "availability", availability);
    fleet.takeBoxReport(agent, "state", JSON.stringify(state));
    for (const sign of state.signs) fleet.takeSignReport(sign, "availability", "online");
  }
  return fleet;
}

const changes = (watch, fleet) => watch.update(fleet, null).problems.map(({ kind, active }) => `${active ? "+" : "-"}${kind}`);

test("a message that makes no request is refused, naming the property", () => {
  const circular = {};
  circular.self = circular;
  const faults = [
    ["msg.sign", { sign: "a/#" }], ["msg.sign", { sign: null }], ["msg.group", { group: "all" }], ["msg.group", { sign: undefined }],
    ["msg.kind", { kind: "constructor" }], ["msg.name", { name: "" }], ["timeout", { timeout: 0 }], ["timeout", { timeout: "soon" }],
    ["msg.table", { kind: "table", payload: [], table: "wide" }], ["msg.payload", { kind: "table" }], ["msg.payload", { kind: "text", payload: {} }],
    ["17 columns", { kind: "table", payload: Array.from({ length: 17 }, (_, index) => ({ [`key${index}`]: 1 })) }],
    ...[null, undefined, NaN, [], circular, "x".repeat(300_000)].map((payload) => ["msg.payload", { payload }]),
  ];
  for (const [property, fault] of faults) {
    const namesIt = (error) => error instanceof InvalidInput && error.message.includes(property);
    assert.throws(() => makeRequest({}, { sign: "a", payload: "x", ...fault }), namesIt, property);
  }
});

test("empty text is a blank message, and never a removal", () => {
  assert.equal(JSON.parse(makeRequest({}, { sign: "a", payload: "" }).payload).text, "");
});

test("a removal takes only a removal's ack, of its own name and topic", () => {
  const request = makeRequest({}, { sign: "a", kind: "remove", name: "sale" });
  const ack = { id: null, sign: "a", kind: "message", name: "sale", status: "removed" };
  assert.ok(answers(ack, request));
  for (const other of [{ status: "confirmed" }, { name: "x" }, { group: "all" }, { sign: "b" }, { kind: "alert" }]) {
    assert.ok(!answers({ ...ack, ...other }, request), JSON.stringify(other));
  }
});

test("the node's lifetime wins over the payload's, and that over the message's", () => {
  const sent = (settings, payload) => JSON.parse(makeRequest(settings, { sign: "a", ttl: "3m", payload }).payload).ttl;
  assert.equal(sent({ ttl: "1m" }, { text: "x", ttl: "never" }), "1m");
  assert.equal(sent({}, { text: "x", ttl: "never" }), "never");
  assert.equal(sent({}, "x"), "3m");
  assert.equal(sent({ ttl: "1m" }, { text: "x", expires_at: "2100-01-01T00:00:00Z" }), undefined);
});

test("each of two removals waits for an ack of its own", () => {
  const sender = new Sender({ isReady: true, fleet: fleetOf({ one: { signs: ["a"] } }), publish() {} });
  const results = [];
  for (const which of ["first", "second"]) {
    sender.send(makeRequest({}, { sign: "a", kind: "remove" }), (result) => results.push(`${which} ${result.payload.status}`));
  }
  sender.takeAck({ id: null, sign: "a", agent: "one", kind: "message", name: "default", status: "removed" });
  sender.stopWaitingFor("one");
  assert.deepEqual(results, ["first removed", "second waiting"]);
});

test("a tally tells an offline box from one that has not answered", () => {
  const tally = new Tally(ALL, fleetOf({ one: { signs: ["a", "b"] }, two: { signs: ["c"], availability: "offline" }, three: { signs: ["d"] } }));
  tally.takeAck({ sign: "a", agent: "one", status: "confirmed" });
  tally.stopWaitingFor("three");
  assert.ok(!tally.isComplete);
  assert.deepEqual(tally.result().payload.counts, { confirmed: 1, timeout: 1, waiting: 2 });
});

test("a group waits for a box that does not report its groups, but does not count its silence", () => {
  const tally = new Tally({ type: "group", name: "doors" }, fleetOf({ new: { signs: ["a"], groups: { doors: ["a"] } }, old: { signs: ["b", "c"] } }));
  tally.takeAck({ sign: "a", agent: "new", status: "sent" });
  assert.ok(!tally.isComplete);
  tally.takeAck({ sign: "b", agent: "old", status: "deferred" });
  assert.deepEqual(tally.result().payload.counts, { sent: 1, deferred: 1 });
});

test("a group is not delivered while a box that does not report its groups is offline", () => {
  const fleet = fleetOf({ new: { signs: ["a"], groups: { doors: ["a"] } }, old: { signs: ["b"], availability: "offline" } });
  const tally = new Tally({ type: "group", name: "doors" }, fleet);
  tally.takeAck({ sign: "a", agent: "new", status: "sent" });
  assert.ok(tally.isComplete && !tally.result().isDelivered);
  assert.deepEqual(tally.result().payload.counts, { sent: 1, waiting: 1 });
});

test("a sign on two boxes is unknown, and the box that is online answers for it", () => {
  const fleet = fleetOf({ one: { signs: ["a"] }, replaced: { signs: ["a"], availability: "offline" } });
  const watch = new Watch(ALL);
  assert.deepEqual(changes(watch, fleet), ["+box_offline", "+duplicate_id"]);
  assert.equal(fleet.view("a").availability, "unknown");
  const tally = new Tally({ type: "sign", name: "a" }, fleet);
  tally.takeAck({ sign: "a", agent: "one", status: "sent" });
  assert.ok(tally.isComplete && tally.result().isDelivered);
  fleet.takeBoxReport("replaced", "state", "");
  assert.deepEqual(changes(watch, fleet), ["-box_offline", "-duplicate_id"]);
});

test("a problem does not end because its box has gone, but does when its sign leaves", () => {
  const fleet = fleetOf({ one: { signs: ["a"], store_error: "full", lines: [{ signs: ["a"], open: false }] } });
  fleet.takeSignReport("a", "availability", "offline");
  const watch = new Watch(ALL);
  assert.deepEqual(changes(watch, fleet), ["+store_error", "+line_down"]);
  fleet.takeBoxReport("one", "availability", "offline");
  assert.deepEqual(changes(watch, fleet), ["+box_offline"]);
  fleet.takeBoxReport("one", "state", "");
  assert.deepEqual(changes(watch, fleet).sort(), ["-box_offline", "-line_down", "-store_error"]);
});

test("a takeover and each hardware fault begin and end by themselves", () => {
  const [fleet, watch] = [fleetOf({ one: { signs: ["a"] } }), new Watch(ALL)];
  const after = (state) => {
    fleet.takeSignReport("a", "state", JSON.stringify(state));
    return watch.update(fleet, null).problems.map(({ kind, name, active }) => [active, kind, name]);
  };
  assert.deepEqual(after({ problem: { kind: "hardware_fault" }, hardware: { faults: ["pixel"] } }), [[true, "hardware_fault", "pixel"]]);
  const worse = { problem: { kind: "taken_over" }, hardware: { faults: ["door", "pixel"] } };
  assert.deepEqual(after(worse), [[true, "taken_over", undefined], [true, "hardware_fault", "door"]]);
  assert.deepEqual(after({ ...worse, hardware: { faults: ["door"] } }), [[false, "hardware_fault", "pixel"]]);
});

test("no report, however malformed, makes a node throw", () => {
  let seed = 1;
  const pick = (choices) => choices[(seed = (seed * 48271) % 2147483647) % choices.length];
  const keys = ["signs", "groups", "lines", "open", "error", "showing", "text", "data_problems", "problem", "hardware", "faults", "kind", "cause", "last_error", "store_error", "toString", "a"];
  const value = (depth) => pick([
    () => pick([null, 7, false, "a", "b", "__proto__"]),
    () => ["a", depth && value(depth - 1)],
    () => Object.fromEntries(keys.map((key) => [key, depth && value(depth - 1)])),
  ])();
  const [fleet, watch] = [fleetOf({}), new Watch(ALL)];
  const deep = `{"signs": ["a"], "showing": ${"[".repeat(50_000)}${"]".repeat(50_000)}}`;
  let views = 0;
  for (let round = 0; round < 3000; round += 1) {
    const payload = pick([JSON.stringify(value(3)), JSON.stringify(value(3)), "online", "offline", "", pick(["{", deep])]);
    fleet[pick(["takeBoxReport", "takeSignReport"])](pick(["a", "b"]), pick(["state", "availability"]), payload);
    views += structuredClone(watch.update(fleet, null)).views.length;
    fleet.catalog();
    const tally = new Tally(pick([ALL, { type: "sign", name: "a" }]), fleet);
    tally.takeAck({ sign: "a", agent: value(1), status: value(1), reason: value(1) });
    assert.equal(tally.result().isDelivered, false);
  }
  assert.ok(views > 20, `only ${views} views`);
});
