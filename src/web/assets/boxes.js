// The hub's page of boxes: which are online, what they run, and what is wrong with them.

import { call } from "./api.js";
import { fill, make, mark, notice } from "./dom.js";
import { PROBLEMS, cause, counted, moment, sentence } from "./words.js";

/** @import { Box, Overview } from "./api.js" */
/** @import { AgentState } from "./reports.js" */
/** @import { Mark } from "./dom.js" */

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
    make("small", "inventory", runs.filter(Boolean).join(" · ")),
    rollout?.trial_ends_at && notice("plain", `On trial until ${moment(rollout.trial_ends_at)}.`),
    latest && failure && notice("bad", `The latest inventory was ${failure}, ${moment(latest.at)}: ${latest.error}`),
    latest?.status === "undone" && notice("plain", `The latest inventory was undone, ${moment(latest.at)}.`),
  ];
}

/**
 * @param {Box} box
 * @param {boolean} mayForget
 */
function boxItem({ name, availability, since, version, signs, problems, missing, state }, mayForget) {
  const about = [counted(signs, "sign"), version && `signfleet ${version}`, `since ${moment(since)}`].filter(Boolean).join(" · ");
  const forget = mayForget && availability !== "online" && Object.assign(make("button", "small", "Forget"), { value: name, ariaLabel: `Forget ${name}` });
  return make(
    "li",
    "",
    make("div", "row", make("div", "wrap", make("div", "name", name), make("small", "", about)), forget, mark("light", PRESENCE[availability])),
    ...inventoryLines(state ?? {}),
    ...problems.map(({ kind, cause }) => notice("bad", kind === "box_offline" ? sentence(cause) : `${PROBLEMS[kind] ?? kind}: ${cause}`)),
    missing && notice("plain", sentence(missing)),
  );
}

export class BoxesPage {
  label = "Boxes";
  element = make("div", "page");
  #error = "";

  /** @param {() => void} hurry */
  constructor(hurry) {
    this.element.addEventListener("click", async ({ target }) => {
      if (!(target instanceof HTMLButtonElement) || !confirm(`Forget ${target.value} and its signs? It returns if it comes online again.`)) return;
      this.#error = await call(`agents/${target.value}/forget`, "").then(() => "", cause);
      hurry();
    });
  }

  /** @param {Overview} overview */
  isOffered({ agent }) {
    return agent.hub;
  }

  /** @param {Overview} overview */
  async refresh({ user }) {
    /** @type {{agents: Box[]}} */
    const { agents } = await call("agents");
    const faultyFirst = agents.toSorted((left, right) => Number(right.problems.length > 0) - Number(left.problems.length > 0));
    const items = faultyFirst.slice(0, MAX_SHOWN).map((box) => boxItem(box, user.role === "admin" && !user.groups));
    fill(
      this.element,
      this.#error && notice("bad", this.#error),
      items.length ? make("ul", "list panel", ...items) : make("p", "empty", "No box has connected to the broker yet."),
      agents.length > MAX_SHOWN && make("p", "caption", `The first ${MAX_SHOWN} of ${agents.length.toLocaleString("en")} are shown, those with a problem first.`),
    );
  }
}
