// The words and colours for each state. They never claim more than the wire showed.

/** @import { Ack, Overview, Sign, User } from "./api.js" */
/** @import { Delivery, Source } from "./reports.js" */
/** @import { Mark, Tone } from "./controls.js" */

/**
 * @param {Sign} sign
 * @returns {Mark}
 */
export function availability({ availability, replies, problem }) {
  if (problem?.kind === "duplicate_id")
    return {
      label: "Duplicate id",
      tone: "bad",
      meaning: "Two boxes have this id, so its reports cannot be told apart.",
    };
  if (availability === "unknown")
    return { label: "Unknown", tone: "warn", meaning: "Its box cannot be heard, so nothing is known of the sign now." };
  if (availability === null)
    return { label: "Connecting", tone: "plain", meaning: "There is no evidence either way yet." };
  if (replies) {
    return availability === "online"
      ? { label: "Online", tone: "good", meaning: "The sign answers." }
      : { label: "Offline", tone: "bad", meaning: "The sign does not answer, or its line is down." };
  }
  return availability === "online"
    ? {
        label: "Line open",
        tone: "plain",
        meaning: "This sign cannot reply, so all that is known is that its line is open.",
      }
    : { label: "Line down", tone: "bad", meaning: "Its port or connection cannot be opened." };
}

/**
 * @param {Sign} sign
 * @param {Delivery | null} delivery
 * @returns {Mark}
 */
export function evidence(sign, delivery) {
  const hindered = hindrance(sign);
  if (hindered) return hindered;
  if (delivery === null)
    return { label: "Nothing sent", tone: "plain", meaning: "The sign shows whatever it did before." };
  if (isLost(sign)) {
    return {
      label: "Last delivered",
      tone: "plain",
      meaning: "This was delivered last. What the sign shows now is not known.",
    };
  }
  return delivery === "confirmed"
    ? { label: "✓ Confirmed", tone: "good", meaning: "The sign replied that these bytes arrived." }
    : { label: "Sent", tone: "info", meaning: "These bytes went out. No reply has confirmed them." };
}

/**
 * What keeps every message off the face of a sign that answers, if anything does.
 * @param {Sign} sign
 * @returns {Mark | null}
 */
export function hindrance({ availability, state }) {
  if (availability !== "online") return null;
  if (state?.problem?.kind === "taken_over")
    return { label: "Taken over", tone: "bad", meaning: "The sign reports that it shows someone else's message." };
  return state?.hardware?.faults?.includes("critical_temperature")
    ? { label: "Dark", tone: "bad", meaning: "The sign reports that it has switched its face off because of heat." }
    : null;
}

/**
 * Whether what the sign shows now is not known.
 * @param {Sign} sign
 */
export const isLost = ({ availability }) => availability === "offline" || availability === "unknown";

/** @type {Record<string, string>} */
export const PROBLEMS = {
  box_offline: "Box offline",
  duplicate_id: "Duplicate id",
  line_down: "Line down",
  sign_offline: "Sign offline",
  taken_over: "Taken over",
  hardware_fault: "Hardware fault",
  out_of_step: "Out of step",
  subscription_error: "Topics refused",
  name_error: "Duplicate box name",
  inventory_error: "Inventory not in force",
  store_error: "Store error",
  notify_failed: "Notification failed",
  variable_stale: "Stale variable",
  calendar_ended: "Calendar ended",
};

/**
 * Whether to offer a user the editing or removal of a message. The server has the last word.
 * @param {User} user
 * @param {string} kind
 * @param {string | null | undefined} author
 */
export const mayChange = (user, kind, author) =>
  user.role === "admin" || (user.role === "editor" && author === user.name && (kind !== "alert" || user.alerts));

/** @type {Record<Source, {label: string, why: string}>} */
export const SOURCES = {
  alert: { label: "Alert", why: "An alert outranks everything else until it ends or is dismissed." },
  broker_lost: {
    label: "Broker lost",
    why: "The broker has been away for longer than the inventory allows, and there is no alert.",
  },
  message: {
    label: "Message",
    why: "It was sent as a request, it is due, and nothing that is due has a higher priority.",
  },
  playlist: {
    label: "Playlist",
    why: "It is in the sign's playlist, it is due, and nothing that is due has a higher priority.",
  },
  fallback: { label: "Fallback", why: "Nothing else is due, so the sign shows its fallback." },
  blank: { label: "Blank", why: "Nothing is due, and the sign has no fallback." },
  manual: { label: "Manual", why: "A command handed the display to an operator, until resume or the next message." },
};

/** @type {Record<string, [Tone, string]>} */
const STATUSES = {
  waiting: ["warn", "Its box is offline. This waits for the box to return."],
  confirmed: ["good", "The sign replied that it arrived."],
  sent: ["info", "Every byte went out, but this sign gives no reply."],
  unchanged: ["plain", "The sign has this already, so nothing was sent."],
  accepted: ["plain", "It is kept, with nothing to send now."],
  deferred: ["warn", "It is kept, and is delivered when the sign returns."],
  removed: ["plain", "It was removed."],
  superseded: ["plain", "A newer request replaced it."],
  expired: ["warn", "Its time ran out before it was sent."],
  failed: ["bad", "It did not get through."],
  rejected: ["bad", "It is not valid, and nothing changed."],
};

/** @param {Ack} ack */
export function verdict({ status, reason }) {
  const [tone, meaning] = STATUSES[status] ?? ["plain", ""];
  return { label: reason ? `${status}: ${reason.replaceAll("_", " ")}` : status, tone, meaning };
}

/**
 * What to call an entry of a sign. The fallback, and an alert that was sent without a name, are named after their kind.
 * @param {Source} source
 * @param {string} name
 */
export const entryName = (source, name) =>
  name === source ? SOURCES[source].label : `${SOURCES[source].label} ${name}`;

/**
 * A box says what hides a message in the words of its payload, such as `when: sat 09:00-13:00`.
 * @param {string} hiddenBy
 */
export function whyHidden(hiddenBy) {
  if (hiddenBy === "expires_at has passed") return "its time has passed";
  if (!hiddenBy.startsWith("when: ")) return `hidden by ${hiddenBy}`;
  // An older box spells out a window that lasts all day.
  return `due only ${hiddenBy
    .slice("when: ".length)
    .replace(/(daily )?00:00-00:00 ?/g, "")
    .trim()}`;
}

/**
 * Joins the parts that are present.
 * @param {unknown[]} parts
 */
export const dotted = (parts) => parts.filter(Boolean).join(" · ");

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @param {string[]} ids */
export const few = (ids) =>
  ids.slice(0, 3).join(", ") + (ids.length > 3 ? ` and ${(ids.length - 3).toLocaleString("en")} more` : "");

/**
 * In the browser's time zone, with the date unless it is today.
 * @param {string} stamp
 */
export function moment(stamp) {
  const at = new Date(stamp);
  const dateStyle = at.toDateString() === new Date().toDateString() ? undefined : "medium";
  return at.toLocaleString(undefined, { dateStyle, timeStyle: "medium", hourCycle: "h23" });
}

/** How far the server's clock is ahead of the browser's. */
let clockOffset = 0;

/** @param {string} serverTime */
export function followServerClock(serverTime) {
  clockOffset = Date.parse(serverTime) - Date.now();
}

export const serverNow = () => Date.now() + clockOffset;

/**
 * The time since an instant, such as `40 s` or `3 h`, in its largest unit.
 * @param {string} stamp
 */
export function age(stamp) {
  const seconds = Math.max(0, (serverNow() - Date.parse(stamp)) / 1000);
  if (seconds < 60) return `${Math.floor(seconds)} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/**
 * Each sentence from the server starts in lower case, so that it can follow a colon. Only a plain word gets a capital,
 * and never a file's name, a key before a colon, or one of `names`.
 * @param {string} text
 * @param {...(string | null)} names Of the box or the sign that the sentence is about.
 */
export function sentence(text, ...names) {
  const word = /^([a-z]+) /.exec(text)?.[1];
  const start = word && !names.includes(word) ? text.charAt(0).toUpperCase() + text.slice(1) : text;
  return /[.?!]$/.test(start) ? start : `${start}.`;
}

/** @param {unknown} error */
export const cause = (error) => (error instanceof Error ? error.message : String(error));

/** @param {Record<string, unknown>} payload */
export const textOf = ({ text, markup, command, table }) =>
  String(text ?? markup ?? command ?? (table ? "A table" : "An image"));

/**
 * Why a user has no sign to see or to send to.
 * @param {Overview} overview
 */
export function whyNoSigns({ agent, user }) {
  if (user.groups) {
    const groups = `${user.groups.length === 1 ? "group" : "groups"} ${user.groups.join(", ")}`;
    return `No sign is in your ${groups}. Ask an admin to check your \`groups\` for a misspelling, and that the signs' box has connected.`;
  }
  return agent.hub
    ? "There are no signs to show. An agent's signs appear here once it has connected to this hub's broker."
    : "This agent has no signs to show. Add some to fleet.yaml, and they appear here.";
}
