// The proof of play: charts of plays and availability by day, the totals, and their CSV.

import { call, fetchSignedIn } from "./api.js";
import { drawChart } from "./chart.js";
import { fill, make, mark, notice } from "./dom.js";
import { cause, counted, few, moment } from "./words.js";

/** @import { Overview } from "./api.js" */
/** @import { Delivery } from "./reports.js" */
/** @typedef {{count: number, seconds: number, delivery: Delivery, estimated?: boolean}} Total */
/** @typedef {Total & {sign: string, name: string, agent?: string, source: string, author: string | null}} Row */
/** @typedef {{plays: Row[], complete_until: string | null, not_reported: {agent: string, complete_until: string | null}[], probe_interval_seconds: number | null, damaged_records?: number}} Report */
/** @typedef {{day: string, plays: Total[], signs: number, online_seconds: number, offline_seconds: number, unknown_seconds: number}} Day */

/** Adding up takes the server some work, so the page asks again only this often, or when its query changes. */
const REFRESH_MS = 60_000;
const MAX_ROWS = 200;
const SPANS = [7, 14, 30, 90];

/** The kinds of evidence. They are never added together. */
const KINDS = [
  { label: "Confirmed", look: "good", delivery: "confirmed", estimated: false, meaning: "The sign answered that it had it." },
  { label: "Confirmed, estimated", look: "good hatched", delivery: "confirmed", estimated: true, meaning: "The sign confirmed it, and rotated it by itself." },
  { label: "Sent", look: "info", delivery: "sent", estimated: false, meaning: "It was written to the line, and nothing confirmed it." },
  { label: "Sent, estimated", look: "info hatched", delivery: "sent", estimated: true, meaning: "It was written to a sign that rotates by itself." },
];

/** @type {(kind: typeof KINDS[number], total: Total) => boolean} */
const isOfKind = (kind, total) => total.delivery === kind.delivery && Boolean(total.estimated) === kind.estimated;

/** @param {Date} date */
const dayOf = (date) => [date.getFullYear(), date.getMonth() + 1, date.getDate()].map((part) => String(part).padStart(2, "0")).join("-");

/**
 * The latest days of the browser's time zone.
 * @type {(count: number, now: Date) => string[]}
 */
const latestDays = (count, now) => Array.from({ length: count }, (_, index) => dayOf(new Date(now.getFullYear(), now.getMonth(), now.getDate() - (count - 1 - index))));

/** @param {number} seconds */
function length(seconds) {
  if (seconds < 120) return `${seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toLocaleString("en", { maximumFractionDigits: 1 })} h`;
}

/**
 * @param {string[]} days
 * @param {Map<string, Day>} recorded
 */
function playsChart(days, recorded) {
  const all = KINDS.map((kind) => {
    const values = days.map((day) => recorded.get(day)?.plays.find((total) => isOfKind(kind, total))?.count ?? 0);
    return { ...kind, values };
  });
  const series = all.filter(({ values }) => values.some(Boolean));
  const top = Math.max(1, ...series.flatMap(({ values }) => values));
  return drawChart({ title: "Plays by day", days, series, layout: "side-by-side", top, format: (count) => counted(count, "play") });
}

/**
 * Time of which a box has no record is neither online nor offline, and a day without any record is all of that kind.
 * @param {string[]} days
 * @param {Map<string, Day>} recorded
 */
function availabilityChart(days, recorded) {
  const shares = days.map((day) => {
    const { online_seconds: online = 0, offline_seconds: offline = 0, unknown_seconds: unknown = 1 } = recorded.get(day) ?? {};
    return [online, offline, unknown].map((part) => (100 * part) / (online + offline + unknown || 1));
  });
  const keys = [{ label: "Online", look: "good" }, { label: "Offline", look: "bad" }, { label: "Not recorded", look: "plain hatched" }];
  const series = keys.map((key, index) => ({ ...key, values: shares.map((share) => share[index]) }));
  const format = (/** @type {number} */ share) => `${share.toLocaleString("en", { maximumSignificantDigits: 4 })}%`;
  return drawChart({ title: "Availability by day", days, series, layout: "stacked", top: 100, format });
}

/**
 * Says how far the totals can be relied on.
 * @param {Report} report
 */
function completeness({ complete_until: until, not_reported: behind, probe_interval_seconds: interval }) {
  const silent = behind.filter((box) => !box.complete_until).map(({ agent }) => agent);
  const sentences = [
    until && `These totals are complete until ${moment(until)}.`,
    silent.length > 0 && `No report has come from ${few(silent)}; a box reports only if its inventory has \`hub\`.`,
    until && behind.length > 0 && `The next report is awaited from ${few(behind.map(({ agent }) => agent))}.`,
    interval && `An outage of under ${length(interval)} can go unseen.`,
  ].filter(Boolean);
  return sentences.length > 0 && notice(silent.length > 0 ? "warn" : "plain", sentences.join(" "));
}

/** @param {Row} row */
function totalItem(row) {
  const { label, meaning } = KINDS.find((kind) => isOfKind(kind, row)) ?? KINDS[2];
  const origin = row.source === "unknown" ? "source not recorded" : `${row.source.replace("_", " ")}${row.author ? ` by ${row.author}` : ""}`;
  const place = make("div", "wrap", make("div", "name", row.name), make("small", "", [row.sign, row.agent, origin].filter(Boolean).join(" · ")));
  const amount = make("div", "amount", make("div", "", counted(row.count, "play")), make("small", "", length(row.seconds)));
  return make("li", "row", place, mark("badge", { label, meaning, tone: row.delivery === "confirmed" ? "good" : "info" }), amount);
}

/** @param {string} label */
const nameInput = (label) => Object.assign(make("input", ""), { type: "search", placeholder: label, ariaLabel: label, autocomplete: "off" });

export class PlaysPage {
  label = "Plays";
  #span = Object.assign(make("select", "", ...SPANS.map((days) => new Option(`Last ${days} days`, String(days)))), { ariaLabel: "Days" });
  #group = Object.assign(make("select", ""), { ariaLabel: "Group" });
  #sign = nameInput("Sign");
  #name = nameInput("Message");
  #download = make("button", "", "Download CSV");
  #error = make("div", "");
  #results = make("div", "");
  element = make("div", "page plays", make("div", "toolbar", this.#span, this.#group, this.#sign, this.#name, this.#download), this.#error, this.#results);
  /** The query whose answer is shown, and when it was asked. */
  #shown = { query: "", at: 0 };
  #query = "";

  /** @param {() => void} hurry */
  constructor(hurry) {
    this.element.addEventListener("change", hurry);
    this.#download.addEventListener("click", () => this.#saveCsv().catch((error) => this.#complain(error)));
    addEventListener("hashchange", () => (this.#shown.at = 0));
  }

  isOffered() {
    return true;
  }

  /** @param {Overview} overview */
  async refresh({ groups, now }) {
    fill(this.#group, new Option("All groups", ""), ...groups.map(([name]) => new Option(name, name)));
    const span = latestDays(Number(this.#span.value), new Date(now));
    const timezone = Intl.DateTimeFormat().resolvedOptions().timeZone;
    const filters = { group: this.#group.value, sign: this.#sign.value, name: this.#name.value };
    const query = (this.#query = String(new URLSearchParams({ from: span[0], to: span[span.length - 1], timezone, ...filters })));
    if (query === this.#shown.query && Date.now() < this.#shown.at + REFRESH_MS) return;
    this.#shown = { query, at: Date.now() };
    try {
      /** @type {[{days: Day[]}, Report]} */
      const [{ days }, report] = await Promise.all([call(`plays/days?${query}`), call(`plays?${query}`)]);
      const damaged = report.damaged_records ?? 0;
      fill(this.#error, damaged > 0 && notice("warn", `${counted(damaged, "stored record")} cannot be read, so these totals are too low.`), completeness(report));
      this.#show(span, new Map(days.map((day) => [day.day, day])), report);
    } catch (error) {
      this.#complain(error);
      fill(this.#results);
    }
  }

  /**
   * @param {string[]} span
   * @param {Map<string, Day>} recorded
   * @param {Report} report
   */
  #show(span, recorded, { plays: rows, not_reported: behind }) {
    const nothing = make("p", "empty", behind.length > 0 ? "No play has been reported yet." : "Nothing has played.");
    if (recorded.size === 0) return fill(this.#results, nothing);
    const longest = rows.sort((left, right) => right.seconds - left.seconds).slice(0, MAX_ROWS);
    fill(
      this.#results,
      playsChart(span, recorded),
      availabilityChart(span, recorded),
      rows.length ? make("ul", "list panel", ...longest.map(totalItem)) : nothing,
      rows.length > MAX_ROWS && make("p", "caption", `These are the longest of ${counted(rows.length, "total")}. The CSV has them all.`),
    );
  }

  /** @param {unknown} error */
  #complain(error) {
    fill(this.#error, notice("bad", `The totals cannot be shown: ${cause(error)}`));
  }

  /** A plain link would not carry the user's token. */
  async #saveCsv() {
    const response = await fetchSignedIn(`plays?${this.#query}&format=csv`);
    if (!response.ok) throw new Error((await response.json()).error);
    const link = Object.assign(make("a", ""), { href: URL.createObjectURL(await response.blob()), download: "plays.csv" });
    link.click();
    URL.revokeObjectURL(link.href);
  }
}
