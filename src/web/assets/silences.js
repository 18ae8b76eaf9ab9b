// The page of silences: which signs, boxes and groups nobody is told about for now, and why.

import { address } from "./address.js";
import { call } from "./api.js";
import { button, field, input, panelList, select, submitting } from "./controls.js";
import { Changes, Reading } from "./refresh.js";
import { Component, h } from "./view.js";
import { dotted, moment } from "./words.js";

/** @import { Overview, Silence } from "./api.js" */

const TARGETS = { sign: "Sign", agent: "Box", group: "Group" };

/** @typedef {{kind: string, name: string, length: string, reason: string}} SilencesPageState */

/** @extends {Component<SilencesPageState>} */
export class SilencesPage extends Component {
  label = "Silences";
  /** @type {Reading<{silences: Silence[]}>} */
  #reading = new Reading();
  changes = new Changes();

  constructor() {
    super({ kind: "sign", name: "", length: "2h", reason: "" });
  }

  /** @param {Overview} overview */
  isOffered({ notifies }) {
    return notifies;
  }

  /** The button beside a problem names its sign or box in the address. */
  enter() {
    const { kind, name } = address.state.filters;
    if (name && Object.hasOwn(TARGETS, kind)) this.update({ kind, name });
  }

  refresh() {
    return this.#reading.refresh("silences", () => call("silences"));
  }

  async #add() {
    const { kind, name, length, reason } = this.state;
    const body = JSON.stringify({ [kind]: name.trim(), for: length, reason });
    if (await this.changes.run("Silence", () => call("silences", body))) this.update({ name: "", reason: "" });
  }

  /** @param {Overview} overview */
  view({ user }) {
    const isAdmin = user.role === "admin";
    const items = this.#reading.state.answer?.silences.map((silence) => this.#item(silence, isAdmin));
    return [
      this.#reading.errorView(),
      isAdmin && this.#form(),
      this.changes.errorView(),
      items && panelList(items, "Nothing is silenced."),
    ];
  }

  #form() {
    const { kind, name, length, reason } = this.state;
    return h(
      "form.fields.panel.silence",
      { onsubmit: submitting(() => this.#add()) },
      field(
        "What",
        select("silence-kind", kind, (kind) => this.update({ kind }), Object.entries(TARGETS)),
      ),
      field(
        "Name",
        input("silence-name", name, (name) => this.update({ name }), { required: true }),
      ),
      field(
        "For",
        input("silence-length", length, (length) => this.update({ length }), {
          required: true,
          title: "Such as 30m, 2h or 7d",
        }),
      ),
      field(
        "Reason",
        input("silence-reason", reason, (reason) => this.update({ reason }), { required: true, maxlength: 200 }),
      ),
      h("div.wide", button("Silence", { class: "primary", off: this.changes.isRunning("Silence") })),
    );
  }

  /**
   * @param {Silence} silence
   * @param {boolean} mayEnd
   */
  #item({ id, sign, agent, group, reason, author, until }, mayEnd) {
    const target = `${sign ? TARGETS.sign : agent ? TARGETS.agent : TARGETS.group} ${sign ?? agent ?? group}`;
    return h(
      "li.row",
      { key: id },
      h(
        "div.wrap",
        h("div.name", target),
        h("div", reason),
        h("small", dotted([`until ${moment(until)}`, author && `by ${author}`])),
      ),
      mayEnd && this.changes.button("End", `the silence of ${target}`, () => call(`silences/${id}/end`, "")),
    );
  }
}
