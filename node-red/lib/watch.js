// Compares the fleet with what a state node has reported so far, and gives the difference. There is no I/O here.
"use strict";

const { isDeepStrictEqual } = require("node:util");

/** @import { Fleet, Problem, SignView } from "./fleet" */
/** @import { Target } from "./target" */

/** @typedef {Problem & {active: boolean}} ProblemChange */
/** @typedef {{signs: Iterable<string>, agents: Iterable<string>}} Changed What may differ from the last time. */

/** @type {(one: Problem, other: Problem) => boolean} */
const isSame = (one, other) => one.kind === other.kind && one.name === other.name;

class Watch {
  #target;
  /** @type {Map<string, SignView>} */
  #views = new Map();
  /** @type {Map<string, Problem[]>} The problems that have begun and not ended, by the place that has them. */
  #problems = new Map();
  /** @type {Set<string>} */
  #agents = new Set();

  /** @param {Target} target */
  constructor(target) {
    this.#target = target;
  }

  get views() {
    return [...this.#views.values()];
  }

  get problemCount() {
    return [...this.#problems.values()].flat().length;
  }

  /**
   * @param {Fleet} fleet
   * @param {string | null} brokerError Why there is no connection, if there is none.
   * @param {Changed} [changed] By default, everything.
   * @returns {{views: SignView[], problems: ProblemChange[]}}
   */
  update(fleet, brokerError, changed) {
    const brokerLost = brokerError === null ? [] : [{ kind: "broker_lost", cause: brokerError, sign: null, agent: null }];
    const problems = this.#replaceProblems("broker", brokerLost);
    for (const agent of changed?.agents ?? new Set([...this.#agents, ...fleet.agents])) {
      if (fleet.isCurrent) problems.push(...this.#updateBox(fleet, agent));
    }
    const views = [];
    for (const sign of changed?.signs ?? new Set([...this.#views.keys(), ...fleet.signs])) {
      const isWatched = fleet.hasSign(this.#target, sign);
      if (!isWatched && !this.#views.has(sign)) continue;
      const view = fleet.view(sign);
      if (!isDeepStrictEqual(view, this.#views.get(sign))) views.push(view);
      if (isWatched) this.#views.set(sign, view);
      else this.#views.delete(sign);
      // A problem is not over just because the sign can no longer be heard.
      if (isWatched && view.availability === "unknown" && view.problems.length === 0) continue;
      problems.push(...this.#replaceProblems(`signs/${sign}`, isWatched ? view.problems : []));
    }
    return { views, problems };
  }

  /** @type {(fleet: Fleet, agent: string) => ProblemChange[]} */
  #updateBox(fleet, agent) {
    const place = `agents/${agent}`;
    if (!fleet.hasSignOnBox(this.#target, agent)) {
      this.#agents.delete(agent);
      return this.#replaceProblems(place, []);
    }
    this.#agents.add(agent);
    const now = fleet.boxProblems(agent);
    const unverifiable = fleet.isOnline(agent) ? [] : (this.#problems.get(place) ?? []).filter(({ kind }) => kind !== "box_offline");
    return this.#replaceProblems(place, [...now, ...unverifiable]);
  }

  /** @type {(place: string, now: Problem[]) => ProblemChange[]} */
  #replaceProblems(place, now) {
    const before = this.#problems.get(place) ?? [];
    if (now.length > 0) this.#problems.set(place, now);
    else this.#problems.delete(place);
    const ended = before.filter((problem) => !now.some((other) => isSame(problem, other)));
    const begun = now.filter((problem) => !before.some((other) => isSame(problem, other)));
    return [...ended.map((problem) => ({ ...problem, active: false })), ...begun.map((problem) => ({ ...problem, active: true }))];
  }
}

exports.Watch = Watch;
