// The wall of signs, in sections. Only the rows in view exist, and only their signs are fetched, so its cost does
// not grow with the fleet. It is one stop for the Tab key, and the arrow keys move within it.

import { keyOf } from "./api.js";
import { cardContent } from "./card.js";
import { mark } from "./controls.js";
import { hurry } from "./refresh.js";
import { Component, h } from "./view.js";
import { counted, isLost } from "./words.js";

/** @import { Overview, Section } from "./api.js" */
/** @import { Pictures } from "./card.js" */
/**
 * A section's heading, or one row of its cards. `first` counts signs through the whole wall.
 * @typedef {{top: number, first: number, count: number, heading?: Section}} Row
 */
/**
 * @typedef {object} WallState
 * @property {Overview | null} overview
 * @property {boolean} hasHeadings
 * @property {number} columns
 * @property {number} top Where the screen starts, measured from the top of the wall.
 * @property {number} height The screen's.
 * @property {number} current The place of the sign that the keyboard is on.
 * @property {boolean} isFocusPending That sign gets the focus as soon as it has been fetched.
 */

/** In CSS pixels. The style sheet gives the same heights. */
const CARD_HEIGHT = 178;
const HEADING_HEIGHT = 26;
const GAP = 16;
const SPARE_HEIGHT = CARD_HEIGHT + GAP;
/** A shorter scroll than this draws nothing. */
const SCROLL_STEP = 32;

/**
 * @param {Section[]} sections
 * @param {number} columns
 * @param {boolean} hasHeadings
 * @returns {Row[]}
 */
function layOut(sections, columns, hasHeadings) {
  const rows = [];
  let [top, first] = [0, 0];
  for (const section of sections) {
    if (hasHeadings) {
      rows.push({ top, first, count: 0, heading: section });
      top += HEADING_HEIGHT + GAP;
    }
    for (let left = section.signs; left > 0; left -= columns) {
      const count = Math.min(left, columns);
      rows.push({ top, first, count });
      top += CARD_HEIGHT + GAP;
      first += count;
    }
  }
  return rows;
}

/** @param {Section} section */
function headingItem({ name, signs, faults }) {
  const trouble =
    faults > 0 &&
    mark("badge", {
      label: `${faults.toLocaleString("en")} with a problem`,
      tone: "bad",
      meaning: "See the list above.",
    });
  return h(
    "li.heading.row",
    { key: `heading ${name}` },
    h("h2", name || "No known group"),
    h("small", counted(signs, "sign")),
    trouble,
  );
}

/** @extends {Component<WallState>} */
export class Wall extends Component {
  /** @type {HTMLElement | null} */
  #list = null;
  /** Worked out from the state, when the sections or the columns change. @type {Row[]} */
  #rows = [];

  constructor() {
    super({
      overview: null,
      hasHeadings: false,
      columns: 1,
      top: 0,
      height: innerHeight,
      current: 0,
      isFocusPending: false,
    });
  }

  /** @param {Partial<WallState>} changes */
  update(changes) {
    const before = this.visible.map(keyOf).join();
    super.update(changes);
    const { overview, columns, hasHeadings } = this.state;
    if (changes.overview || changes.columns) this.#rows = layOut(overview?.sections ?? [], columns, hasHeadings);
    const { first, end } = this.#inView();
    if (this.visible.length < end - first || this.visible.map(keyOf).join() !== before) hurry();
  }

  /** The rows in view with a spare one on either side, and the places of their signs. */
  #inView() {
    const { top, height } = this.state;
    const rows = this.#rows.filter(
      (row) => row.top + CARD_HEIGHT > top - SPARE_HEIGHT && row.top < Math.max(0, top + height) + SPARE_HEIGHT,
    );
    const last = rows.at(-1);
    return { rows, first: rows[0]?.first ?? 0, end: last ? last.first + last.count : 0 };
  }

  /** The signs in view, in order. */
  get visible() {
    const [{ overview }, { first, end }] = [this.state, this.#inView()];
    return overview?.signs.slice(Math.max(0, first - overview.offset), Math.max(0, end - overview.offset)) ?? [];
  }

  /** The signs that the next answer should have: a few more than are in view, so that a short scroll finds them there. */
  get wanted() {
    const [{ first, end }, spare] = [this.#inView(), 2 * this.state.columns];
    const offset = Math.max(0, first - spare);
    return { offset, limit: Math.max(24, end - offset + spare) };
  }

  /** Finds out which part of the wall is on the screen. */
  measure() {
    if (!this.#list?.isConnected) return;
    const columns = getComputedStyle(this.#list).gridTemplateColumns.split(" ").length;
    const top = Math.round(-this.#list.getBoundingClientRect().top / SCROLL_STEP) * SCROLL_STEP;
    if (columns !== this.state.columns) this.update({ columns });
    if (top !== this.state.top || innerHeight !== this.state.height) this.update({ top, height: innerHeight });
  }

  /** @param {Pictures} pictures */
  view(pictures) {
    const { rows, first, end } = this.#inView();
    const tabStop = Math.min(Math.max(this.state.current, first), end - 1);
    const items = rows.flatMap((row) =>
      row.heading
        ? [headingItem(row.heading)]
        : Array.from({ length: row.count }, (_, index) => this.#item(row.first + index, tabStop, pictures)),
    );
    const last = this.#rows.at(-1);
    const style = { height: `${last ? last.top + CARD_HEIGHT : 0}px`, paddingTop: `${rows[0]?.top ?? 0}px` };
    const onkeydown = (/** @type {KeyboardEvent} */ event) => this.#onKey(event);
    const after = (/** @type {HTMLElement} */ list) => this.#drawn(list);
    return h("ul#wall.wall", { "aria-label": "Signs", tabindex: -1, style, onkeydown, after }, items);
  }

  /**
   * @param {number} place
   * @param {number} tabStop
   * @param {Pictures} pictures
   */
  #item(place, tabStop, pictures) {
    const { overview } = this.state;
    const sign = overview?.signs[place - overview.offset];
    if (!sign) return h("li.pending", { key: place });
    const props = {
      class: [isLost(sign) && "offline", sign.state?.showing?.source === "alert" && "alerting"]
        .filter(Boolean)
        .join(" "),
      "data-sign": keyOf(sign),
      "data-place": place,
      tabindex: place === tabStop ? 0 : -1,
      onclick: () => (location.hash = keyOf(sign)),
      onfocus: () => this.update({ current: place }),
    };
    const content = cardContent(sign, pictures.of(keyOf(sign)), overview.limited_boxes.includes(sign.agent));
    return h("li", { key: `${sign.id}@${sign.agent}` }, h("button.card", props, content));
  }

  /** @param {HTMLElement} list */
  #drawn(list) {
    this.#list = list;
    const current = list.querySelector(`[data-place="${this.state.current}"]`);
    if (this.state.isFocusPending && current instanceof HTMLElement) {
      this.update({ isFocusPending: false });
      current.focus({ preventScroll: true });
      current.scrollIntoView({ block: "nearest" });
    }
    this.measure();
  }

  /** @param {number} place */
  focus(place) {
    const row = this.#rows.find(({ first, count }) => first <= place && place < first + count);
    if (!row || !this.#list) return;
    if (!this.#list.querySelector(`[data-place="${place}"]`))
      scrollBy(0, this.#list.getBoundingClientRect().top + row.top - innerHeight / 2);
    this.update({ current: place, isFocusPending: true });
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const { current } = this.state;
    const rows = this.#rows.filter((row) => row.count > 0);
    const at = rows.findLastIndex((row) => row.first <= current);
    if (at < 0 || event.altKey || event.metaKey) return;
    const inRow = (/** @type {Row | undefined} */ row) =>
      row ? row.first + Math.min(current - rows[at].first, row.count - 1) : current;
    /** @type {Record<string, number | undefined>} */
    const moves = {
      ArrowLeft: current - 1,
      ArrowRight: current + 1,
      ArrowUp: inRow(rows[at - 1]),
      ArrowDown: inRow(rows[at + 1]),
      Home: 0,
      End: rows[rows.length - 1].first + rows[rows.length - 1].count - 1,
    };
    const next = moves[event.key];
    if (next === undefined) return;
    event.preventDefault();
    this.focus(next);
  }
}
