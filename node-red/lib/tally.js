// Collects one request's acks, and decides when there is nothing more to wait for. There is no I/O here.
"use strict";

const { textOf } = require("./json");

/** @import { Fleet } from "./fleet" */
/** @import { JsonObject } from "./json" */
/** @import { Target } from "./target" */

/**
 * @typedef {object} Result
 * @property {boolean} isDelivered
 * @property {JsonObject} payload A sign's ack, or a group's tally.
 * @property {string} summary A few words for the node's status.
 */

const DELIVERED = new Set(["confirmed", "sent", "unchanged", "accepted"]);
const BOX_OFFLINE = { status: "waiting", reason: "box_offline", error: "its box is offline; the broker may deliver the request when the box returns" };
const NO_ACK = { status: "timeout", reason: "no_ack", error: "no ack came in time; the broker's access rules may have dropped the request" };

/**
 * A removal with a reason has not reached the sign, which may still show the message.
 * @type {(ack: JsonObject) => boolean}
 */
const isDelivered = (ack) => (ack.status === "removed" ? !ack.reason : DELIVERED.has(textOf(ack.status)));

/**
 * Two boxes can have a sign of the same id, and then both answer.
 * @type {(recipient: {sign?: unknown, agent?: unknown}) => string}
 */
const keyOf = ({ sign, agent }) => `${textOf(agent)}/${textOf(sign)}`;

/** @type {(counts: Record<string, number>) => string} */
const describeCounts = (counts) => Object.entries(counts).map(([word, count]) => `${count} ${word}`).join(", ");

/** @type {(words: string[]) => Record<string, number>} */
function countEach(words) {
  const counts = new Map();
  for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
  return Object.fromEntries(counts);
}

/**
 * The result of a request that no sign has answered.
 * @param {Target | null} target
 * @param {{status: string, reason?: string, error: string}} failure
 * @returns {Result}
 */
function unanswered(target, failure) {
  const payload = { ...(target && { [target.type]: target.name }), ...failure };
  return { isDelivered: false, payload, summary: `${failure.status}: ${failure.error}` };
}

class Tally {
  #target;
  #members;
  /** The members whose ack can still be expected. */
  #awaited;
  /** @type {Map<string, JsonObject>} */
  #acks = new Map();

  /**
   * @param {Target} target
   * @param {Fleet} fleet
   */
  constructor(target, fleet) {
    const members = fleet.members(target);
    const reachable = members.filter(({ agent }) => fleet.isOnline(agent));
    const reachableSigns = new Set(reachable.map(({ sign }) => sign));
    this.#target = target;
    // A box that was replaced lists its signs until it is retired. The box that has them now speaks for them.
    this.#members = members.filter(({ sign, agent }) => fleet.isOnline(agent) || !reachableSigns.has(sign));
    this.#awaited = new Map(reachable.map((member) => [keyOf(member), member]));
  }

  /**
   * @param {JsonObject} ack
   * @returns {boolean} False if that sign has answered before.
   */
  takeAck(ack) {
    if (this.#acks.has(keyOf(ack))) return false;
    this.#acks.set(keyOf(ack), ack);
    this.#awaited.delete(keyOf(ack));
    return true;
  }

  /** @param {string} agent A box that has gone offline. */
  stopWaitingFor(agent) {
    for (const [key, member] of this.#awaited) {
      if (member.agent === agent) this.#awaited.delete(key);
    }
  }

  /** Where no box lists the target, a sign's first ack is the only one, but a group's last cannot be recognized. */
  get isComplete() {
    if (this.#members.length === 0) return this.#target.type === "sign" && this.#acks.size > 0;
    return this.#awaited.size === 0;
  }

  /** @returns {Result} */
  result() {
    // A box of the first release does not report its groups. If it is online and silent, its sign is not in this one.
    const silent = this.#members
      .filter((member) => !this.#acks.has(keyOf(member)))
      .filter((member) => member.isCertain || !this.#awaited.has(keyOf(member)));
    /** @type {JsonObject[]} */
    const acks = [
      ...this.#acks.values(),
      ...silent.map(({ sign, agent }) => ({ sign, agent, ...(this.#awaited.has(keyOf({ sign, agent })) ? NO_ACK : BOX_OFFLINE) })),
    ];
    const { type, name } = this.#target;
    if (acks.length === 0) {
      return unanswered(this.#target, { status: "timeout", reason: "unknown_name", error: `no box lists the ${type} ${name}` });
    }
    const failures = acks.filter((ack) => !isDelivered(ack));
    if (type === "sign") {
      const ack = failures.at(0) ?? acks[0];
      const words = [ack.status, ack.reason].map(textOf).filter(Boolean);
      return { isDelivered: isDelivered(ack), payload: ack, summary: `${name}: ${words.join(", ")}` };
    }
    const counts = countEach(acks.map((ack) => textOf(ack.status)));
    const status = failures.length === 0 ? "delivered" : "incomplete";
    const payload = { group: name, status, signs: acks.length, delivered: acks.length - failures.length, counts, acks };
    return { isDelivered: failures.length === 0, payload, summary: `${name}: ${describeCounts(counts)}` };
  }
}

exports.Tally = Tally;
exports.countEach = countEach;
exports.describeCounts = describeCounts;
exports.unanswered = unanswered;
