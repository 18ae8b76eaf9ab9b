// The small pieces that every page is made of.

import { h, redraw } from "./view.js";

/** @import { Child, Props, View } from "./view.js" */
/** @typedef {"good" | "bad" | "warn" | "info" | "plain"} Tone */
/** @typedef {{label: string, tone: Tone, meaning: string}} Mark */
/** A value, and the words for it. @typedef {[string, string]} Choice */

/** @type {(shape: "light" | "badge", mark: Mark) => View} */
export const mark = (shape, { label, tone, meaning }) => h(`span.${shape}.${tone}`, { title: meaning }, label);

/**
 * What the server's sentences quote in backticks is shown as code.
 * @param {string} text
 */
export const withCode = (text) => text.split(/`([^`]+)`/).map((piece, index) => (index % 2 ? h("code", piece) : piece));

/** @type {(tone: Tone, text: string) => View} */
export const notice = (tone, text) => h(`p.notice.${tone}`, withCode(text));

/** @type {(items: View[], none: string) => View} */
export const panelList = (items, none) => (items.length ? h("ul.list.panel", items) : h("p.empty", none));

/**
 * Leaves out the pairs that have no value.
 * @param {[string, Child][]} pairs
 */
export const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.map(([name, value]) => value && [h("dt", name), h("dd", value)]),
  );

/**
 * A control with its label above it. The control needs an id.
 * @param {string} label
 * @param {View} control
 * @param {{wide?: boolean, hint?: Child}} options
 */
export const field = (label, control, { wide, hint } = {}) =>
  h("div.field", { class: wide && "wide" }, h("label", { for: control.props.id }, label), control, hint);

/** @type {(change: (value: string) => void) => (event: Event) => void} */
export const withValue = (change) => (event) => change(/** @type {HTMLInputElement} */ (event.target).value);

/** @type {(id: string, value: string, change: (value: string) => void, props?: Props) => View} */
export const input = (id, value, change, props) =>
  h("input", { id, value, oninput: withValue(change), autocomplete: "off", ...props });

/** @param {Choice[]} choices */
export const options = (choices) => choices.map(([value, label]) => h("option", { key: value, value }, label));

/**
 * A value that is not among the choices is offered as well, so that a select never misstates what it holds.
 * @type {(id: string, value: string, change: (value: string) => void, choices: Choice[], props?: Props) => View}
 */
export function select(id, value, change, choices, props) {
  const isOffered = choices.some(([offered]) => offered === value);
  return h(
    "select",
    { id, value, oninput: withValue(change), ...props },
    options(isOffered ? choices : [...choices, [value, value]]),
  );
}

/** @type {(label: string, checked: boolean, change: (checked: boolean) => void, props?: Props) => View} */
export const checkbox = (label, checked, change, props) =>
  h("label.check", h("input", { type: "checkbox", checked, onchange: () => change(!checked), ...props }), label);

/**
 * A row of radio buttons.
 * @param {{id: string, label: string}} group
 * @param {string} chosen
 * @param {(value: string) => void} change
 * @param {[string, Child][]} choices
 */
export function segments({ id, label }, chosen, change, choices) {
  const radio = (/** @type {string} */ value) =>
    h("input", { type: "radio", name: id, value, checked: value === chosen, onchange: () => change(value) });
  return h(
    "div.segments.wide",
    { id, role: "radiogroup", "aria-label": label },
    choices.map(([value, words]) => h("label", { key: value }, radio(value), words)),
  );
}

/**
 * A button that changes something. It ignores the second click of a double click. Unlike a `disabled` button, one
 * that is `off` keeps the focus. Without an `action` it submits its form.
 * @param {Child} label
 * @param {Props & {action?: () => unknown, off?: boolean}} props
 */
export function button(label, { action, off, ...props }) {
  /** @param {MouseEvent} event */
  function onclick(event) {
    if (off || event.detail > 1) event.preventDefault();
    else action?.();
  }
  return h(
    "button",
    { type: action ? "button" : "submit", "aria-disabled": String(Boolean(off)), onclick, ...props },
    label,
  );
}

/** @type {(submit: (form: HTMLFormElement) => unknown) => (event: Event) => void} */
export const submitting = (submit) => (event) => {
  event.preventDefault();
  submit(/** @type {HTMLFormElement} */ (event.target));
};

/** @param {() => void} close */
export const closeButton = (close) => h("button.close", { type: "button", "aria-label": "Close", onclick: close }, "×");

/**
 * A modal dialog, which is open while it has content. Its heading has the id `ID-title`.
 * @param {Props & {id: string, close?: () => void}} props Without `close`, the user cannot close it.
 * @param {Child} content
 */
export function dialog({ close, ...props }, content) {
  /** @param {HTMLDialogElement} element */
  function after(element) {
    if (content && !element.open) element.showModal();
    if (!content && element.open) element.close();
  }
  /** The event comes late, and the dialog may be open again by then. @param {Event} event */
  function onclose({ target }) {
    if (content && target instanceof HTMLDialogElement && !target.open) (close ?? redraw)();
  }
  return h(
    "dialog",
    { "aria-labelledby": `${props.id}-title`, closedby: !close && "none", oncancel: close, onclose, after, ...props },
    content,
  );
}

/** The elements that `reveal` has scrolled to. */
const revealed = new WeakSet();

/**
 * An `after` that scrolls to an element once, when it appears.
 * @param {HTMLElement} element
 */
export function reveal(element) {
  if (!revealed.has(element)) element.scrollIntoView({ block: "nearest" });
  revealed.add(element);
}

/** @type {Choice[]} */
const LIFETIMES = [
  ["", "Until ended"],
  ["5m", "5 min"],
  ["1h", "1 h"],
  ["4h", "4 h"],
  ["1d", "1 day"],
];

/**
 * A duration that can be typed, with the usual ones a tap away. An empty one means until it is ended,
 * unless `otherEnd` says what else ends it.
 * @type {(id: string, value: string, change: (value: string) => void, otherEnd?: string) => Child}
 */
export function lifetime(id, value, change, otherEnd) {
  const chosen = value === "never" ? "" : value;
  const shortcuts = LIFETIMES.filter(([length]) => length || !otherEnd).map(([length, label]) =>
    h("button", { type: "button", "aria-pressed": String(length === chosen), onclick: () => change(length) }, label),
  );
  const control = input(id, value, change, { placeholder: otherEnd ?? "Until ended", title: "Such as 90s or 1h30m" });
  return h("div.lifetime.wide", field("Lifetime", control), h("div.segments", shortcuts));
}
