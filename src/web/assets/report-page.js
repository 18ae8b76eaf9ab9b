// What the pages of plays and of uptime share: their filters, which are in the address, their period, how complete they
// are, and their download.

import { address, withoutEmpty } from "./address.js";
import { call, download } from "./api.js";
import { chartView } from "./chart.js";
import { button, field, input, notice, options, select } from "./controls.js";
import { Changes, Reading, hurry } from "./refresh.js";
import { oneOrAll } from "./signs.js";
import { h } from "./view.js";
import { counted, few } from "./words.js";

/** @import { Campaign, Overview } from "./api.js" */
/** @import { Choice } from "./controls.js" */
/** @import { Delivery } from "./reports.js" */
/** @import { Child } from "./view.js" */
/** @typedef {{count: number, seconds: number, delivery: Delivery, estimated?: boolean}} Total */
/** @typedef {{online_seconds: number, offline_seconds: number, unknown_seconds: number}} Times */
/** @typedef {Times & {day: string, plays: Total[], signs: number}} Day */
/** @typedef {{to: string, complete_until: string | null, not_reported: {agent: string, complete_until: string | null}[], probe_interval_seconds: number | null, damaged_records?: number}} Completeness */
/** @typedef {Record<"from" | "to" | "timezone" | "group" | "sign" | "name", string>} Filters */
/** The days that a chart has, and the records of those that have any. @typedef {{span: string[], recorded: Map<string, Day>}} Days */

/** Adding up takes the server some work, so the page asks again only this often, or when its filters change. */
const REFRESH_MS = 60_000;
export const MAX_ROWS = 200;
const SPANS = [7, 14, 30, 90];
/** The hub keeps no more days than this. */
const MAX_CHARTED_DAYS = 400;
const DAY_MS = 86_400_000;
const BROWSER_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const ZONES = [...new Set([BROWSER_ZONE, "UTC", ...Intl.supportedValuesOf("timeZone")])].map(
  (zone) => /** @type {Choice} */ ([zone, zone]),
);

/**
 * Such as `2027-03-01 17:30:00`. It is in UTC, and says so, if the browser does not know the zone.
 * @type {(stamp: string, timeZone: string) => string}
 */
function timeIn(stamp, timeZone) {
  try {
    return new Date(stamp).toLocaleString("sv", { timeZone });
  } catch {
    return `${timeIn(stamp, "UTC")} UTC`;
  }
}

/** @type {(day: string, count: number) => string} */
const daysAfter = (day, count) => new Date(Date.parse(day) + count * DAY_MS).toISOString().slice(0, 10);

/** @type {(count: number, now: string, timezone: string) => {from: string, to: string}} */
function latestDays(count, now, timezone) {
  const today = timeIn(now, timezone).slice(0, 10);
  return { from: daysAfter(today, 1 - count), to: today };
}

/**
 * @param {Overview} overview
 * @returns {Filters}
 */
function filtersOf({ now }) {
  const { from, to, timezone = BROWSER_ZONE, group = "", sign = "", name = "" } = address.state.filters;
  const usual = latestDays(SPANS[0], now, timezone);
  return { from: from ?? usual.from, to: to ?? usual.to, timezone, group, sign, name };
}

/**
 * A period that is open, or longer than any record, is charted from its first record to its last.
 * @param {Filters} filters
 * @param {Day[]} days
 * @returns {Days}
 */
function chartedDays({ from, to }, days) {
  const between = (/** @type {string} */ first, /** @type {string} */ last) =>
    Math.round((Date.parse(last) - Date.parse(first)) / DAY_MS) + 1;
  const [first, last] = between(from, to) <= MAX_CHARTED_DAYS ? [from, to] : [days[0]?.day, days[days.length - 1]?.day];
  const length = Math.min(between(first, last) || 0, MAX_CHARTED_DAYS);
  return {
    span: Array.from({ length }, (_, index) => daysAfter(last, index + 1 - length)),
    recorded: new Map(days.map((day) => [day.day, day])),
  };
}

/**
 * To the millisecond, as the server has it.
 * @param {number} seconds
 */
export const exactSeconds = (seconds) =>
  `${seconds.toLocaleString("en", { minimumFractionDigits: 1, maximumFractionDigits: 3 })} s`;

/** @param {number} share */
export const percent = (share) => `${share.toLocaleString("en", { maximumFractionDigits: 2, roundingMode: "floor" })}%`;

/**
 * Time of which a box has no record is neither online nor offline, and a day without any record is all of that kind.
 * @param {Days} days
 */
export function availabilityChart({ span, recorded }) {
  const shares = span.map((day) => {
    const {
      online_seconds: online = 0,
      offline_seconds: offline = 0,
      unknown_seconds: unknown = 1,
    } = recorded.get(day) ?? {};
    return [online, offline, unknown].map((part) => 100 * (part / (online + offline + unknown || 1)));
  });
  const keys = [
    { label: "Online", look: "good" },
    { label: "Offline", look: "bad" },
    { label: "Not recorded", look: "plain hatched" },
  ];
  const series = keys.map((key, index) => ({ ...key, values: shares.map((share) => share[index]) }));
  return chartView({ title: "Availability by day", days: span, series, layout: "stacked", top: 100, format: percent });
}

/**
 * Says how far the totals can be relied on.
 * @param {Completeness} report
 * @param {string} timezone
 */
function completenessView(
  { to, complete_until: until, not_reported: behind, probe_interval_seconds: interval, damaged_records: damaged = 0 },
  timezone,
) {
  const silent = behind.filter((box) => !box.complete_until).map(({ agent }) => agent);
  const isFinal = until && Date.parse(until) >= Date.parse(to);
  const sentences = [
    until &&
      `These totals are complete until ${timeIn(until, timezone)}, ${timezone} time, ${isFinal ? "which covers the whole period" : "so they may still grow"}.`,
    silent.length > 0 && `No report has come from ${few(silent)}; a box reports only if its inventory has \`hub\`.`,
    until && behind.length > 0 && `The next report is awaited from ${few(behind.map(({ agent }) => agent))}.`,
    interval && `An outage of under ${exactSeconds(interval)} can go unseen.`,
  ].filter(Boolean);
  return [
    damaged > 0 && notice("warn", `${counted(damaged, "stored record")} cannot be read, so these totals are too low.`),
    sentences.length > 0 && notice(silent.length > 0 ? "warn" : "plain", sentences.join(" ")),
  ];
}

/**
 * What differs between the reports. An answer may have 200,000 rows, so `summarize` reduces it once to what `view`
 * shows. A summary's `names` are offered beside the campaigns', since a withdrawn campaign is known only by its plays.
 * @template Report, Summary
 * @typedef {{label: string, route: string, summarize: (report: Report) => Summary, view: (summary: Summary, days: Days) => Child}} Kind
 */

/**
 * @template {Completeness} Report
 * @template {{names: string[]}} Summary
 */
export class ReportPage {
  /** @type {Reading<{summary: Summary, days: Days, completeness: Child}>} */
  #reading = new Reading();
  /** @type {Reading<string[]>} */
  #names = new Reading();
  changes = new Changes();
  #kind;

  /** @param {Kind<Report, Summary>} kind */
  constructor(kind) {
    this.label = kind.label;
    this.#kind = kind;
  }

  isOffered() {
    return true;
  }

  enter() {
    this.#reading.expire();
    this.#names.expire();
  }

  /** @param {Overview} overview */
  async refresh(overview) {
    const filters = filtersOf(overview);
    const query = String(new URLSearchParams(filters));
    const read = async () => {
      /** @type {[{days: Day[]}, Report]} */
      const [{ days }, report] = await Promise.all([call(`plays/days?${query}`), call(`${this.#kind.route}?${query}`)]);
      return {
        summary: this.#kind.summarize(report),
        days: chartedDays(filters, days),
        completeness: completenessView(report, filters.timezone),
      };
    };
    await Promise.all([
      this.#reading.refresh(query, read, REFRESH_MS),
      this.#names.refresh("names", () => campaignNames(overview), REFRESH_MS),
    ]);
  }

  /** @param {Overview} overview */
  view(overview) {
    const filters = filtersOf(overview);
    const { question, answer } = this.#reading.state;
    const isOutdated = question !== String(new URLSearchParams(filters));
    return [
      this.#toolbar(filters, overview),
      this.changes.errorView(),
      h(
        "div",
        { class: isOutdated && "outdated", "aria-busy": String(isOutdated) },
        isOutdated && h("span.badge.warn.outdated-mark", "Adding up…"),
        this.#reading.errorView(answer ? "These totals are not current" : "The totals cannot be shown"),
        answer && [answer.completeness, this.#kind.view(answer.summary, answer.days)],
      ),
    ];
  }

  /**
   * @param {Filters} filters
   * @param {Overview} overview
   */
  #toolbar(filters, { groups, now }) {
    const { from, to, timezone, group, sign, name } = filters;
    /** The period and the zone are always written out, so that a link means the same to whoever opens it. @param {Partial<Filters>} changes */
    const change = (changes) => {
      const { from, to, ...others } = { ...filters, ...changes };
      address.replace({ from, to, ...withoutEmpty(others) });
      this.changes.clearError();
      // What is being typed waits for the next round.
      if (changes.sign === undefined && changes.name === undefined) hurry();
    };
    const span = SPANS.find(
      (count) => JSON.stringify(latestDays(count, now, timezone)) === JSON.stringify({ from, to }),
    );
    const spans = SPANS.map((count) => /** @type {Choice} */ ([String(count), `Last ${count} days`]));
    const names = [
      ...new Set([...(this.#names.state.answer ?? []), ...(this.#reading.state.answer?.summary.names ?? [])]),
    ].sort();
    const save = () =>
      this.changes.run("Download CSV", () =>
        download(`${this.#kind.route}?${new URLSearchParams(filters)}&format=csv`),
      );
    return h(
      "div.filters",
      field(
        "Days",
        select(
          "report-days",
          String(span ?? ""),
          (count) => change(latestDays(Number(count), now, timezone)),
          span ? spans : [...spans, ["", "Other dates"]],
        ),
      ),
      field(
        "Time zone",
        select("report-zone", timezone, (timezone) => change({ timezone }), ZONES),
      ),
      field(
        "From",
        input("report-from", from, (from) => change({ from }), { type: "date" }),
      ),
      field(
        "To",
        input("report-to", to, (to) => change({ to }), { type: "date" }),
      ),
      field(
        "Group",
        select("report-group", group, (group) => change({ group }), oneOrAll("All groups", groups)),
      ),
      field(
        "Sign",
        input("report-sign", sign, (sign) => change({ sign }), { type: "search", placeholder: "All signs" }),
      ),
      field(
        "Message",
        input("report-name", name, (name) => change({ name }), {
          type: "search",
          placeholder: "All messages",
          list: "report-names",
        }),
      ),
      h("datalist#report-names", options(names.map((name) => [name, name]))),
      button("Download CSV", { action: save, off: this.changes.isRunning("Download CSV") }),
    );
  }
}

/** @param {Overview} overview */
async function campaignNames({ agent, signs }) {
  if (!agent.hub) return signs.flatMap(({ state }) => state?.messages.map(({ name }) => name) ?? []);
  /** @type {{campaigns: Campaign[]}} */
  const { campaigns } = await call("campaigns?signs=0");
  return campaigns.filter(({ kind }) => kind !== "command").map(({ name }) => name);
}
