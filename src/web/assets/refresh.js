// Keeps the page current, and holds what it has read and what it is changing. Nothing is asked for while the tab is hidden.

import { button, notice, reveal } from "./controls.js";
import { Component, h } from "./view.js";
import { cause } from "./words.js";

/** The least time between two rounds, however fast the wall is scrolled. */
const MIN_PAUSE_MS = 60;
/** The longest wait before a question that has failed is asked again. */
const RETRY_MS = 5000;

/** For each loop, a function that ends its wait for the next round. @type {Set<() => void>} */
const wakers = new Set();

/** Has the next round of every loop come at once. */
export function hurry() {
  for (const wake of wakers) wake();
}

/**
 * @param {() => Promise<unknown> | undefined} refresh
 * @param {() => number} interval In milliseconds.
 */
export async function repeat(refresh, interval) {
  const pause = (/** @type {number} */ time) => new Promise((resolve) => setTimeout(resolve, time));
  let wake = () => {};
  wakers.add(() => wake());
  for (;;) {
    const woken = new Promise((resolve) => (wake = () => resolve(null)));
    if (!document.hidden) await refresh();
    await pause(MIN_PAUSE_MS);
    await Promise.race([woken, pause(interval() - MIN_PAUSE_MS)]);
  }
}

/**
 * @template Answer
 * @typedef {{question: string, answer: Answer | null, error: string, at: number}} ReadingState
 */

/**
 * The latest answer to a question that is asked again and again. After a failure it keeps the answer that it had to
 * the same question, and the next success ends the error.
 * @template Answer
 * @extends {Component<ReadingState<Answer>>}
 */
export class Reading extends Component {
  constructor() {
    super({ question: "", answer: null, error: "", at: 0 });
  }

  /**
   * @param {string} question
   * @param {() => Promise<Answer>} ask
   * @param {number} lifetime An answer to the same question is good for this many milliseconds.
   */
  async refresh(question, ask, lifetime = 0) {
    const isSame = question === this.state.question;
    if (isSame && Date.now() < this.state.at + (this.state.error ? Math.min(lifetime, RETRY_MS) : lifetime)) return;
    try {
      this.update({ question, answer: await ask(), error: "", at: Date.now() });
    } catch (error) {
      this.update({ question, answer: isSame ? this.state.answer : null, error: cause(error), at: Date.now() });
    }
  }

  /** Has the next refresh ask, however recent the answer is. */
  expire() {
    this.update({ at: 0 });
  }

  errorView(lead = "This page is not current") {
    return this.state.error && notice("bad", `${lead}: ${this.state.error}`);
  }
}

/** @typedef {{running: string[], error: string}} ChangesState */

/**
 * The changes that a page has asked for. Each runs once at a time, and its error stays until the next change begins,
 * the user puts it away, or the user leaves the page.
 * @extends {Component<ChangesState>}
 */
export class Changes extends Component {
  constructor() {
    super({ running: [], error: "" });
  }

  /** @param {string} name */
  isRunning(name) {
    return this.state.running.includes(name);
  }

  /**
   * Returns whether it succeeded.
   * @param {string} name What the user asked for, such as "Withdraw spring".
   * @param {() => Promise<unknown>} change
   */
  async run(name, change) {
    if (this.isRunning(name)) return false;
    this.update({ running: [...this.state.running, name], error: "" });
    const error = await change().then(
      () => "",
      (failure) => `${name}: ${cause(failure)}`,
    );
    this.update({ running: this.state.running.filter((other) => other !== name), error: error || this.state.error });
    hurry();
    return !error;
  }

  /**
   * A small button that runs a change, after asking `question` if there is one.
   * @param {string} verb
   * @param {string} object
   * @param {() => Promise<unknown>} change
   * @param {string} [question]
   */
  button(verb, object, change, question) {
    const name = `${verb} ${object}`;
    const action = () => (!question || confirm(question)) && this.run(name, change);
    return button(verb, { class: "small", "aria-label": name, off: this.isRunning(name), action });
  }

  clearError() {
    if (this.state.error) this.update({ error: "" });
  }

  errorView() {
    const { error } = this.state;
    const putAway = h("button.small", { type: "button", onclick: () => this.clearError() }, "OK");
    return h("div", { role: "alert" }, error && h("div.row.failure", { after: reveal }, notice("bad", error), putAway));
  }
}
