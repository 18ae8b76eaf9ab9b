// The JSON API, and the shapes of its answers. Paths are relative, so a proxy may serve the console below a prefix.

import { session } from "./session.js";
import { few } from "./words.js";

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
/**
 * @typedef {object} User
 * @property {string | null} name
 * @property {"viewer" | "editor" | "admin"} role
 * @property {string[] | null} groups
 * @property {number} max_priority
 * @property {boolean} alerts
 * @property {string[] | null} forms If it has any, they are all that it may post.
 * @property {"password" | "token" | "proxy" | null} signed_in_by
 * @property {string | null} login The name as a sign-in proxy gave it.
 */
/** @typedef {{kind: "alert" | "scene", name: string, title: string, signs: number, end: string | null, may_end: boolean, paths: string[]}} Standing */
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
 * @property {Standing[]} standing
 * @property {Section[]} sections
 * @property {number} offset
 * @property {Sign[]} signs
 */
/** @typedef {{name: string, availability: "online" | "offline" | "unknown", since: string, version: string | null, signs: number, problems: Problem[], missing: string | null, state: AgentState | null}} Box */
/** @typedef {{sign: string, agent: string, status: string, cause: string | null, at: string, now: string, hidden_by: string | null}} Progress */
/** @typedef {{path: string, kind: "message" | "alert" | "command", name: string, author: string | null, at: string, revision: number, ends_at: string | null, payload: Record<string, unknown> | null, counts: Record<string, number>, now_counts: Record<string, number>, signs: Progress[]}} Campaign */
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

/** The server gives a report a minute. @param {string} path */
const readTimeoutMs = (path) => (/^(plays|uptime|audit)/.test(path) ? 65_000 : 15_000);

export class Failure extends Error {
  /**
   * @param {string} message
   * @param {number} status It is 0 if no answer came.
   */
  constructor(message, status) {
    super(message);
    this.status = status;
    /** The server declined, and so has done nothing. After any other failure, a change may have been made. */
    this.isRefusal = status >= 400 && status < 500;
  }
}

/**
 * Fetches a path below `api/`. A `body` makes it a POST. A request that finds its session ended is never repeated,
 * since someone else may sign in next.
 * @param {string} path
 * @param {string} [body]
 * @param {Record<string, string>} [headers]
 */
async function request(path, body, headers) {
  const { number, status } = session.state;
  const ended = new Failure("your session had ended, so nothing was done", 401);
  if (status !== "open") throw ended;
  const response = await fetch(`api/${path}`, {
    ...(body === undefined ? { signal: AbortSignal.timeout(readTimeoutMs(path)) } : { method: "POST", body }),
    headers: { ...headers, ...session.headers },
    redirect: "manual",
  }).catch(() =>
    Promise.reject(
      new Failure(body === undefined ? "the server cannot be reached" : "no answer came from the server", 0),
    ),
  );
  // The console never redirects, and refuses only in JSON. A sign-in proxy does either when its own session has ended.
  const isJson = response.headers.get("content-type")?.includes("json");
  const isFromProxy = response.type === "opaqueredirect" || ([401, 403].includes(response.status) && !isJson);
  if (!isFromProxy && response.status !== 401) return response;
  if (number === session.state.number) session.end(isFromProxy ? "ended_at_proxy" : "signed_out");
  throw ended;
}

/** @type {(response: Response, answer: {error?: string} | null) => Failure} */
const failureOf = ({ status }, answer) =>
  new Failure(answer?.error ?? `the answer has status ${status} and is not signfleet's`, status);

/**
 * Returns the JSON of an answer. Acks are an answer even if they are rejections; any other refusal is thrown.
 * @template Answer
 * @param {string} path
 * @param {string} [body]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<Answer>}
 */
export async function call(path, body, headers) {
  const response = await request(path, body, headers);
  const answer = await response.json().catch(() => null);
  if (answer && (response.ok || answer.acks)) return answer;
  throw failureOf(response, answer);
}

/**
 * Takes off a message, an alert or a scene, and throws if any sign has refused.
 * @param {string} path
 */
export async function takeOff(path) {
  /** @type {Answers} */
  const { acks, error } = await call(path, "");
  const refusals = acks.filter(({ status }) => status === "rejected" || status === "failed");
  if (refusals.length) {
    const [{ error: reason, status }] = refusals;
    throw new Error(
      `it was ${status === "failed" ? "not carried out" : "rejected"} on ${few(refusals.map(({ sign }) => sign))}: ${reason ?? status}`,
    );
  }
  if (error) throw new Error(error);
}

/**
 * Saves a CSV under the name that the server gives it. A plain link would not carry the user's token.
 * @param {string} path
 */
export async function download(path) {
  const response = await request(path);
  if (!response.ok) throw failureOf(response, await response.json().catch(() => null));
  const link = document.createElement("a");
  link.download = /filename="([^"]+)"/.exec(response.headers.get("content-disposition") ?? "")?.[1] ?? "report.csv";
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  URL.revokeObjectURL(link.href);
}

/** The server limits how many requests a user has in progress, and a browser how many go to one host. */
const AT_ONCE = 4;

/**
 * Works through the items a few at a time. One that fails does not keep the rest from being tried.
 * @template Item, Result
 * @param {Item[]} items
 * @param {(item: Item) => Promise<Result>} work
 */
export async function forAll(items, work) {
  /** @type {PromiseSettledResult<Result>[]} */
  const results = [];
  for (let first = 0; first < items.length; first += AT_ONCE) {
    results.push(...(await Promise.allSettled(items.slice(first, first + AT_ONCE).map(work))));
  }
  return results.map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
}

/**
 * How the address and `/api/pictures` name a sign. The box is needed only if two boxes have the id.
 * @param {Pick<Sign, "id" | "agent" | "problem">} sign
 */
export const keyOf = ({ id, agent, problem }) => (problem?.kind === "duplicate_id" ? `${id}@${agent}` : id);
