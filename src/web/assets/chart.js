// A bar chart by day, made of plain elements, so that it fits any width and a screen reader can read each day.

import { h } from "./view.js";

/**
 * @typedef {object} Series
 * @property {string} label
 * @property {string} look The classes that give its bars and its key their colour.
 * @property {number[]} values One for each day.
 */
/**
 * @typedef {object} Chart
 * @property {string} title
 * @property {string[]} days As in 2030-01-31.
 * @property {Series[]} series
 * @property {"stacked" | "side-by-side"} layout Only values that may be added up are stacked.
 * @property {number} top The value at the top of the plot.
 * @property {(value: number) => string} format
 */

/** @param {string} day */
const dayLabel = (day) => new Date(`${day}T12:00`).toLocaleDateString("en", { month: "short", day: "numeric" });

/**
 * @param {Chart} chart
 * @param {number} index
 */
function column({ days, series, layout, top, format }, index) {
  const bars = series.map(({ look, values }) =>
    h("i", { class: values[index] > 0 && look, style: { height: `${(100 * values[index]) / top}%` } }),
  );
  const readings = series
    .filter(({ values }) => values[index] > 0)
    .map(({ label, values }) => `${label} ${format(values[index])}`);
  const words = `${dayLabel(days[index])}: ${readings.join(", ") || "none"}`;
  return h(`div.day.${layout}`, { role: "img", "aria-label": words, title: words }, bars);
}

/** @param {Chart} chart */
export function chartView(chart) {
  const { title, days, series, top, format } = chart;
  const key = h(
    "span.key",
    series.map(({ label, look }) => h("small", h("i", { class: look }), label)),
  );
  const dates = [...new Set([days[0], days[Math.floor(days.length / 2)], days[days.length - 1]])];
  return h(
    "figure.chart.panel",
    h("figcaption", h("h2", title), key),
    h("small", format(top)),
    h(
      "div.plot",
      days.map((_, index) => column(chart, index)),
    ),
    h(
      "div.dates",
      dates.map((day) => h("small", dayLabel(day))),
    ),
  );
}
