// How long each sign was online, and its outages.

import { facts, mark } from "./controls.js";
import { MAX_ROWS, ReportPage, availabilityChart, exactSeconds, percent } from "./report-page.js";
import { h } from "./view.js";
import { counted, dotted } from "./words.js";

/** @import { Completeness, Days, Times } from "./report-page.js" */
/** @typedef {Times & {sign: string, agent?: string, outages: number, longest_outage_seconds: number, outages_estimated?: boolean, replies: boolean | null}} Row */

/** Unknown time counts against a sign, since nothing showed that it was online. @param {Times} times */
const onlineShare = ({ online_seconds: online, offline_seconds: offline, unknown_seconds: unknown }) =>
  100 * (online / (online + offline + unknown || 1));

/** @param {Row} row */
function signItem(row) {
  const outages = `${row.outages_estimated ? "about " : ""}${counted(row.outages, "outage")}`;
  const times = [
    `${exactSeconds(row.online_seconds)} ${row.replies === false ? "line open" : "online"}`,
    `${exactSeconds(row.offline_seconds)} offline`,
    `${exactSeconds(row.unknown_seconds)} unknown`,
  ];
  const longest = row.outages > 0 && `longest outage ${exactSeconds(row.longest_outage_seconds)}`;
  return h(
    "li.row",
    h("div.wrap", h("div.name", row.sign), h("small", dotted([row.agent, ...times, longest]))),
    row.replies === false &&
      mark("badge", { label: "Cannot reply", tone: "plain", meaning: "All that is known is that its line was open." }),
    h("div.amount", h("div", percent(onlineShare(row))), h("small", outages)),
  );
}

/**
 * The time for which a line was open is never added to the time for which a sign answered.
 * @param {Row[]} rows
 * @returns {[string, string][]}
 */
function totalsOf(rows) {
  /** @type {(rows: Row[], key: keyof Times | "outages") => number} */
  const sum = (rows, key) => rows.reduce((total, row) => total + row[key], 0);
  const online = (/** @type {Row[]} */ rows) =>
    rows.length ? `${exactSeconds(sum(rows, "online_seconds"))}, over ${counted(rows.length, "sign")}` : "";
  return [
    ["Online", online(rows.filter(({ replies }) => replies !== false))],
    ["Line open", online(rows.filter(({ replies }) => replies === false))],
    ["Offline", `${exactSeconds(sum(rows, "offline_seconds"))}, in ${counted(sum(rows, "outages"), "outage")}`],
    ["Unknown", exactSeconds(sum(rows, "unknown_seconds"))],
  ];
}

/** @param {Completeness & {signs: Row[]}} report */
function summarize({ signs: rows }) {
  const worst = rows.toSorted((left, right) => onlineShare(left) - onlineShare(right)).slice(0, MAX_ROWS);
  return { count: rows.length, totals: totalsOf(rows), worst, names: [] };
}

/**
 * @param {ReturnType<typeof summarize>} summary
 * @param {Days} days
 */
function uptimeView({ count, totals, worst }, days) {
  if (count === 0) return h("p.empty", "No sign has a record in this period.");
  return [
    h("section.panel.totals", h("h2", "Totals"), facts(totals)),
    days.recorded.size > 0 && availabilityChart(days),
    h("ul.list.panel", worst.map(signItem)),
    count > MAX_ROWS &&
      h(
        "p.caption",
        `These are the least available of ${counted(count, "sign")}. The totals and the CSV have them all.`,
      ),
  ];
}

export const uptimePage = () => new ReportPage({ label: "Uptime", route: "uptime", summarize, view: uptimeView });
