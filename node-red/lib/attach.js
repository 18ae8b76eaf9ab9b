// What the send, state and events nodes have in common: finding their connection, and showing when it is down.
"use strict";

const { InvalidInput, readTarget } = require("./target");

/** @import { Node, NodeAPI, NodeDef, NodeStatus } from "node-red" */
/** @import { Link, LinkEvents } from "./link" */
/** @import { Target } from "./target" */

/** @typedef {Node & {link: Link}} ConnectionNode */
/** @typedef {NodeDef & {connection: string, targetType?: string, target?: string}} Settings */

/** @type {(RED: NodeAPI, id: string) => Link | undefined} */
function findLink(RED, id) {
  const node = RED.nodes.getNode(id);
  return node?.type === "signfleet-connection" ? /** @type {ConnectionNode} */ (node).link : undefined;
}

/** A node's use of a link, which ends when the node closes. */
class Attachment {
  #node;
  /** @type {NodeStatus} */
  #status = { fill: "green", shape: "ring", text: "connected" };

  /**
   * @param {Node} node
   * @param {Link} link
   */
  constructor(node, link) {
    this.#node = node;
    this.link = link;
    this.on("status", () => this.showStatus(this.#status));
    this.showStatus(this.#status);
  }

  /**
   * @template {keyof LinkEvents} Name
   * @param {Name} name
   * @param {(...values: LinkEvents[Name]) => void} listener
   */
  on(name, listener) {
    const emitter = /** @type {NodeJS.EventEmitter} */ (this.link);
    emitter.on(name, /** @type {() => void} */ (listener));
    this.#node.on("close", () => emitter.off(name, /** @type {() => void} */ (listener)));
  }

  /** @param {NodeStatus} status It shows whenever the link is ready. */
  showStatus(status) {
    this.#status = status;
    if (this.link.isReady) this.#node.status(status);
    else if (this.link.error === null) this.#node.status({ fill: "yellow", shape: "ring", text: "connecting" });
    else this.#node.status({ fill: "red", shape: "ring", text: `no broker: ${this.link.error}` });
  }
}

/** @type {(node: Node, text: string) => null} */
function refuseToStart(node, text) {
  node.error(text);
  node.status({ fill: "red", shape: "ring", text });
  return null;
}

/**
 * Null if the node has no connection, which it then shows.
 * @type {(RED: NodeAPI, node: Node, settings: Settings) => Attachment | null}
 */
function attach(RED, node, settings) {
  const link = findLink(RED, settings.connection);
  return link ? new Attachment(node, link) : refuseToStart(node, "choose a connection");
}

/**
 * The signs that a node without an input listens to. Null if its settings are wrong, which it then shows.
 * @type {(node: Node, settings: Settings) => Target | null}
 */
function watchedTarget(node, { targetType, target }) {
  try {
    return readTarget({ targetType: targetType || "all", target });
  } catch (error) {
    if (error instanceof InvalidInput) return refuseToStart(node, error.message);
    throw error;
  }
}

exports.attach = attach;
exports.findLink = findLink;
exports.watchedTarget = watchedTarget;
