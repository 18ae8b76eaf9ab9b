// The proof of play: the totals, a chart of them by day, and each sign's.

import { chartView } from "./chart.js";
import { facts, mark } from "./controls.js";
import { MAX_ROWS, ReportPage, availabilityChart, exactSeconds } from "./report-page.js";
import { h } from "./view.js";
import { counted, dotted } from "./words.js";

/** @import { Completeness, Days, Total } from "./report-page.js" */
/** @typedef {Total & {sign: string, name: string, agent?: string, source: string, author: string | null}} Row */

/** The kinds of evidence. They are never added together. */
const KINDS = [
  {
    label: "Confirmed",
    look: "good",
    delivery: "confirmed",
    estimated: false,
    meaning: "The sign answered that it had it.",
  },
  {
    label: "Confirmed, estimated",
    look: "good hatched",
    delivery: "confirmed",
    estimated: true,
    meaning: "The sign confirmed it, and rotated it by itself.",
  },
  {
    label: "Sent",
    look: "info",
    delivery: "sent",
    estimated: false,
    meaning: "It was written to the line, and nothing confirmed it.",
  },
  {
    label: "Sent, estimated",
    look: "info hatched",
    delivery: "sent",
    estimated: true,
    meaning: "It was written to a sign that rotates by itself.",
  },
];

/** @type {(kind: typeof KINDS[number], total: Total) => boolean} */
const isOfKind = (kind, total) => total.delivery === kind.delivery && Boolean(total.estimated) === kind.estimated;

/** @param {Days} days */
function playsChart({ span, recorded }) {
  const all = KINDS.map((kind) => {
    const values = span.map((day) => recorded.get(day)?.plays.find((total) => isOfKind(kind, total))?.count ?? 0);
    return { ...kind, values };
  });
  const series = all.filter(({ values }) => values.some(Boolean));
  const top = Math.max(1, ...series.flatMap(({ values }) => values));
  return chartView({
    title: "Plays by day",
    days: span,
    series,
    layout: "side-by-side",
    top,
    format: (count) => counted(count, "play"),
  });
}

/** @param {Completeness & {plays: Row[]}} report */
function summarize({ plays: rows, not_reported: behind }) {
  /** @type {[string, string][]} */
  const totals = KINDS.map((kind) => {
    const ofKind = rows.filter((row) => isOfKind(kind, row));
    const sum = (/** @type {"count" | "seconds"} */ key) => ofKind.reduce((total, row) => total + row[key], 0);
    return [kind.label, ofKind.length ? `${counted(sum("count"), "play")}, ${exactSeconds(sum("seconds"))}` : ""];
  });
  const longest = rows.toSorted((left, right) => right.seconds - left.seconds).slice(0, MAX_ROWS);
  return { count: rows.length, totals, longest, isAwaited: behind.length > 0, names: longest.map(({ name }) => name) };
}

/** @param {Row} row */
function totalItem(row) {
  const { label, meaning } = KINDS.find((kind) => isOfKind(kind, row)) ?? KINDS[2];
  const origin =
    row.source === "unknown"
      ? "source not recorded"
      : `${row.source.replace("_", " ")}${row.author ? ` by ${row.author}` : ""}`;
  return h(
    "li.row",
    h("div.wrap", h("div.name", row.name), h("small", dotted([row.sign, row.agent, origin !== row.name && origin]))),
    mark("badge", { label, meaning, tone: row.delivery === "confirmed" ? "good" : "info" }),
    h("div.amount", h("div", counted(row.count, "play")), h("small", exactSeconds(row.seconds))),
  );
}

/**
 * @param {ReturnType<typeof summarize>} summary
 * @param {Days} days
 */
function playsView({ count, totals, longest, isAwaited }, days) {
  return [
    count > 0 && h("section.panel.totals", h("h2", "Totals"), facts(totals)),
    days.recorded.size > 0 && [playsChart(days), availabilityChart(days)],
    count
      ? h("ul.list.panel", longest.map(totalItem))
      : h("p.empty", isAwaited ? "No play has been reported yet." : "Nothing has played."),
    count > MAX_ROWS &&
      h("p.caption", `These are the longest of ${counted(count, "row")}. The totals and the CSV have them all.`),
  ];
}

export const playsPage = () => new ReportPage({ label: "Plays", route: "plays", summarize, view: playsView });
