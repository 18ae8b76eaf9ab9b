// The wall of signs. Only the rows in view exist, so its cost does not grow with the fleet. It is one
// stop for the Tab key, and the arrow keys move within it.

import { Display } from "./display.js";
import { fill, make, mark } from "./dom.js";
import { SOURCES, availability, evidence } from "./words.js";

/** @import { Pictured, Sign } from "./api.js" */

const SPARE_ROWS = 1;

class Card {
  display = new Display();
  #heading = make("span", "row");
  #status = make("span", "row");
  button = make("button", "card", this.display.element, this.#heading, this.#status);
  item = make("li", "", this.button);
  /** @type {[Sign?, Pictured?]} */
  #shown = [];

  /**
   * @param {Sign} sign
   * @param {Pictured | undefined} pictured
   */
  update(sign, pictured) {
    if (this.#shown[0] === sign && this.#shown[1] === pictured) return;
    this.#shown = [sign, pictured];
    const showing = sign.state?.showing;
    const isAlert = showing?.source === "alert";
    this.button.dataset.sign = sign.id;
    this.button.classList.toggle("offline", sign.availability === "offline");
    this.button.classList.toggle("alerting", isAlert);
    this.display.show(pictured?.picture ?? null);
    fill(this.#heading, make("span", "name", sign.id), make("span", "grow muted", sign.protocol), mark("light", availability(sign)));
    const words = showing ? [!isAlert && SOURCES[showing.source].label, showing.text.replaceAll("\n", " / ")] : [sign.port];
    fill(
      this.#status,
      isAlert && mark("badge", { label: "Alert", tone: "warn", meaning: SOURCES.alert.why }),
      make("span", "grow muted", words.filter(Boolean).join(" · ")),
      pictured && mark("badge", evidence(sign, pictured.delivery)),
    );
  }
}

export class Wall {
  /** @type {Sign[]} */
  #signs = [];
  /** @type {Map<string, Card>} */
  #cards = new Map();
  /** The sign that the keyboard is on. */
  #current = "";
  #list;
  #pictures;
  #onReveal;

  /**
   * @param {HTMLElement} list
   * @param {Map<string, Pictured>} pictures
   * @param {{open: (id: string) => void, reveal: () => void}} handlers `reveal` is told when more signs come into view.
   */
  constructor(list, pictures, { open, reveal }) {
    this.#list = list;
    this.#pictures = pictures;
    this.#onReveal = reveal;
    const signAt = (/** @type {Event} */ { target }) => (target instanceof Element && target.closest("button")?.dataset.sign) || "";
    list.addEventListener("click", (event) => signAt(event) && open(signAt(event)));
    list.addEventListener("focusin", (event) => (this.#current = signAt(event) || this.#current));
    list.addEventListener("keydown", (event) => this.#onKey(event));
    addEventListener("scroll", () => this.render(), { passive: true });
    addEventListener("resize", () => this.render());
  }

  get visible() {
    return [...this.#cards.keys()];
  }

  /** @param {Sign[]} signs */
  show(signs) {
    this.#signs = signs;
    this.render();
  }

  #grid() {
    const style = getComputedStyle(this.#list);
    const gap = parseFloat(style.rowGap);
    return { columns: style.gridTemplateColumns.split(" ").length, pitch: parseFloat(style.gridAutoRows) + gap, gap };
  }

  render() {
    const list = this.#list;
    const { columns, pitch, gap } = this.#grid();
    const rows = Math.ceil(this.#signs.length / columns);
    list.style.paddingTop = "0";
    list.style.height = `${Math.max(0, rows * pitch - gap)}px`;
    const top = -list.getBoundingClientRect().top;
    const first = Math.max(0, Math.floor(top / pitch) - SPARE_ROWS);
    const end = Math.max(first, Math.ceil((top + innerHeight) / pitch) + SPARE_ROWS);
    list.style.paddingTop = `${first * pitch}px`;
    const inView = this.#signs.slice(first * columns, end * columns);
    const ids = new Set(inView.map((sign) => sign.id));
    for (const [id, card] of this.#cards) {
      if (ids.has(id)) continue;
      if (card.button === document.activeElement) list.focus({ preventScroll: true });
      card.display.dispose();
      card.item.remove();
      this.#cards.delete(id);
    }
    const kept = this.#cards.size;
    const stop = ids.has(this.#current) ? this.#current : inView[0]?.id;
    // The signs are always in one order, so a card that stays is never moved, and keeps its focus.
    for (const [index, sign] of inView.entries()) {
      const card = this.#cards.get(sign.id) ?? new Card();
      if (!card.item.isConnected) list.insertBefore(card.item, list.children[index] ?? null);
      this.#cards.set(sign.id, card);
      card.button.tabIndex = sign.id === stop ? 0 : -1;
      Object.assign(card.item, { ariaPosInSet: `${first * columns + index + 1}`, ariaSetSize: `${this.#signs.length}` });
      card.update(sign, this.#pictures.get(sign.id));
    }
    if (this.#cards.size > kept) this.#onReveal();
  }

  /** @param {number} index */
  focus(index) {
    const sign = this.#signs[index];
    if (!sign) return;
    this.#current = sign.id;
    if (!this.#cards.has(sign.id)) {
      const { columns, pitch } = this.#grid();
      scrollBy(0, this.#list.getBoundingClientRect().top + Math.floor(index / columns) * pitch - innerHeight / 2);
    }
    this.render();
    const button = this.#cards.get(sign.id)?.button;
    button?.focus({ preventScroll: true });
    button?.scrollIntoView({ block: "nearest" });
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const { columns } = this.#grid();
    const at = this.#signs.findIndex((sign) => sign.id === this.#current);
    /** @type {Record<string, number | undefined>} */
    const moves = { ArrowLeft: at - 1, ArrowRight: at + 1, ArrowUp: at - columns, ArrowDown: at + columns, Home: 0, End: this.#signs.length - 1 };
    const next = moves[event.key];
    if (next === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    this.focus(next);
  }
}
