// The send node.
"use strict";

const { attach } = require("../lib/attach");
const { makeRequest } = require("../lib/request");
const { Sender } = require("../lib/sender");
const { unanswered } = require("../lib/tally");
const { InvalidInput } = require("../lib/target");

/** @import { Node, NodeAPI } from "node-red" */
/** @import { Settings } from "../lib/attach" */
/** @import { SendSettings } from "../lib/request" */
/** @import { Result } from "../lib/tally" */

/** @param {NodeAPI} RED */
module.exports = function (RED) {
  /**
   * @this {Node}
   * @param {Settings & SendSettings} settings
   */
  function Send(settings) {
    RED.nodes.createNode(this, settings);
    const attachment = attach(RED, this, settings);
    if (!attachment) {
      this.on("input", (_msg, _send, done) => done(new Error("choose a connection")));
      return;
    }
    const { link } = attachment;
    const sender = new Sender(link);
    attachment.on("status", () => sender.publishWaiting());
    attachment.on("ack", (ack) => sender.takeAck(ack));
    attachment.on("report", ({ agent }) => {
      if (agent !== undefined && !link.fleet.isOnline(agent)) sender.stopWaitingFor(agent);
    });
    this.on("close", () => sender.close());

    this.on("input", (msg, send, done) => {
      /** @param {Result} result */
      const report = ({ isDelivered, payload, summary }) => {
        attachment.showStatus({ fill: isDelivered ? "green" : "red", shape: "dot", text: summary });
        // Other nodes may have been given the same ack.
        Object.assign(msg, { originalPayload: msg.payload, payload: structuredClone(payload) });
        send(isDelivered ? [msg, null] : [null, msg]);
      };
      try {
        sender.send(makeRequest(settings, { ...msg }), (result) => {
          if (!result) return done(new Error("the flow stopped before this request had its result"));
          report(result);
          done();
        });
      } catch (error) {
        if (!(error instanceof InvalidInput)) throw error;
        report(unanswered(null, { status: "invalid", error: error.message }));
        done(error);
      }
    });
  }

  RED.nodes.registerType("signfleet-send", Send);
};
