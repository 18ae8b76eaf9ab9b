// The sections of a sign's view: why it shows what it does, what comes next, its hardware, its wear, its connection and its frames.

import { facts, mark } from "./controls.js";
import { h } from "./view.js";
import { SOURCES, age, availability, counted, entryName, hindrance, isLost, moment } from "./words.js";

/** @import { Detail, Entry, Frame, Schedule, Wear } from "./api.js" */
/** @import { Mark } from "./controls.js" */
/** @import { HardwareState } from "./reports.js" */
/** @import { View } from "./view.js" */

/** @type {(items: View[], none: string) => View} */
export const list = (items, none) => (items.length ? h("ul.list", items) : h("p.muted", none));

/** @type {(text: string, value: number, max: number) => View} */
const gauge = (text, value, max) => h("div", text, h("progress", { max, value, "aria-label": text }));

/**
 * @param {Detail} sign
 * @param {Schedule} schedule
 */
export function why(sign, { periods }) {
  const showing = sign.state?.showing;
  if (!showing) return [h("p.muted", "Nothing has been delivered to this sign yet.")];
  const hindered = hindrance(sign);
  if (hindered)
    return [
      facts([
        ["Text", showing.text],
        ["Since", moment(showing.since)],
        ["Reason", hindered.meaning],
      ]),
    ];
  const turns = showing.source === "manual" ? 1 : (periods[0]?.shows.length ?? 1);
  const reason = isLost(sign)
    ? "This was the last to be delivered before the sign was lost."
    : SOURCES[showing.source].why;
  return [
    facts([
      ["Showing", entryName(showing.source, showing.names.join(", "))],
      ["Text", showing.text],
      ["Since", moment(showing.since)],
      ["Reason", reason + (turns > 1 && !isLost(sign) ? ` ${turns} messages take turns.` : "")],
    ]),
  ];
}

/**
 * @param {Entry} entry
 * @param {Detail} sign
 * @param {Schedule} schedule
 * @returns {Mark}
 */
export function entryMark(entry, { state }, { periods }) {
  if (state?.showing?.source === entry.source && state.showing.names.includes(entry.name)) {
    return { label: "Showing", tone: "info", meaning: "It was the last to be delivered." };
  }
  if (periods[0]?.shows.some(({ name, source }) => name === entry.name && source === entry.source)) {
    return { label: "Waiting", tone: "plain", meaning: "It is due, and has not had its turn." };
  }
  if (!periods.length)
    return { label: "Kept", tone: "plain", meaning: "Its box last reported that the sign keeps it." };
  if (!entry.due)
    return {
      label: "Not due",
      tone: "plain",
      meaning: "Now is outside its hours or dates, or its condition is not met.",
    };
  if (periods[0]?.brightness === 0)
    return { label: "Blanked", tone: "plain", meaning: "The sign's brightness is 0 at this hour." };
  return ["fallback", "broker_lost"].includes(entry.source)
    ? { label: "In reserve", tone: "plain", meaning: "It shows only when it is needed." }
    : { label: "Outranked", tone: "warn", meaning: "An alert or a higher priority comes first." };
}

/** A box lists no more than this many. */
const MOST_PERIODS = 500;

/**
 * The times are the sign's own, whatever the browser's zone.
 * @param {Schedule} schedule
 */
export function upcoming({ periods, timezone }) {
  if (!periods.length) return [h("p.muted", "Only the box knows this, and it cannot be asked.")];
  const items = periods.map(({ from, shows, brightness }, index) => {
    const day = new Date(from.slice(0, 10)).toLocaleDateString(undefined, { weekday: "short", timeZone: "UTC" });
    const texts = shows.map((shown) => shown.text || SOURCES[shown.source].label).join(" · ");
    const level = typeof brightness === "number" && h("small", `brightness ${brightness}%`);
    return h(
      "li.row",
      h("time", index ? `${day} ${from.slice(11, 16)}` : "Now"),
      h("span.grow", texts || "Left as it is"),
      level,
    );
  });
  return [
    h(
      "small",
      periods.length > 1
        ? `${periods.length < MOST_PERIODS ? "The next 7 days" : `The next ${MOST_PERIODS} changes`}, in ${timezone} time.`
        : "No change in the next 7 days.",
    ),
    list(items, ""),
  ];
}

/** @param {HardwareState} hardware */
export function hardwareFacts({ faults = [], temperatures, brightness }) {
  const readings = Object.entries(temperatures ?? {}).map(
    ([place, range]) => range && `${place} ${range.min === range.max ? "" : `${range.min} to `}${range.max} °C`,
  );
  return facts([
    ["Faults", faults.map((fault) => fault.replaceAll("_", " ")).join(", ") || "None reported"],
    ["Temperature", readings.join(", ")],
    ["Brightness", typeof brightness === "number" && `${brightness}%`],
  ]);
}

/** @param {Wear} wear */
export function wearFacts({
  memory_writes: writes,
  lifetime_writes: lifetime,
  writes_available: left,
  max_writes_per_day: daily,
}) {
  return facts([
    [
      "Memory writes",
      gauge(`${writes.toLocaleString("en")} of about ${lifetime.toLocaleString("en")}`, writes, lifetime),
    ],
    [
      "Daily budget",
      left === null
        ? "Unlimited"
        : daily === null
          ? `${counted(left, "write")} left`
          : gauge(`${left} of ${counted(daily, "write")} left`, left, daily),
    ],
  ]);
}

/** @param {Detail} sign */
export function connection(sign) {
  const { state } = sign;
  return facts([
    ["Availability", availability(sign).meaning],
    ["Box", sign.agent],
    ["Protocol", sign.protocol + (sign.address === null ? "" : `, address ${sign.address}`)],
    ["Port", h("code", sign.port)],
    ["Groups", sign.groups.join(", ")],
    [
      "Last reply",
      sign.replies &&
        (state?.last_reply_at
          ? `${age(state.last_reply_at)} ago, at ${moment(state.last_reply_at)}`
          : "None since its agent started"),
    ],
    ["Clock set", state?.clock_synced_at && moment(state.clock_synced_at)],
    ["Last error", state?.last_error],
  ]);
}

/** @param {Frame} frame */
export function frameItem({ direction, at, length, text, hex }) {
  /** @type {Mark} */
  const way =
    direction === "to_sign"
      ? { label: "Out", tone: "info", meaning: "To the sign" }
      : { label: "In", tone: "good", meaning: "From the sign" };
  const omitted = length - hex.length / 2;
  const bytes = h("code.wrap", text, omitted > 0 && h("span.muted", ` and ${counted(omitted, "byte")} more`));
  return h("li.row.top", h("time", moment(at)), bytes, mark("badge", way));
}
