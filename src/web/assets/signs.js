// The first page: the problems, the filters and the wall. The server does the filtering.

import { call, keyOf } from "./api.js";
import { fill, find } from "./dom.js";
import { showProblems } from "./problems.js";
import { Wall } from "./wall.js";
import { counted } from "./words.js";

/** @import { Overview, Pictured } from "./api.js" */

const PICTURES_AT_ONCE = 100;
/** With no more signs than this, a phone shows no search and no filters. */
const FEW_SIGNS = 8;

/**
 * @param {HTMLSelectElement} select
 * @param {string} all
 * @param {[string, number][]} tallies
 */
function offer(select, all, tallies) {
  const [chosen, names] = [select.value, tallies.map(([name]) => name)];
  fill(select, new Option(all, ""), ...names.map((name) => new Option(name)));
  select.value = names.includes(chosen) ? chosen : "";
}

export class SignsPage {
  /** By the key of each sign. @type {Map<string, Pictured>} */
  pictures = new Map();
  search = find("search", HTMLInputElement);
  #group = find("group", HTMLSelectElement);
  #protocol = find("protocol", HTMLSelectElement);
  #grouping = find("grouping", HTMLSelectElement);
  #filters = [...find("filters", HTMLElement).querySelectorAll("input")];
  /** The choices that the wall on the page answers. */
  #shownChoices = "";
  /** Enter was pressed in the search field before its answer had come. */
  #wantsFirstMatch = false;
  #wall;

  /** @param {() => void} hurry Asks for the next refresh to come at once. */
  constructor(hurry) {
    this.#wall = new Wall(find("wall", HTMLElement), this.pictures, { open: (key) => (location.hash = key), reveal: hurry });
    for (const control of [this.search, this.#group, this.#protocol, this.#grouping, ...this.#filters]) control.addEventListener("input", hurry);
    this.search.addEventListener("keydown", (event) => {
      if (event.key !== "ArrowDown" && event.key !== "Enter") return;
      event.preventDefault();
      this.#wantsFirstMatch = this.#choices() !== this.#shownChoices;
      if (!this.#wantsFirstMatch) this.#wall.focus(0);
    });
  }

  #choices() {
    const filter = this.#filters.find((input) => input.checked)?.value ?? "all";
    const by = this.#grouping.hidden ? "none" : this.#grouping.value;
    return `${new URLSearchParams({ search: this.search.value, group: this.#group.value, protocol: this.#protocol.value, filter, by })}`;
  }

  /**
   * Where a new message goes unless its author chooses otherwise: to the only sign in view, or to the chosen group.
   * @returns {string | undefined}
   */
  get likelyTarget() {
    const [only, ...others] = this.#wall.visible;
    if (only && !others.length) return `signs/${only.id}`;
    return this.#group.value ? `groups/${this.#group.value}` : undefined;
  }

  /** @returns {Promise<Overview>} */
  async refresh() {
    const [choices, { offset, limit }] = [this.#choices(), this.#wall.wanted];
    /** @type {Overview} */
    const overview = await call(`wall?${choices}&offset=${offset}&limit=${limit}`);
    // Only the first answer tells that this is a hub, whose wall is arranged by box.
    if (overview.agent.hub && this.#grouping.hidden) {
      this.#grouping.hidden = find("filter-unknown", HTMLElement).hidden = false;
      return this.refresh();
    }
    this.#shownChoices = choices;
    showProblems(overview);
    this.#showCounts(overview);
    this.#wall.show(overview, !choices.endsWith("by=none"));
    if (this.#wantsFirstMatch && choices === this.#choices()) {
      this.#wantsFirstMatch = false;
      this.#wall.focus(0);
    }
    return overview;
  }

  /** @param {Overview} overview */
  #showCounts({ agent, total, boxes, counts, groups, protocols }) {
    find("page-signs", HTMLElement).classList.toggle("few", total <= FEW_SIGNS);
    offer(this.#group, "All groups", groups);
    offer(this.#protocol, "All protocols", protocols);
    for (const input of this.#filters) {
      if (input.nextElementSibling) fill(input.nextElementSibling, counts[input.value].toLocaleString("en"));
    }
    const shown = counts[this.#filters.find((input) => input.checked)?.value ?? "all"];
    const onBoxes = agent.hub ? ` on ${boxes.toLocaleString("en")} ${boxes === 1 ? "box" : "boxes"}` : "";
    fill(find("count", HTMLElement), (shown < total ? `${shown.toLocaleString("en")} of ` : "") + counted(total, "sign") + onBoxes);
    const none = agent.hub
      ? "There are no signs to show. An agent's signs appear here once it has connected to this hub's broker."
      : "This agent has no signs to show. Add some to fleet.yaml, and they appear here.";
    const empty = find("empty", HTMLElement);
    empty.hidden = shown > 0;
    fill(empty, total ? "No sign matches." : none);
  }

  /**
   * Asks for the pictures of the signs in view, and of no others.
   * @param {string} openKey The sign in the drawer, if there is one.
   */
  async refreshPictures(openKey) {
    const inView = find("page-signs", HTMLElement).hidden ? [] : this.#wall.visible.map(keyOf);
    const wanted = new Set([openKey, ...inView].filter(Boolean));
    for (const key of this.pictures.keys()) {
      if (!wanted.has(key)) this.pictures.delete(key);
    }
    for (const queue = [...wanted]; queue.length; ) {
      const keys = queue.splice(0, PICTURES_AT_ONCE);
      /** @type {Record<string, Pictured>} */
      const answer = await call(`pictures?signs=${keys.map((key) => `${key}:${this.pictures.get(key)?.version ?? ""}`).join(",")}`);
      for (const key of keys) {
        if (Object.hasOwn(answer, key)) this.pictures.set(key, { ...this.pictures.get(key), ...answer[key] });
        else this.pictures.delete(key);
      }
    }
    this.#wall.render();
  }
}
