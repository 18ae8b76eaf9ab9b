// A send node's requests, from when they are made until they have a result.
"use strict";

const { answers } = require("./request");
const { Tally, unanswered } = require("./tally");

/** @import { JsonObject } from "./json" */
/** @import { Link } from "./link" */
/** @import { Request } from "./request" */
/** @import { Result } from "./tally" */

/**
 * @typedef {object} Pending
 * @property {Request} request
 * @property {Tally | null} tally Null until the request is published.
 * @property {NodeJS.Timeout} deadline
 * @property {(result: Result | null) => void} finish Null says that the node has closed.
 */

const MOST_PENDING = 1000;

class Sender {
  #link;
  /** @type {Set<Pending>} In the order of their arrival, which is the order of publishing. */
  #pending = new Set();

  /** @param {Link} link */
  constructor(link) {
    this.#link = link;
  }

  /** @type {(request: Request, finish: Pending["finish"]) => void} */
  send(request, finish) {
    if (this.#pending.size >= MOST_PENDING) {
      const error = `${MOST_PENDING} requests of this node are waiting already`;
      return finish(unanswered(request.target, { status: "not_sent", reason: "too_many", error }));
    }
    /** @type {Pending} */
    const pending = { request, tally: null, finish, deadline: setTimeout(() => this.#timeOut(pending), request.timeoutSeconds * 1000) };
    this.#pending.add(pending);
    this.#publish(pending);
  }

  /** Publishes the requests that have waited for the connection. */
  publishWaiting() {
    for (const pending of this.#pending) this.#publish(pending);
  }

  /** @param {JsonObject} ack */
  takeAck(ack) {
    // Removals of one name look alike, and a sign answers them in order.
    for (const pending of this.#pending) {
      if (answers(ack, pending.request) && pending.tally?.takeAck(ack)) return this.#finishIfComplete(pending);
    }
  }

  /** @param {string} agent A box that has gone offline. */
  stopWaitingFor(agent) {
    for (const pending of this.#pending) {
      pending.tally?.stopWaitingFor(agent);
      this.#finishIfComplete(pending);
    }
  }

  close() {
    for (const pending of this.#pending) this.#finish(pending, null);
  }

  /** @param {Pending} pending */
  #publish(pending) {
    if (pending.tally || !this.#link.isReady) return;
    pending.tally = new Tally(pending.request.target, this.#link.fleet);
    this.#link.publish(pending.request.topic, pending.request.payload);
    this.#finishIfComplete(pending);
  }

  /** @param {Pending} pending */
  #timeOut(pending) {
    const failure = { status: "not_sent", reason: "no_broker", error: this.#link.error ?? "the connection is not ready yet" };
    this.#finish(pending, pending.tally?.result() ?? unanswered(pending.request.target, failure));
  }

  /** @param {Pending} pending */
  #finishIfComplete(pending) {
    if (pending.tally?.isComplete) this.#finish(pending, pending.tally.result());
  }

  /** @type {(pending: Pending, result: Result | null) => void} */
  #finish(pending, result) {
    clearTimeout(pending.deadline);
    this.#pending.delete(pending);
    pending.finish(result);
  }
}

exports.Sender = Sender;
