// The JSON API, and the shapes of its answers. Paths are relative, so a proxy may serve the console below a prefix.

import { askToSignIn, currentToken } from "./session.js";

/** @import { Ack as SignAck, AgentState, Delivery, Source, State } from "./reports.js" */

/**
 * @typedef {object} Sign
 * @property {string} id
 * @property {string} agent
 * @property {string} protocol
 * @property {string} port
 * @property {number | null} address
 * @property {string[]} groups
 * @property {boolean} replies
 * @property {boolean} picture_from_text
 * @property {"online" | "offline" | "unknown" | null} availability
 * @property {Problem | null} problem
 * @property {State | null} state
 */
/** @typedef {{kind: string, cause: string, since: string}} Problem */
/** @typedef {{name: string, version: string, hub: boolean, broker_connected: boolean, inventory_error: string | null, store_error: string | null}} Agent */
/** @typedef {{name: string | null, role: "viewer" | "editor" | "admin", groups: string[] | null, max_priority: number, alerts: boolean}} User */
/** @typedef {{name: string, signs: number, faults: number}} Section */
/**
 * The answer of `/api/wall`.
 * @typedef {object} Overview
 * @property {Agent} agent
 * @property {User} user
 * @property {string} now
 * @property {number} total
 * @property {number} boxes
 * @property {Record<string, number>} counts
 * @property {[string, number][]} groups
 * @property {[string, number][]} protocols
 * @property {number} problem_count
 * @property {(Problem & {agent: string, sign: string | null, signs: number, silenced: boolean})[]} problems
 * @property {boolean} notifies
 * @property {string[]} limited_boxes
 * @property {Section[]} sections
 * @property {number} offset
 * @property {Sign[]} signs
 */
/** @typedef {{name: string, availability: "online" | "offline" | "unknown", since: string, version: string | null, signs: number, problems: Problem[], missing: string | null, state: AgentState | null}} Box */
/** @typedef {{sign: string, agent: string, status: string, cause: string | null, at: string, now: string, hidden_by: string | null}} Progress */
/** @typedef {{path: string, kind: "message" | "alert" | "command", name: string, author: string | null, at: string, payload: Record<string, unknown> | null, counts: Record<string, number>, now_counts: Record<string, number>, signs: Progress[]}} Campaign */
/** @typedef {{id: number, sign?: string, agent?: string, group?: string, reason: string, author: string | null, since: string, until: string}} Silence */
/** @typedef {{id: number, at: string, user: string | null, address: string, action: string, target: string, payload: string, outcome: string, cause: string | null, effect: string | null, acks: Record<string, number>, count: number, last_at: string | null}} AuditEntry */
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
/**
 * A sign's own ack, or the one that the hub gives for a sign whose box is offline.
 * @typedef {Omit<SignAck, "status" | "reason"> & {status: SignAck["status"] | "waiting", reason?: SignAck["reason"] | "box_offline"}} Ack
 */
/** @typedef {{acks: Ack[], error?: string}} Answers */
/** @typedef {{direction: "to_sign" | "from_sign", at: string, length: number, text: string, hex: string}} Frame */
/** @typedef {{memory_writes: number, lifetime_writes: number, writes_available: number | null, max_writes_per_day: number | null}} Wear */
/** @typedef {Sign & {wear: Wear, acks: Ack[], frames: Frame[], missing: string | null}} Detail */
/** @typedef {{name: string, source: Source, text: string}} Shown */
/** @typedef {Shown & {priority: number, due: boolean, hidden_by?: string | null}} Entry */
/** @typedef {{timezone: string, entries: Entry[], periods: {from: string, shows: Shown[], brightness?: number | null}[]}} Schedule */
/** @typedef {{signs: string[], protocol: string, picture_from_text: boolean, reason: string | null, error: string | null, warnings: string[], memory_writes: number, picture: Picture}} Preview */
/** @typedef {{previews: Preview[], not_previewed: string[], unreachable: string[], showing_alert: string[]}} Previews */

const READ_TIMEOUT_MS = 15_000;

/**
 * Fetches a path below `api/`, and has the user sign in if that is needed. A `body` makes it a POST.
 * @param {string} path
 * @param {string} [body]
 */
export async function fetchSignedIn(path, body) {
  for (;;) {
    const token = currentToken();
    const response = await fetch(`api/${path}`, {
      ...(body === undefined ? { signal: AbortSignal.timeout(READ_TIMEOUT_MS) } : { method: "POST", body }),
      headers: token ? { authorization: `Bearer ${token}` } : {},
    }).catch(() => Promise.reject(new Error("the server cannot be reached")));
    if (response.status !== 401) return response;
    // Another request may have had the user sign in meanwhile.
    if (token === currentToken()) await askToSignIn();
  }
}

/**
 * Returns the JSON of an answer. Acks are an answer even if they are rejections; any other refusal is thrown.
 * @template Answer
 * @param {string} path
 * @param {string} [body]
 * @returns {Promise<Answer>}
 */
export async function call(path, body) {
  const response = await fetchSignedIn(path, body);
  const answer = await response.json().catch(() => null);
  if (answer && (response.ok || answer.acks)) return answer;
  throw new Error(answer?.error ?? `the answer has status ${response.status} and is not signfleet's`);
}

/**
 * How the address and `/api/pictures` name a sign. The box is needed only if two boxes have the id.
 * @param {Pick<Sign, "id" | "agent" | "problem">} sign
 */
export const keyOf = ({ id, agent, problem }) => (problem?.kind === "duplicate_id" ? `${id}@${agent}` : id);
