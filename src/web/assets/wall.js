// The wall of signs, in sections. Only the rows in view exist, and only their signs are fetched, so its cost does
// not grow with the fleet. It is one stop for the Tab key, and the arrow keys move within it.

import { keyOf } from "./api.js";
import { Display } from "./display.js";
import { fill, make, mark } from "./dom.js";
import { SOURCES, age, availability, counted, evidence, isLost } from "./words.js";

/** @import { Overview, Pictured, Section, Sign } from "./api.js" */
/**
 * A section's heading, or one row of its cards. `first` counts signs through the whole wall.
 * @typedef {{top: number, first: number, count: number, heading?: Section}} Row
 */

/** In CSS pixels. The style sheet gives the same heights. */
const CARD_HEIGHT = 178;
const HEADING_HEIGHT = 26;
const GAP = 16;
const SPARE_HEIGHT = CARD_HEIGHT + GAP;

/** @param {Sign} sign */
function lastReply({ replies, state }) {
  if (!replies) return "";
  return state?.last_reply_at ? `replied ${age(state.last_reply_at)} ago` : "no reply yet";
}

class Card {
  display = new Display();
  #heading = make("span", "row");
  #status = make("span", "row");
  button = make("button", "card", this.display.element, this.#heading, this.#status);
  item = make("li", "", this.button);

  /**
   * @param {Sign} sign
   * @param {Pictured | undefined} pictured
   * @param {boolean} isLimited Its box sends no pictures.
   */
  update(sign, pictured, isLimited) {
    const showing = sign.state?.showing;
    const isAlert = showing?.source === "alert";
    this.button.dataset.sign = keyOf(sign);
    this.button.classList.toggle("offline", isLost(sign));
    this.button.classList.toggle("alerting", isAlert);
    const isBoxAway = sign.problem?.kind === "box_offline";
    this.display.show(pictured?.picture ?? null, isBoxAway ? `${sign.agent} cannot be heard` : isLimited ? "Its box sends no pictures" : "");
    const about = [lastReply(sign), sign.protocol, sign.picture_from_text && "drawn from the text"].filter(Boolean).join(" · ");
    fill(this.#heading, make("span", "name", sign.id), make("span", "grow muted", about), mark("light", availability(sign)));
    const words = showing ? [!isAlert && SOURCES[showing.source].label, showing.text.replaceAll("\n", " / ")] : [sign.port];
    const reported = sign.availability === "online" && showing ? showing.delivery : showing && "sent";
    const delivery = pictured ? pictured.delivery : isLimited || isBoxAway ? reported : undefined;
    fill(
      this.#status,
      isAlert && mark("badge", { label: "Alert", tone: "warn", meaning: SOURCES.alert.why }),
      make("span", "grow muted", words.filter(Boolean).join(" · ")),
      delivery !== undefined && mark("badge", evidence(sign, delivery)),
    );
  }
}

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
function headingParts({ name, signs, faults }) {
  const trouble = faults > 0 && mark("badge", { label: `${faults.toLocaleString("en")} with a problem`, tone: "bad", meaning: "See the list above." });
  return [make("h2", "", name || "No known group"), make("small", "", counted(signs, "sign")), trouble];
}

export class Wall {
  /** The signs in view, in order. @type {Sign[]} */
  visible = [];
  /** The signs that the next answer should have. */
  wanted = { offset: 0, limit: 24 };
  /** @type {Overview | null} */
  #overview = null;
  #hasHeadings = false;
  /** @type {Row[]} */
  #rows = [];
  #columns = 0;
  /** @type {Map<string, Card>} */
  #cards = new Map();
  /** @type {Map<string, HTMLElement>} */
  #headings = new Map();
  /** The place of the sign that the keyboard is on. */
  #current = 0;
  /** That sign gets the focus as soon as it has been fetched. */
  #isFocusPending = false;
  #list;
  #pictures;
  #onReveal;

  /**
   * @param {HTMLElement} list
   * @param {Map<string, Pictured>} pictures
   * @param {{open: (key: string) => void, reveal: () => void}} handlers `reveal` is told when more signs come into view.
   */
  constructor(list, pictures, { open, reveal }) {
    this.#list = list;
    this.#pictures = pictures;
    this.#onReveal = reveal;
    const cardAt = (/** @type {Event} */ { target }) => (target instanceof Element ? target.closest("button") : null);
    list.addEventListener("click", (event) => {
      const key = cardAt(event)?.dataset.sign;
      if (key) open(key);
    });
    list.addEventListener("focusin", (event) => (this.#current = Number(cardAt(event)?.dataset.place ?? this.#current)));
    list.addEventListener("keydown", (event) => this.#onKey(event));
    addEventListener("scroll", () => this.render(), { passive: true });
    addEventListener("resize", () => this.render());
  }

  /**
   * @param {Overview} overview
   * @param {boolean} hasHeadings
   */
  show(overview, hasHeadings) {
    this.#overview = overview;
    this.#hasHeadings = hasHeadings;
    this.#columns = 0;
    this.render();
  }

  /** The rows in view, and a spare one on either side. */
  #rowsInView() {
    const columns = getComputedStyle(this.#list).gridTemplateColumns.split(" ").length;
    if (columns !== this.#columns) {
      this.#columns = columns;
      this.#rows = layOut(this.#overview?.sections ?? [], columns, this.#hasHeadings);
    }
    const last = this.#rows.at(-1);
    this.#list.style.paddingTop = "0";
    this.#list.style.height = `${last ? last.top + CARD_HEIGHT : 0}px`;
    const top = -this.#list.getBoundingClientRect().top;
    return this.#rows.filter((row) => row.top + CARD_HEIGHT > top - SPARE_HEIGHT && row.top < Math.max(0, top + innerHeight) + SPARE_HEIGHT);
  }

  render() {
    const overview = this.#overview;
    if (!overview || !this.#list.checkVisibility()) return;
    const rows = this.#rowsInView();
    const [first, end] = [rows[0]?.first ?? 0, (rows.at(-1)?.first ?? 0) + (rows.at(-1)?.count ?? 0)];
    // A few more than are in view are asked for, so that a short scroll finds them there.
    const offset = Math.max(0, first - 2 * this.#columns);
    this.wanted = { offset, limit: Math.max(24, end - offset + 2 * this.#columns) };
    this.#list.style.paddingTop = `${rows[0]?.top ?? 0}px`;
    const before = this.visible.map(keyOf).join();
    this.#place(this.#itemsOf(rows, overview, Math.min(Math.max(this.#current, first), end - 1)));
    if (this.visible.length < end - first || this.visible.map(keyOf).join() !== before) this.#onReveal();
    const current = this.#list.querySelector(`[data-place="${this.#current}"]`);
    if (this.#isFocusPending && current instanceof HTMLElement) {
      this.#isFocusPending = false;
      current.focus({ preventScroll: true });
      current.scrollIntoView({ block: "nearest" });
    }
  }

  /**
   * Brings the headings and cards of these rows up to date, and returns them in order.
   * @param {Row[]} rows
   * @param {Overview} overview
   * @param {number} tabStop
   */
  #itemsOf(rows, overview, tabStop) {
    const items = [];
    const [cards, headings, limited] = [new Map(), new Map(), new Set(overview.limited_boxes)];
    this.visible = [];
    for (const { first, count, heading } of rows) {
      if (heading) {
        const item = this.#headings.get(heading.name) ?? Object.assign(make("li", "heading row"), { role: "presentation" });
        fill(item, ...headingParts(heading));
        headings.set(heading.name, item);
        items.push(item);
      }
      for (let place = first; place < first + count; place++) {
        const sign = overview.signs[place - overview.offset];
        if (!sign) {
          items.push(make("li", "pending"));
          continue;
        }
        // A sign in several groups has a card in each.
        let key = `${sign.id}@${sign.agent}`;
        while (cards.has(key)) key += "+";
        const card = this.#cards.get(key) ?? new Card();
        try {
          card.update(sign, this.#pictures.get(keyOf(sign)), limited.has(sign.agent));
        } catch {
          // A state that the page cannot read must not keep it from drawing the other signs.
          card.update({ ...sign, state: null }, undefined, limited.has(sign.agent));
        }
        card.button.tabIndex = place === tabStop ? 0 : -1;
        card.button.dataset.place = `${place}`;
        cards.set(key, card);
        items.push(card.item);
        this.visible.push(sign);
      }
    }
    for (const [key, card] of this.#cards) {
      if (!cards.has(key)) card.display.dispose();
    }
    [this.#cards, this.#headings] = [cards, headings];
    return items;
  }

  /**
   * An item that stays is not moved, so that it keeps the focus.
   * @param {HTMLElement[]} items
   */
  #place(items) {
    const staying = new Set(/** @type {Element[]} */ (items));
    for (const old of [...this.#list.children].filter((child) => !staying.has(child))) {
      if (old.contains(document.activeElement)) this.#list.focus({ preventScroll: true });
      old.remove();
    }
    for (const [index, item] of items.entries()) {
      if (this.#list.children[index] !== item) this.#list.insertBefore(item, this.#list.children[index] ?? null);
    }
  }

  /** @param {number} place */
  focus(place) {
    const row = this.#rows.find(({ first, count }) => first <= place && place < first + count);
    if (!row) return;
    this.#current = place;
    this.#isFocusPending = true;
    if (!this.#list.querySelector(`[data-place="${place}"]`)) scrollBy(0, this.#list.getBoundingClientRect().top + row.top - innerHeight / 2);
    this.render();
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const rows = this.#rows.filter((row) => row.count > 0);
    const at = rows.findLastIndex((row) => row.first <= this.#current);
    if (at < 0 || event.altKey || event.metaKey) return;
    const inRow = (/** @type {Row | undefined} */ row) => (row ? row.first + Math.min(this.#current - rows[at].first, row.count - 1) : this.#current);
    /** @type {Record<string, number | undefined>} */
    const moves = {
      ArrowLeft: this.#current - 1,
      ArrowRight: this.#current + 1,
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
