// A message's `when`: its fields in the form, and its words. A field changes its own key and no other, so an edit
// keeps whatever the form cannot show.

import { checkbox, field, input } from "./controls.js";
import { h } from "./view.js";

/** @typedef {Record<string, unknown>} Window */

const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const DAY_MS = 86_400_000;
/** What the browser's own pickers can hold. */
const PICKERS = { date: /^\d{4}-\d\d-\d\d$/, time: /^([01]\d|2[0-3]):\d\d$/ };

/**
 * @param {unknown} when One window or a list of them, as in a payload.
 * @returns {Window[]}
 */
const windowsOf = (when) => /** @type {Window[]} */ ([when ?? {}].flat());

/**
 * Sets a key in every window, or removes it if the value is empty.
 * @param {unknown} when
 * @param {string} key
 * @param {string | string[]} value
 */
function withKey(when, key, value) {
  const change = (/** @type {Window} */ window) =>
    Object.fromEntries(
      Object.entries({ ...window, [key]: value.length ? value : undefined }).filter(([, value]) => value !== undefined),
    );
  const windows = windowsOf(when).map(change);
  if (windows.every((window) => Object.keys(window).length === 0)) return undefined;
  return Array.isArray(when) ? windows : windows[0];
}

/**
 * Reads `mon-fri`, `sat,sun`, `Monday` or a list of such. Returns null for what it does not understand.
 * @param {unknown} days
 */
function readDays(days) {
  const chosen = new Set();
  for (const piece of [days ?? []].flat().join(",").split(",").filter(Boolean)) {
    const ends = piece
      .split("-")
      .map((name) =>
        /^[a-z]{2,}$/i.test(name.trim())
          ? DAYS.findIndex((day) => day.startsWith(name.trim().slice(0, 3).toLowerCase()))
          : -1,
      );
    if (ends.length > 2 || ends.includes(-1)) return null;
    const [first, last = first] = ends;
    for (let step = 0; step <= (last - first + 7) % 7; step++) chosen.add(DAYS[(first + step) % 7]);
  }
  return DAYS.filter((day) => chosen.has(day));
}

/**
 * Whether a message's dates and days leave it no day between now and the end of its lifetime. The page does not know
 * the signs' zones, so it leaves a margin on either side, and it takes any other key to allow everything.
 * @param {unknown} when
 * @param {number} now
 * @param {number} end
 */
export function hasNoDayLeft(when, now, end) {
  /** @type {(date: unknown, otherwise: number) => number} */
  const dayOf = (date, otherwise) => (PICKERS.date.test(String(date)) ? Date.parse(String(date)) / DAY_MS : otherwise);
  return windowsOf(when).every((window) => {
    const first = Math.max(dayOf(window.start_date, 0), Math.floor(now / DAY_MS) - 2);
    const last = Math.min(dayOf(window.end_date, Infinity), Math.floor(end / DAY_MS) + 1, first + 6);
    const days = window.days ? (readDays(window.days) ?? DAYS) : DAYS;
    for (let day = first; day <= last; day++) {
      if (days.includes(DAYS[(new Date(day * DAY_MS).getUTCDay() + 6) % 7])) return false;
    }
    return true;
  });
}

/**
 * @param {unknown} when
 * @param {unknown} original The `when` that the form was opened with. It decides which fields can be pickers.
 * @param {(when: unknown) => void} change
 */
export function whenFields(when, original, change) {
  const windows = windowsOf(when);
  const differs = (/** @type {string} */ key) => new Set(windows.map((window) => JSON.stringify(window[key]))).size > 1;
  /** @type {(label: string, key: string, picker?: "date" | "time") => import("./view.js").View} */
  function keyField(label, key, picker) {
    // A value such as `sunset`, `24:00` or `12-08` is edited as text.
    const fits =
      picker && windowsOf(original).every((window) => !window[key] || PICKERS[picker].test(String(window[key])));
    const placeholder = differs(key) ? "Several" : !picker && "Mo-Fr 09:00-18:00; Sa 09:00-13:00";
    const props = { name: key, type: fits && !differs(key) ? picker : "text", disabled: differs(key), placeholder };
    const value = differs(key) ? "" : String(windows[0]?.[key] ?? "");
    return field(
      label,
      input(`compose-${key}`, value, (value) => change(withKey(when, key, value)), props),
      { wide: !picker },
    );
  }
  const days = differs("days") ? null : readDays(windows[0]?.days);
  const dayBoxes = DAYS.map((day) => {
    const toggle = (/** @type {boolean} */ isOn) =>
      change(
        withKey(
          when,
          "days",
          DAYS.filter((other) => (other === day ? isOn : days?.includes(other))),
        ),
      );
    return checkbox(day.charAt(0).toUpperCase() + day.slice(1), Boolean(days?.includes(day)), toggle, {
      name: "days",
      value: day,
      disabled: !days,
    });
  });
  return h(
    "div.fields",
    windows.length > 1 &&
      h(
        "small.wide",
        `It has ${windows.length} windows. A change here is made to each, and what differs between them is kept.`,
      ),
    keyField("First day", "start_date", "date"),
    keyField("Last day", "end_date", "date"),
    h("div.segments.days.wide", { role: "group", "aria-label": "Days" }, dayBoxes),
    keyField("From", "from", "time"),
    keyField("Until", "to", "time"),
    keyField("Opening hours", "hours"),
    h("small.wide", "Each sign goes by its own time zone."),
  );
}

/**
 * @param {unknown} when One window or a list of them, as in a payload.
 * @returns {string}
 */
export function describeWhen(when) {
  if (Array.isArray(when)) return when.map(describeWhen).join("; or ");
  if (typeof when !== "object" || when === null) return "";
  const {
    days,
    from,
    to,
    hours,
    start_date: start,
    end_date: end,
    ...others
  } = /** @type {Record<string, unknown>} */ (when);
  const span = (/** @type {unknown} */ first, /** @type {unknown} */ last) =>
    first && last ? `${first} to ${last}` : first ? `from ${first}` : last && `until ${last}`;
  const rest = Object.entries(others).map(
    ([key, value]) => `${key} ${typeof value === "object" ? JSON.stringify(value) : value}`,
  );
  return [span(start, end), days && [days].flat().join(" "), span(from, to), hours, ...rest].filter(Boolean).join(", ");
}
