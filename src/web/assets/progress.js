// How far a campaign has come, in all and on each sign.

import { mark } from "./controls.js";
import { h } from "./view.js";
import { hasNoDayLeft } from "./when.js";
import { dotted, serverNow, whyHidden } from "./words.js";

/** @import { Campaign, Progress } from "./api.js" */
/** @import { Mark } from "./controls.js" */

/** @type {Record<string, Mark>} */
export const OUTCOMES = {
  confirmed: { label: "confirmed", tone: "good", meaning: "The sign replied that it arrived." },
  sent: { label: "sent", tone: "info", meaning: "Every byte went out, but this sign gives no reply." },
  accepted: {
    label: "kept for later",
    tone: "plain",
    meaning: "Its box has it, and it has not been due or had its turn yet.",
  },
  deferred: { label: "waiting for the sign", tone: "warn", meaning: "Its box has it, and the sign is offline." },
  waiting: { label: "waiting for the box", tone: "warn", meaning: "Its box does not have it yet." },
  failed: { label: "failed", tone: "bad", meaning: "The sign rejected it, or its box is online and has not taken it." },
  ended: { label: "ended", tone: "plain", meaning: "It has been replaced or removed on the sign, or has expired." },
};

/**
 * What a campaign is doing on a sign at this moment. A status says only how far it has come.
 * @type {Record<string, Mark>}
 */
const VISIBILITIES = {
  showing: { label: "showing now", tone: "good", meaning: "It is on the sign, alone or in its turn." },
  outranked: {
    label: "outranked now",
    tone: "warn",
    meaning: "The sign has it, and shows something of a higher rank.",
  },
  not_due: { label: "not due now", tone: "plain", meaning: "Its time has not come, or is over." },
  unknown: { label: "unknown now", tone: "plain", meaning: "The sign or its box is offline, or does not have it." },
};

/**
 * @param {Record<string, Mark>} looks
 * @param {Record<string, number>} counts
 */
function tallies(looks, counts) {
  return Object.entries(looks)
    .filter(([key]) => counts[key])
    .map(([key, look]) => mark("badge", { ...look, label: `${counts[key].toLocaleString("en")} ${look.label}` }));
}

/** @param {Campaign} campaign */
export const isRunning = ({ payload, kind }) => payload !== null && kind !== "command";

/** @type {Mark} */
const NEVER = {
  label: "will never show",
  tone: "warn",
  meaning: "Its box has it, but its dates, days and lifetime leave it no day.",
};

/**
 * A message that has no later is not kept for later.
 * @param {Campaign} campaign
 * @returns {Record<string, Mark>}
 */
function outcomesOf({ payload, ends_at: endsAt }) {
  const isHopeless = payload?.when && hasNoDayLeft(payload.when, serverNow(), endsAt ? Date.parse(endsAt) : Infinity);
  return isHopeless ? { ...OUTCOMES, accepted: NEVER } : OUTCOMES;
}

/** @param {Campaign} campaign */
export function talliesView(campaign) {
  const badges = [
    ...tallies(outcomesOf(campaign), campaign.counts),
    ...(isRunning(campaign) ? tallies(VISIBILITIES, campaign.now_counts) : []),
  ];
  return h("div.row.tallies", badges, badges.length === 0 && h("small", "No sign has it."));
}

/**
 * A cause is either one of an ack's reasons, or a sentence that may quote a user's text.
 * @param {string | null} cause
 */
export const causeInWords = (cause) => (cause?.includes(" ") ? cause : cause?.replaceAll("_", " "));

/**
 * @param {Progress} progress
 * @param {Campaign} campaign
 */
export function progressItem({ sign, agent, status, cause, now, hidden_by: hiddenBy }, campaign) {
  const about = dotted([`on ${agent}`, hiddenBy ? whyHidden(hiddenBy) : causeInWords(cause)]);
  const visibility = isRunning(campaign) && status !== "ended" && mark("badge", VISIBILITIES[now]);
  return h(
    "li.row.progress",
    { key: `${sign}@${agent}` },
    h("span.wrap", h("a", { href: `#${sign}` }, sign), " ", h("small", about)),
    h("span.row.actions", mark("badge", outcomesOf(campaign)[status]), visibility),
  );
}
