// The alerts and scenes that are in force, above every page.

import { forAll, takeOff } from "./api.js";
import { mark } from "./controls.js";
import { Changes } from "./refresh.js";
import { Component, h } from "./view.js";
import { counted, moment } from "./words.js";

/** @import { Overview, Standing } from "./api.js" */
/** @import { Mark } from "./controls.js" */

const SHOWN_AT_FIRST = 3;

/** @type {Record<Standing["kind"], Mark>} */
const KINDS = {
  alert: { label: "Alert", tone: "warn", meaning: "It outranks every message." },
  scene: { label: "Scene", tone: "info", meaning: "Its messages are in force together." },
};

/** @typedef {{isExpanded: boolean}} BannerState */

/** @extends {Component<BannerState>} */
export class Banner extends Component {
  changes = new Changes();

  constructor() {
    super({ isExpanded: false });
  }

  /** @param {Overview} overview */
  view({ standing }) {
    const { isExpanded } = this.state;
    const more = isExpanded ? "Show fewer" : `Show all ${standing.length}`;
    return h(
      "div#standing",
      { role: "status", "aria-atomic": "false" },
      standing.slice(0, isExpanded ? undefined : SHOWN_AT_FIRST).map((item) => this.#item(item)),
      standing.length > SHOWN_AT_FIRST &&
        h("button.small", { onclick: () => this.update({ isExpanded: !isExpanded }) }, more),
      standing.length > 0 && this.changes.errorView(),
    );
  }

  /** @param {Standing} standing */
  #item({ kind, name, title, signs, end, may_end: mayEnd, paths }) {
    const words = title || name;
    const question = `End the ${kind} “${words}” on ${counted(signs, "sign")}?`;
    return h(
      `div.banner.row.${KINDS[kind].tone}`,
      { key: `${kind} ${name} ${title}` },
      mark("badge", KINDS[kind]),
      h(
        "span.wrap",
        h("strong", words),
        " ",
        h("small", `on ${counted(signs, "sign")}, until ${end ? moment(end) : "ended"}`),
      ),
      mayEnd && this.changes.button("End", words, () => forAll(paths, takeOff), question),
    );
  }
}
