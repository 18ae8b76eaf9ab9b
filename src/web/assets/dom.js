// The only ways in which the console builds its page. Strings become text nodes, never HTML, and the
// content security policy refuses the other way.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {"good" | "bad" | "warn" | "info" | "plain"} Tone */
/** @typedef {{label: string, tone: Tone, meaning: string}} Mark */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...Child} children
 */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return element;
}

/**
 * @template {HTMLElement} Kind
 * @param {string} id
 * @param {new () => Kind} kind
 */
export function find(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`the page has no ${kind.name} #${id}`);
  return element;
}

/**
 * Replaces the children only if they differ, so that a refresh disturbs no focus, selection or screen reader.
 * @param {Element} parent
 * @param {...Child} children
 */
export function fill(parent, ...children) {
  const fresh = [...make("div", "", ...children).childNodes];
  const same = fresh.length === parent.childNodes.length && fresh.every((node, at) => node.isEqualNode(parent.childNodes[at]));
  if (!same) parent.replaceChildren(...fresh);
}

/**
 * @param {"light" | "badge"} shape
 * @param {Mark} mark
 */
export function mark(shape, { label, tone, meaning }) {
  return Object.assign(make("span", `${shape} ${tone}`, label), { title: meaning });
}

/**
 * What the server's sentences quote in backticks is shown as code.
 * @param {string} text
 */
export const withCode = (text) => text.split(/`([^`]+)`/).map((piece, index) => (index % 2 ? make("code", "", piece) : piece));

/**
 * @param {Tone} tone
 * @param {string} text
 */
export const notice = (tone, text) => make("p", `notice ${tone}`, ...withCode(text));

/**
 * Finds a dialog, and has its close button and a click on its backdrop close it.
 * @param {string} id
 */
export function findDialog(id) {
  const dialog = find(id, HTMLDialogElement);
  dialog.querySelector("[data-close]")?.addEventListener("click", () => dialog.close());
  dialog.addEventListener("mousedown", (event) => event.target === dialog && dialog.close());
  return dialog;
}
