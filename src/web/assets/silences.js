// The page of silences: which signs, boxes and groups nobody is told about for now, and why.

import { call } from "./api.js";
import { fill, find, make, notice } from "./dom.js";
import { cause, moment } from "./words.js";

/** @import { Overview, Silence } from "./api.js" */

const TARGETS = { sign: "Sign", agent: "Box", group: "Group" };

/**
 * @param {Silence} silence
 * @param {boolean} mayEnd
 */
function silenceItem({ id, sign, agent, group, reason, author, until }, mayEnd) {
  const target = `${sign ? TARGETS.sign : agent ? TARGETS.agent : TARGETS.group} ${sign ?? agent ?? group}`;
  const about = [`until ${moment(until)}`, author && `by ${author}`].filter(Boolean).join(" · ");
  const end = mayEnd && Object.assign(make("button", "small", "End"), { value: String(id), ariaLabel: `End the silence of ${target}` });
  return make("li", "row", make("div", "wrap", make("div", "name", target), make("div", "", reason), make("small", "", about)), end);
}

export class SilencesPage {
  label = "Silences";
  #kind = make("select", "", ...Object.entries(TARGETS).map(([value, label]) => new Option(label, value)));
  #name = Object.assign(make("input", ""), { required: true, autocomplete: "off" });
  #length = Object.assign(make("input", ""), { required: true, value: "2h", title: "Such as 30m, 2h or 7d" });
  #reason = Object.assign(make("input", ""), { required: true, maxLength: 200 });
  #form = make(
    "form",
    "fields panel silence",
    make("label", "", "What", this.#kind),
    make("label", "", "Name", this.#name),
    make("label", "", "For", this.#length),
    make("label", "", "Reason", this.#reason),
    make("div", "wide", make("button", "primary", "Silence")),
  );
  #error = Object.assign(make("div", ""), { role: "alert" });
  #list = make("div", "");
  element = make("div", "page");

  /** @param {() => void} hurry */
  constructor(hurry) {
    /** @type {(path: string, body: string) => Promise<boolean>} */
    const change = async (path, body) => {
      const error = await call(path, body).then(() => "", cause);
      fill(this.#error, error && notice("bad", error));
      hurry();
      return !error;
    };
    this.#form.addEventListener("submit", async (event) => {
      event.preventDefault();
      const request = { [this.#kind.value]: this.#name.value.trim(), for: this.#length.value, reason: this.#reason.value };
      if (await change("silences", JSON.stringify(request))) this.#name.value = this.#reason.value = "";
    });
    this.#list.addEventListener("click", ({ target }) => {
      if (target instanceof HTMLButtonElement) change(`silences/${target.value}/end`, "");
    });
    // The button beside a problem leads here, with the form filled in.
    find("problems-list", HTMLElement).addEventListener("click", ({ target }) => {
      if (!(target instanceof HTMLButtonElement)) return;
      [this.#kind.value, this.#name.value] = target.value.split("/");
      location.hash = "#/silences";
    });
  }

  /** @param {Overview} overview */
  isOffered({ notifies }) {
    return notifies;
  }

  /** @param {Overview} overview */
  async refresh({ user }) {
    /** @type {{silences: Silence[]}} */
    const { silences } = await call("silences");
    const isAdmin = user.role === "admin";
    this.#form.hidden = !isAdmin;
    const items = silences.map((silence) => silenceItem(silence, isAdmin));
    fill(this.#list, items.length ? make("ul", "list panel", ...items) : make("p", "empty", "Nothing is silenced."));
    // The parts are put in only when they are missing, so that the form keeps its focus.
    if (!this.element.contains(this.#list)) this.element.replaceChildren(this.#form, this.#error, this.#list);
  }
}
