// The first page: the problems, the filters and the wall. The server does the filtering.

import { call } from "./api.js";
import { input, segments, select, withCode } from "./controls.js";
import { Problems } from "./problems.js";
import { hurry } from "./refresh.js";
import { Component, h } from "./view.js";
import { Wall } from "./wall.js";
import { counted, whyNoSigns } from "./words.js";

/** @import { Overview } from "./api.js" */
/** @import { Pictures } from "./card.js" */
/** @import { Choice } from "./controls.js" */
/** @typedef {Record<"search" | "group" | "protocol" | "filter" | "by", string>} Choices */

/** With no more signs than this, a phone shows no search and no filters. */
const FEW_SIGNS = 8;
/** @type {Choice[]} */
const FILTERS = [
  ["all", "All"],
  ["alerts", "Alerts"],
  ["offline", "Offline"],
  ["unknown", "Unknown"],
  ["mute", "Cannot reply"],
];
/** @type {Choice[]} */
const GROUPINGS = [
  ["agent", "By box"],
  ["group", "By group"],
  ["none", "By name"],
];

/** @type {(all: string, tallies: [string, number][]) => Choice[]} */
export const oneOrAll = (all, tallies) => [["", all], ...tallies.map(([name]) => /** @type {Choice} */ ([name, name]))];

/** @typedef {{choices: Choices, answered: Choices | null, wantsFirstMatch: boolean}} SignsPageState */

/**
 * `answered` has the choices that the wall on the page answers. `wantsFirstMatch` says that Enter was pressed in the
 * search field before its answer had come.
 * @extends {Component<SignsPageState>}
 */
export class SignsPage extends Component {
  wall = new Wall();
  #problems = new Problems();

  /** @param {boolean} isHub */
  constructor(isHub) {
    super({
      choices: { search: "", group: "", protocol: "", filter: "all", by: isHub ? "agent" : "none" },
      answered: null,
      wantsFirstMatch: false,
    });
  }

  /** @returns {Promise<Overview>} */
  fetchOverview() {
    const [{ choices }, { offset, limit }] = [this.state, this.wall.wanted];
    return call(`wall?${new URLSearchParams(choices)}&offset=${offset}&limit=${limit}`).then(
      (/** @type {Overview} */ overview) => {
        this.update({ answered: choices });
        this.wall.update({ overview, hasHeadings: choices.by !== "none" });
        if (this.state.wantsFirstMatch) this.#goToFirstMatch();
        return overview;
      },
    );
  }

  #goToFirstMatch() {
    const isAnswered = this.state.answered === this.state.choices;
    this.update({ wantsFirstMatch: !isAnswered });
    if (isAnswered) this.wall.focus(0);
  }

  /** @type {(name: keyof Choices) => (value: string) => void} */
  #choose = (name) => (value) => {
    this.update({ choices: { ...this.state.choices, [name]: value } });
    hurry();
  };

  /** The sign that the user has searched for and gone to, if it is the only match. */
  get singledOut() {
    const { overview } = this.wall.state;
    const isOnCard = document.activeElement?.matches(".card");
    return isOnCard && this.state.choices.search && overview?.counts.all === 1 ? overview.signs[0] : undefined;
  }

  /**
   * @param {Overview} overview
   * @param {Pictures} pictures
   */
  view(overview, pictures) {
    const { agent, total, boxes, counts } = overview;
    const shown = counts[this.state.choices.filter];
    const onBoxes = agent.hub ? ` on ${boxes.toLocaleString("en")} ${boxes === 1 ? "box" : "boxes"}` : "";
    return h(
      "div#page-signs",
      { class: total <= FEW_SIGNS && "few" },
      this.#problems.view(overview),
      this.#toolbar(overview),
      h(
        "p.caption",
        h(
          "span#count",
          { role: "status" },
          (shown < total ? `${shown.toLocaleString("en")} of ` : "") + counted(total, "sign") + onBoxes,
        ),
        h("span", "Pictures are simulated from the bytes sent. Fonts and speeds are approximate."),
      ),
      this.wall.view(pictures),
      shown === 0 && h("p#empty.empty", total ? "No sign matches." : withCode(whyNoSigns(overview))),
    );
  }

  /** @param {Overview} overview */
  #toolbar({ agent, counts, groups, protocols }) {
    const { search, group, protocol, filter, by } = this.state.choices;
    const onkeydown = (/** @type {KeyboardEvent} */ event) => {
      if (event.key !== "ArrowDown" && event.key !== "Enter") return;
      event.preventDefault();
      this.#goToFirstMatch();
    };
    const searchProps = {
      type: "search",
      placeholder: "Search signs, text or ports",
      "aria-label": "Search",
      "aria-keyshortcuts": "/",
      onkeydown,
    };
    const filters = FILTERS.filter(([name]) => agent.hub || name !== "unknown");
    return h(
      "search.toolbar",
      h(
        "div.search",
        input("search", search, this.#choose("search"), searchProps),
        h("kbd", { "aria-hidden": "true" }, "/"),
      ),
      segments(
        { id: "filters", label: "Show" },
        filter,
        this.#choose("filter"),
        filters.map(([name, label]) => [name, [`${label} `, h("b", counts[name].toLocaleString("en"))]]),
      ),
      select("group", group, this.#choose("group"), oneOrAll("All groups", groups), { "aria-label": "Group" }),
      select("protocol", protocol, this.#choose("protocol"), oneOrAll("All protocols", protocols), {
        "aria-label": "Protocol",
      }),
      agent.hub && select("grouping", by, this.#choose("by"), GROUPINGS, { "aria-label": "Arrange" }),
    );
  }
}
