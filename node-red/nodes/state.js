// The node for states and problems.
"use strict";

const { attach, watchedTarget } = require("../lib/attach");
const { countEach, describeCounts } = require("../lib/tally");
const { Watch } = require("../lib/watch");

/** @import { Node, NodeAPI, NodeStatus } from "node-red" */
/** @import { Settings } from "../lib/attach" */
/** @import { Changed } from "../lib/watch" */

/**
 * One change comes as several reports. A box that stops says first that its signs are offline and then that it is, and
 * that is one problem. So reports are gathered for this long before they are judged.
 */
const GATHER_MS = 500;

/** @type {(watch: Watch) => NodeStatus} */
function describe({ views, problemCount }) {
  if (views.length === 0) return { fill: "yellow", shape: "ring", text: "no box lists such a sign" };
  const signs = describeCounts(countEach(views.map((view) => view.availability)));
  if (problemCount === 0) return { fill: "green", shape: "dot", text: signs };
  return { fill: "red", shape: "dot", text: `${signs}; ${problemCount} ${problemCount === 1 ? "problem" : "problems"}` };
}

/** @param {NodeAPI} RED */
module.exports = function (RED) {
  /**
   * @this {Node}
   * @param {Settings} settings
   */
  function State(settings) {
    RED.nodes.createNode(this, settings);
    const target = watchedTarget(this, settings);
    const attachment = target && attach(RED, this, settings);
    if (!attachment) return;
    const { link } = attachment;
    const watch = new Watch(target);
    /** @type {{signs: Set<string>, agents: Set<string>, timer: NodeJS.Timeout} | null} */
    let gathered = null;

    /** @param {Changed} [changed] */
    const report = (changed) => {
      clearTimeout(gathered?.timer);
      gathered = null;
      const { views, problems } = watch.update(link.fleet, link.error, changed);
      if (changed && views.length === 0 && problems.length === 0) return;
      attachment.showStatus(describe(watch));
      // The flow may change what it is given.
      for (const view of views) this.send([{ topic: view.sign, payload: structuredClone(view) }, null]);
      for (const problem of problems) this.send([null, { topic: problem.sign ?? problem.agent ?? "broker", payload: problem }]);
    };

    attachment.on("status", () => report());
    attachment.on("report", ({ signs, agent }) => {
      gathered ??= { signs: new Set(), agents: new Set(), timer: setTimeout(() => report(gathered ?? undefined), GATHER_MS) };
      for (const sign of signs) gathered.signs.add(sign);
      if (agent !== undefined) gathered.agents.add(agent);
    });
    // After a partial deploy the link is ready already, but the nodes that this one is wired to have yet to start.
    const first = setTimeout(report, GATHER_MS);
    this.on("close", () => {
      clearTimeout(first);
      clearTimeout(gathered?.timer);
    });
  }

  RED.nodes.registerType("signfleet-state", State);
};
