// What the retained topics say of the boxes and their signs, judged as the hub judges it. There is no I/O here.
"use strict";

const { isObject, objectsIn, parseObject, stringsIn, textOf } = require("./json");

/** @import { JsonObject } from "./json" */
/** @import { Target } from "./target" */

/**
 * @typedef {object} Problem
 * @property {string} kind
 * @property {string} cause
 * @property {string | null} sign Null for a problem of a whole box, or of the broker.
 * @property {string | null} agent
 * @property {string} [name] Of the variable or the calendar.
 */

/**
 * @typedef {object} SignView
 * @property {string} sign
 * @property {string | null} agent Null once no box lists the sign.
 * @property {string[]} groups
 * @property {"online" | "offline" | "unknown"} availability
 * @property {string | null} text What is showing. Null unless the sign is online.
 * @property {Problem[]} problems
 * @property {JsonObject | null} state Its last report, which may be old.
 */

/**
 * @typedef {object} Listing A box's word that it drives a sign.
 * @property {string} sign
 * @property {string} agent
 * @property {string[] | null} groups Without `all`. Null for a box of the first release, which does not report them.
 * @property {JsonObject | undefined} line
 */

const BOX_ERRORS = ["subscription_error", "name_error", "inventory_error", "store_error"];

/**
 * An empty payload clears a retained topic.
 * @type {<T>(map: Map<string, T>, key: string, value: T | null) => void}
 */
function setOrDelete(map, key, value) {
  if (value === null) map.delete(key);
  else map.set(key, value);
}

/** @type {(payload: string) => boolean | null} */
const readAvailability = (payload) => (payload === "online" || payload === "offline" ? payload === "online" : null);

/** @type {(agent: string, state: JsonObject) => Listing[]} */
function readListings(agent, state) {
  const lines = new Map(objectsIn(state.lines).flatMap((line) => stringsIn(line.signs).map((sign) => [sign, line])));
  /** @type {Map<string, Listing>} */
  const listings = new Map();
  for (const sign of stringsIn(state.signs)) {
    listings.set(sign, { sign, agent, groups: isObject(state.groups) ? [] : null, line: lines.get(sign) });
  }
  for (const [group, signs] of Object.entries(isObject(state.groups) ? state.groups : {})) {
    for (const sign of stringsIn(signs)) listings.get(sign)?.groups?.push(group);
  }
  return [...listings.values()];
}

/**
 * Null if the box does not say which groups the sign is in.
 * @type {(listing: Listing, target: Target) => boolean | null}
 */
function isIn(listing, { type, name }) {
  if (type === "sign") return listing.sign === name;
  return name === "all" || (listing.groups?.includes(name) ?? null);
}

class Fleet {
  /** While this is false, everything else here may be out of date. */
  isCurrent = false;
  /** @type {Map<string, boolean>} */
  #boxIsOnline = new Map();
  /** @type {Map<string, {state: JsonObject, listings: Listing[]}>} */
  #boxes = new Map();
  /** @type {Map<string, boolean>} */
  #signIsOnline = new Map();
  /** @type {Map<string, JsonObject>} */
  #signStates = new Map();
  /** @type {Map<string, Listing[]>} A sign has several only if boxes share its id. */
  #listings = new Map();

  /**
   * @param {string} sign
   * @param {string} leaf The topic's last level.
   * @param {string} payload
   */
  takeSignReport(sign, leaf, payload) {
    if (leaf === "availability") setOrDelete(this.#signIsOnline, sign, readAvailability(payload));
    else setOrDelete(this.#signStates, sign, parseObject(payload));
  }

  /**
   * @param {string} agent
   * @param {string} leaf
   * @param {string} payload
   * @returns {string[]} The signs that the box has, or had until now.
   */
  takeBoxReport(agent, leaf, payload) {
    const before = this.#boxes.get(agent)?.listings ?? [];
    if (leaf === "availability") {
      setOrDelete(this.#boxIsOnline, agent, readAvailability(payload));
      return before.map(({ sign }) => sign);
    }
    const state = parseObject(payload);
    const listings = state ? readListings(agent, state) : [];
    setOrDelete(this.#boxes, agent, state && { state, listings });
    for (const { sign } of before) {
      const others = this.#listingsOf(sign).filter((listing) => listing.agent !== agent);
      setOrDelete(this.#listings, sign, others.length > 0 ? others : null);
    }
    for (const listing of listings) this.#listings.set(listing.sign, [...this.#listingsOf(listing.sign), listing]);
    return [...before, ...listings].map(({ sign }) => sign);
  }

  get signs() {
    return [...this.#listings.keys()];
  }

  get agents() {
    return [...this.#boxes.keys()];
  }

  /** @param {string} agent */
  isOnline(agent) {
    return this.#boxIsOnline.get(agent) === true;
  }

  /**
   * The signs that are in the target, and those that may be.
   * @param {Target} target
   * @returns {{sign: string, agent: string, isCertain: boolean}[]}
   */
  members(target) {
    const listings = target.type === "sign" ? this.#listingsOf(target.name) : [...this.#listings.values()].flat();
    return listings
      .filter((listing) => isIn(listing, target) !== false)
      .map((listing) => ({ sign: listing.sign, agent: listing.agent, isCertain: isIn(listing, target) === true }));
  }

  /** @type {(target: Target, sign: string) => boolean} */
  hasSign(target, sign) {
    return this.#listingsOf(sign).some((listing) => isIn(listing, target));
  }

  /** @type {(target: Target, agent: string) => boolean} */
  hasSignOnBox(target, agent) {
    return this.#boxes.get(agent)?.listings.some((listing) => isIn(listing, target)) ?? false;
  }

  /** @type {(agent: string) => Problem[]} */
  boxProblems(agent) {
    if (!this.isOnline(agent)) {
      return [{ kind: "box_offline", cause: "the box is not connected to the broker", sign: null, agent }];
    }
    const state = this.#boxes.get(agent)?.state ?? {};
    return BOX_ERRORS.filter((kind) => state[kind]).map((kind) => ({ kind, cause: textOf(state[kind]), sign: null, agent }));
  }

  /** @type {(sign: string) => SignView} */
  view(sign) {
    const listings = this.#listingsOf(sign);
    const listing = listings.at(0);
    const state = this.#signStates.get(sign) ?? null;
    const [agent, groups] = [listing?.agent ?? null, listing?.groups ?? []];
    /** @type {SignView} */
    const unknown = { sign, agent, groups, availability: "unknown", text: null, problems: [], state };
    if (!listing || !this.isCurrent) return unknown;
    if (listings.length > 1) {
      const agents = listings.map((own) => own.agent).sort().join(" and ");
      return { ...unknown, problems: [{ kind: "duplicate_id", cause: `${agents} each have a sign with this id`, sign, agent: null }] };
    }
    const isOnline = this.#signIsOnline.get(sign);
    if (!this.isOnline(listing.agent) || isOnline === undefined) return unknown;
    // The `offline` that a clean stop leaves stays until the sign first answers, and is no fault. The first release
    // does not report problems, so there the two cannot be told apart.
    const reportsProblems = isObject(this.#boxes.get(listing.agent)?.state.sign_problems);
    if (!isOnline && reportsProblems && !state?.problem) return unknown;
    if (!isOnline) return { ...unknown, availability: "offline", problems: [whyOffline(listing, state)] };
    const problems = problemsIn(state ?? {}).map((problem) => ({ ...problem, sign, agent }));
    const text = isObject(state?.showing) ? textOf(state.showing.text) : null;
    return { ...unknown, availability: "online", text, problems };
  }

  /** What the editor offers to pick from. */
  catalog() {
    const signs = this.signs.sort().map((sign) => this.view(sign));
    const sizes = new Map([["all", signs.length]]);
    for (const group of signs.flatMap((view) => view.groups)) sizes.set(group, (sizes.get(group) ?? 0) + 1);
    return {
      signs: signs.map(({ sign, agent, availability }) => ({ name: sign, agent, availability })),
      groups: [...sizes.keys()].sort().map((name) => ({ name, signs: sizes.get(name) })),
    };
  }

  /** @param {string} sign */
  #listingsOf(sign) {
    return this.#listings.get(sign) ?? [];
  }
}

/** @type {(listing: Listing, state: JsonObject | null) => Problem} */
function whyOffline({ sign, agent, line }, state) {
  if (line?.open === false) {
    return { kind: "line_down", cause: textOf(line.error) || textOf(state?.last_error) || "its line is not open", sign, agent };
  }
  return { kind: "sign_offline", cause: textOf(state?.last_error) || "the sign does not answer", sign, agent };
}

/**
 * The problems that a sign can have while it answers, the gravest first.
 * @type {(state: JsonObject) => Pick<Problem, "kind" | "cause" | "name">[]}
 */
function problemsIn({ problem, hardware, data_problems: ofData }) {
  const isTakenOver = isObject(problem) && problem.kind === "taken_over";
  const faults = isObject(hardware) ? stringsIn(hardware.faults) : [];
  return [
    ...(isTakenOver ? [{ kind: "taken_over", cause: textOf(problem.cause) }] : []),
    ...faults.map((name) => ({ kind: "hardware_fault", cause: `the sign reports the fault \`${name}\``, name })),
    ...objectsIn(ofData).map(({ kind, name, cause }) => ({ kind: textOf(kind), cause: textOf(cause), name: textOf(name) })),
  ];
}

exports.Fleet = Fleet;
