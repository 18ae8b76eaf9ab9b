// The list at the top of the first screen: what is wrong, where, why, and since when.

import { mark, withCode } from "./controls.js";
import { Component, h } from "./view.js";
import { PROBLEMS, age, counted, moment, sentence } from "./words.js";

/** @import { Overview } from "./api.js" */

const SHOWN_AT_FIRST = 4;

/**
 * The button leads to the page of silences, with its form filled in.
 * @param {Overview["problems"][number]} problem
 * @param {Overview} overview
 */
function silenceView({ agent, sign, silenced }, { notifies, user }) {
  if (silenced) return mark("badge", { label: "Silenced", tone: "plain", meaning: "Nobody is told of this for now." });
  const onclick = () =>
    (location.hash = `#/silences?${new URLSearchParams({ kind: sign ? "sign" : "agent", name: sign ?? agent })}`);
  const maySilence = notifies && user.role === "admin" && (sign !== null || !user.groups);
  return maySilence && h("button.small", { "aria-label": `Silence ${sign ?? agent}`, onclick }, "Silence");
}

/**
 * @param {Overview["problems"][number]} problem
 * @param {Overview} overview
 */
function problemItem(problem, overview) {
  const { kind, agent, sign, signs, cause, since } = problem;
  const isHub = overview.agent.hub;
  const isOfFleet = kind !== "notify_failed";
  const href = sign ? `#${sign}${kind === "duplicate_id" ? `@${agent}` : ""}` : "#/boxes";
  const link = sign || (isHub && isOfFleet) ? h("a", { href }, sign ?? agent) : agent;
  return h(
    "li",
    { key: `${kind} ${agent} ${sign}` },
    mark("badge", { label: PROBLEMS[kind] ?? kind, tone: "bad", meaning: cause }),
    h("span.place", link, h("small", sign ? isHub && ` on ${agent}` : isOfFleet && ` with ${counted(signs, "sign")}`)),
    h("span.cause", withCode(sentence(cause, agent, sign)), " ", isOfFleet && silenceView(problem, overview)),
    h("time", { datetime: since, title: `Since ${moment(since)}` }, `for ${age(since)}`),
  );
}

/** @typedef {{isExpanded: boolean}} ProblemsState */

/** @extends {Component<ProblemsState>} */
export class Problems extends Component {
  constructor() {
    super({ isExpanded: false });
  }

  /** @param {Overview} overview */
  view(overview) {
    const [{ problems, problem_count: count }, { isExpanded }] = [overview, this.state];
    if (count === 0) return null;
    const more = isExpanded ? "Show fewer" : count > problems.length ? `Show the first ${problems.length}` : "Show all";
    return h(
      "section#problems.problems",
      { "aria-label": "Problems" },
      h(
        "header.row",
        h("h2#problems-title.grow", counted(count, "problem")),
        count > SHOWN_AT_FIRST &&
          h("button#problems-more.small", { onclick: () => this.update({ isExpanded: !isExpanded }) }, more),
      ),
      h(
        "ul#problems-list.list",
        problems.slice(0, isExpanded ? undefined : SHOWN_AT_FIRST).map((problem) => problemItem(problem, overview)),
      ),
    );
  }
}
