// The agent's JSON API, and the token that it may ask for. Paths are relative, so a proxy may serve
// the console below a prefix.

import { find } from "./dom.js";

/** @typedef {"alert" | "broker_lost" | "message" | "playlist" | "fallback" | "blank" | "manual"} Source */
/** @typedef {"confirmed" | "sent"} Delivery */
/** @typedef {{name: string, names: string[], text: string, source: Source, delivery: Delivery, since: string}} Showing */
/** @typedef {{name: string, source: Source, priority: number, group: string | null, expires_at: string | null}} Kept */
/**
 * @typedef {object} State
 * @property {Showing | null} showing
 * @property {Kept[]} messages
 * @property {string | null} last_reply_at
 * @property {string | null} clock_synced_at
 * @property {string | null} last_error
 */
/**
 * @typedef {object} Sign
 * @property {string} id
 * @property {string} protocol
 * @property {string} port
 * @property {number | null} address
 * @property {string[]} groups
 * @property {boolean} replies
 * @property {"online" | "offline" | null} availability
 * @property {State | null} state
 */
/** @typedef {{name: string, version: string, broker_connected: boolean, inventory_error: string | null, store_error: string | null}} Agent */
/** @typedef {{agent: Agent, cursor: string, complete: boolean, signs: Sign[]}} Listing */
/**
 * @typedef {object} Picture
 * @property {"led" | "lcd"} panel
 * @property {number} width
 * @property {number} height
 * @property {string} text
 * @property {{color: string, blinks: boolean}[]} inks
 * @property {{scrolls: boolean, rows: string[]}[]} slides
 */
/** @typedef {{version: string, delivery: Delivery | null, picture?: Picture}} Pictured */
/** @typedef {{sign: string, kind: string, name: string | null, status: string, reason?: string, error?: string, elapsed_ms: number, warnings: string[], persisted: boolean, at: string}} Ack */
/** @typedef {{acks: Ack[], error?: string}} Answers */
/** @typedef {{direction: "to_sign" | "from_sign", at: string, length: number, text: string, hex: string}} Frame */
/** @typedef {{memory_writes: number, lifetime_writes: number, writes_available: number | null, max_writes_per_day: number | null}} Wear */
/** @typedef {Sign & {wear: Wear, acks: Ack[], frames: Frame[]}} Detail */
/** @typedef {{name: string, source: Source, text: string}} Shown */
/** @typedef {Shown & {priority: number, due: boolean}} Entry */
/** @typedef {{timezone: string, entries: Entry[], periods: {from: string, shows: Shown[]}[]}} Schedule */
/** @typedef {{signs: string[], protocol: string, reason: string | null, error: string | null, warnings: string[], memory_writes: number, picture: Picture}} Preview */
/** @typedef {{previews: Preview[], not_previewed: string[]}} Previews */

const TOKEN = "signfleet-token";
const READ_PATIENCE_MS = 10_000;

/** @type {Promise<void> | null} */
let asking = null;

/** However many requests are refused, the question is asked once. */
function askForToken() {
  asking ??= new Promise((resolve) => {
    const [dialog, input] = [find("login", HTMLDialogElement), find("login-token", HTMLInputElement)];
    find("login-error", HTMLElement).hidden = !sessionStorage.getItem(TOKEN);
    find("login-form", HTMLFormElement).onsubmit = (event) => {
      event.preventDefault();
      // A header holds bytes, so a token beyond ASCII goes as its UTF-8.
      sessionStorage.setItem(TOKEN, String.fromCharCode(...new TextEncoder().encode(input.value.trim())));
      dialog.close();
    };
    dialog.onclose = () => {
      input.value = "";
      asking = null;
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

/**
 * A `body` makes it a POST. A rejection comes as acks, like any other answer; the rest is thrown.
 * @template Answer
 * @param {string} path
 * @param {string} [body]
 * @returns {Promise<Answer>}
 */
export async function call(path, body) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN);
    const response = await fetch(`api/${path}`, {
      ...(body === undefined ? { signal: AbortSignal.timeout(READ_PATIENCE_MS) } : { method: "POST", body }),
      headers: token ? { authorization: `Bearer ${token}` } : {},
    }).catch(() => Promise.reject(new Error("the agent cannot be reached")));
    if (response.status === 401) {
      if (token === sessionStorage.getItem(TOKEN)) await askForToken();
      continue;
    }
    const answer = await response.json().catch(() => null);
    if (answer && (response.ok || answer.acks)) return answer;
    throw new Error(answer?.error ?? `the answer has status ${response.status} and is not the agent's`);
  }
}
