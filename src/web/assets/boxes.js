// The hub's page of boxes: which are online, what they run, and what is wrong with them.

import { call } from "./api.js";
import { mark, notice, panelList } from "./controls.js";
import { Changes, Reading } from "./refresh.js";
import { h } from "./view.js";
import { PROBLEMS, counted, dotted, moment, sentence } from "./words.js";

/** @import { Box, Overview } from "./api.js" */
/** @import { AgentState } from "./reports.js" */
/** @import { Mark } from "./controls.js" */

const MAX_SHOWN = 500;

/** @type {Record<Box["availability"], Mark>} */
const PRESENCE = {
  online: { label: "Online", tone: "good", meaning: "The box is connected to the broker." },
  offline: { label: "Offline", tone: "bad", meaning: "The box is not connected to the broker." },
  unknown: { label: "Unknown", tone: "warn", meaning: "The hub has had no word of the box on this connection." },
};

/**
 * Which inventory a box runs, and what became of the latest one that it was sent.
 * @param {Partial<AgentState>} state
 */
function inventoryLines({ inventory_hash: hash, inventory_source: source, rollout }) {
  if (!hash) return [];
  const runs = [
    `Inventory ${hash}, ${source === "remote" ? "sent to it" : "from its own file"}`,
    rollout?.previous_hash && `before that ${rollout.previous_hash}`,
    !rollout && "its agent knows no trial",
  ];
  const latest = rollout?.latest;
  const failure = latest?.status === "rolled_back" ? "rolled back" : latest?.status === "rejected" && "rejected";
  return [
    h("small.inventory", dotted(runs)),
    rollout?.trial_ends_at && notice("plain", `On trial until ${moment(rollout.trial_ends_at)}.`),
    latest && failure && notice("bad", `The latest inventory was ${failure}, ${moment(latest.at)}: ${latest.error}`),
    latest?.status === "undone" && notice("plain", `The latest inventory was undone, ${moment(latest.at)}.`),
  ];
}

export class BoxesPage {
  label = "Boxes";
  /** @type {Reading<{agents: Box[]}>} */
  #reading = new Reading();
  changes = new Changes();

  /** @param {Overview} overview */
  isOffered({ agent }) {
    return agent.hub;
  }

  refresh() {
    return this.#reading.refresh("agents", () => call("agents"));
  }

  /** @param {Overview} overview */
  view({ user }) {
    const boxes = this.#reading.state.answer?.agents;
    const faultyFirst = boxes?.toSorted(
      (left, right) => Number(right.problems.length > 0) - Number(left.problems.length > 0),
    );
    const items = faultyFirst?.slice(0, MAX_SHOWN).map((box) => this.#item(box, user.role === "admin" && !user.groups));
    return [
      this.#reading.errorView(),
      this.changes.errorView(),
      items && panelList(items, "No box has connected to the broker yet."),
      boxes &&
        boxes.length > MAX_SHOWN &&
        h(
          "p.caption",
          `The first ${MAX_SHOWN} of ${boxes.length.toLocaleString("en")} are shown, those with a problem first.`,
        ),
    ];
  }

  /**
   * @param {Box} box
   * @param {boolean} mayForget
   */
  #item({ name, availability, since, version, signs, problems, missing, state }, mayForget) {
    const about = dotted([counted(signs, "sign"), version && `signfleet ${version}`, `since ${moment(since)}`]);
    const question = `Forget ${name} and its signs? It returns if it comes online again.`;
    const forget =
      mayForget &&
      availability !== "online" &&
      this.changes.button("Forget", name, () => call(`agents/${name}/forget`, ""), question);
    return h(
      "li",
      { key: name },
      h(
        "div.row",
        h("div.wrap", h("div.name", name), h("small", about)),
        forget,
        mark("light", PRESENCE[availability]),
      ),
      inventoryLines(state ?? {}),
      problems.map(({ kind, cause }) =>
        notice("bad", kind === "box_offline" ? sentence(cause, name) : `${PROBLEMS[kind] ?? kind}: ${cause}`),
      ),
      missing && notice("plain", sentence(missing, name)),
    );
  }
}
