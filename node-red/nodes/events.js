// The node for keys and other events.
"use strict";

const { attach, watchedTarget } = require("../lib/attach");
const { textOf } = require("../lib/json");

/** @import { Node, NodeAPI } from "node-red" */
/** @import { Settings } from "../lib/attach" */

/** @param {NodeAPI} RED */
module.exports = function (RED) {
  /**
   * @this {Node}
   * @param {Settings & {eventType?: string}} settings
   */
  function Events(settings) {
    RED.nodes.createNode(this, settings);
    const target = watchedTarget(this, settings);
    const attachment = target && attach(RED, this, settings);
    if (!attachment) return;

    /**
     * Only a group needs the boxes' reports, which an event can precede.
     * @param {string} sign
     */
    const isWatched = (sign) => {
      if (target.type === "sign") return sign === target.name;
      return target.name === "all" || attachment.link.fleet.hasSign(target, sign);
    };

    attachment.on("event", ({ topic, sign, event }) => {
      if (!isWatched(sign) || (settings.eventType && event.event_type !== settings.eventType)) return;
      const words = [event.event_type, event.key, event.name].map(textOf).filter(Boolean);
      attachment.showStatus({ fill: "green", shape: "dot", text: `${sign}: ${words.join(" ")}` });
      const msg = { topic, sign, payload: structuredClone(event) };
      this.send(msg);
    });
  }

  RED.nodes.registerType("signfleet-events", Events);
};
