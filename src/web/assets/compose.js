// The form that sends a message or an alert, or edits a campaign. An agent rehearses each draft on simulated signs,
// so the preview and its warnings come from the code that will send it.

import { call } from "./api.js";
import { Display } from "./display.js";
import { fill, find, findDialog, make, notice } from "./dom.js";
import { describeWhen, readWhen, writeWhen } from "./when.js";
import { ackItem, cause, counted, few, verdict } from "./words.js";

/** @import { Ack, Answers, Campaign, Overview, Preview, Previews } from "./api.js" */

const TYPING_PAUSE_MS = 200;
/** The most signs that the list of targets offers. Any other is reached through its own view. */
const LISTED_SIGNS = 500;
/** The members of a payload that have a field of the same name in the form. */
const STYLE_FIELDS = ["color", "effect", "font", "ttl", "priority"];

/**
 * @param {string} label
 * @param {HTMLOptionElement[]} options
 */
const optionGroup = (label, options) => Object.assign(make("optgroup", "", ...options), { label });

/**
 * Signs that answered alike share a row.
 * @param {Ack[]} acks
 */
function ackItems(acks) {
  const alike = Map.groupBy(acks, (ack) => JSON.stringify([ack.status, ack.reason, ack.error, ack.warnings, ack.persisted]));
  return [...alike.values()].map((group) => {
    const words = make("div", "wrap", make("div", "", few(group.map((ack) => ack.sign))), make("small", "", verdict(group[0]).meaning));
    return ackItem(group[0], words);
  });
}

/**
 * Returns null for text that is not JSON.
 * @param {string} text
 * @returns {unknown}
 */
function readTable(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

export class Composer {
  #dialog = findDialog("compose");
  #form = find("compose-form", HTMLFormElement);
  #target = find("compose-target", HTMLSelectElement);
  #text = find("compose-text", HTMLTextAreaElement);
  #name = find("compose-name", HTMLInputElement);
  #button = find("compose-send", HTMLButtonElement);
  #previews = find("compose-preview", HTMLElement);
  #result = find("compose-result", HTMLElement);
  /** @type {Display[]} */
  #displays = [];
  /** Counts edits, so that the preview of an earlier draft is dropped. */
  #draft = 0;
  /** Counts requests, so that only the latest one's acks are shown. */
  #sent = 0;
  /** What the campaign being edited has, and the form has no field for. It is sent again as it was. @type {Record<string, unknown>} */
  #kept = {};
  #onSent;

  /** @param {() => void} onSent */
  constructor(onSent) {
    this.#onSent = onSent;
    // On a phone the less usual fields start folded away, so that the preview is in sight.
    find("compose-more", HTMLDetailsElement).open = !matchMedia("(max-width: 720px)").matches;
    this.#form.addEventListener("invalid", ({ target }) => target instanceof Element && target.closest("details")?.setAttribute("open", ""), true);
    this.#form.addEventListener("input", () => this.#edited());
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.#button.ariaDisabled !== "true") this.#send();
    });
    this.#form.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) this.#form.requestSubmit();
    });
    this.#dialog.addEventListener("close", () => this.#dialog.open || this.#present([]));
  }

  /**
   * @param {Overview} overview
   * @param {string} [target] `signs/ID` or `groups/NAME`. By default it is the widest that the user may send to.
   */
  open(overview, target) {
    if (this.#target.disabled) this.#form.reset();
    this.#kept = {};
    this.#show(overview, target, false);
  }

  /**
   * @param {Overview} overview
   * @param {Campaign} campaign
   */
  edit(overview, { path, kind, name, payload }) {
    const { text, markup, table, when, ...others } = payload ?? {};
    const field = (/** @type {string} */ key) => /** @type {HTMLInputElement} */ (this.#form.elements.namedItem(key));
    this.#form.reset();
    this.#text.value = table ? JSON.stringify(table, null, 1) : String(markup ?? text ?? "");
    this.#name.value = name;
    field("markup").checked = markup !== undefined;
    field("table").checked = Boolean(table);
    field("kind").value = kind === "alert" ? "alert" : "set";
    this.#kept = writeWhen(this.#form, when) ? others : { ...others, when };
    for (const key of STYLE_FIELDS) {
      field(key).value = String(others[key] ?? "");
      if (field(key).value) delete this.#kept[key];
    }
    find("compose-when", HTMLDetailsElement).open = when !== undefined;
    this.#show(overview, path.split("/", 2).join("/"), true);
  }

  /**
   * @param {Overview} overview
   * @param {string | undefined} target
   * @param {boolean} isEdit The target, kind and name are then fixed, since together they are the campaign.
   */
  async #show(overview, target, isEdit) {
    this.#offerTargets(overview, target);
    fill(find("compose-title", HTMLElement), isEdit ? "Edit campaign" : "Send to signs");
    this.#target.disabled = this.#name.readOnly = isEdit;
    find("compose-kind", HTMLElement).hidden = isEdit || !overview.user.alerts;
    find("compose-priority", HTMLInputElement).max = `${overview.user.max_priority}`;
    this.#sent++;
    fill(this.#result);
    this.#dialog.showModal();
    this.#text.select();
    this.#edited();
    if (overview.signs.length >= overview.total) return;
    /** @type {Overview | null} */
    const wider = await call(`wall?limit=${LISTED_SIGNS}`).catch(() => null);
    if (wider) this.#offerTargets(wider, this.#target.value);
  }

  /**
   * @param {Overview} overview
   * @param {string | undefined} target
   */
  #offerTargets({ user, groups, total, signs }, target) {
    /** @type {[string, number][]} */
    const allowed = user.groups ? groups.filter(([name]) => user.groups?.includes(name)) : [["all", total], ...groups];
    const groupOptions = allowed.map(([name, count]) => new Option(`${name} (${counted(count, "sign")})`, `groups/${name}`));
    const signOptions = [...new Set(signs.map(({ id }) => id))].map((id) => new Option(id, `signs/${id}`));
    const [tree, name] = target?.split("/") ?? [];
    const options = tree === "signs" ? signOptions : groupOptions;
    if (target && (tree === "signs" || !user.groups) && options.every(({ value }) => value !== target)) options.push(new Option(name, target));
    this.#target.replaceChildren(optionGroup("Groups", groupOptions), optionGroup("Signs", signOptions));
    this.#target.selectedIndex = Math.max(0, [...this.#target.options].findIndex(({ value }) => value === target));
  }

  #request() {
    const fields = new FormData(this.#form);
    const styles = STYLE_FIELDS.map((name) => [name, String(fields.get(name)).trim()]).filter(([, value]) => value);
    const message = {
      ...this.#kept,
      ...(fields.has("table") ? { table: readTable(this.#text.value) } : { [fields.has("markup") ? "markup" : "text"]: this.#text.value }),
      ...Object.fromEntries(styles),
      when: readWhen(this.#form) ?? this.#kept.when,
    };
    const path = [this.#target.value, fields.get("kind"), encodeURIComponent(this.#name.value)].filter(Boolean).join("/");
    return { path, message, isAlert: fields.get("kind") === "alert" };
  }

  #edited() {
    const draft = ++this.#draft;
    const { message, isAlert } = this.#request();
    fill(find("compose-when-summary", HTMLElement), describeWhen(message.when) || "always");
    this.#name.placeholder = isAlert ? "alert" : "default";
    find("compose-ttl", HTMLInputElement).placeholder = isAlert ? "30s" : "never";
    fill(this.#button, isAlert ? "Send alert" : "Send message");
    const hint = isAlert ? "An alert outranks every message until its lifetime ends." : "It replaces the message of the same name, and takes turns with the others.";
    fill(find("compose-hint", HTMLElement), hint);
    this.#button.ariaDisabled = "false";
    if (!this.#text.value || !this.#target.value) return this.#present([], make("p", "empty", "Type something to see it on the signs."));
    if ("table" in message && message.table === null) {
      this.#button.ariaDisabled = "true";
      return this.#present([], notice("bad", 'A table is JSON, such as {"rows": [["North", 12]], "columns": ["{{row[0]}}", "{{row[1]}}"]}'));
    }
    if (!this.#name.validity.valid) return this.#present([], notice("bad", `A name is ${this.#name.title}`));
    setTimeout(() => draft === this.#draft && this.#preview(draft), TYPING_PAUSE_MS);
  }

  /** @param {number} draft */
  async #preview(draft) {
    const { path, message, isAlert } = this.#request();
    /** @type {(message: object) => Promise<Previews>} */
    const rehearse = (message) => call(`preview/${path}`, JSON.stringify(message));
    try {
      const answer = await rehearse(message);
      const notDue = answer.previews.filter(({ reason }) => reason === "not_due").flatMap(({ signs }) => signs);
      // A message that is not due leaves the sign blank, so its picture comes from a rehearsal without `when`.
      const { previews, not_previewed: rest } = notDue.length ? await rehearse({ ...message, when: undefined }) : answer;
      if (draft !== this.#draft || !this.#dialog.open) return;
      if (!rest.length && previews.length && previews.every((preview) => preview.error)) this.#button.ariaDisabled = "true";
      /** @type {(ids: string[], words: string) => HTMLElement | false} */
      const caution = (ids, words) => ids.length > 0 && notice("warn", `${few(ids)}: ${words}`);
      this.#present(
        previews,
        notDue.length > 0 && notice("info", `It is not due now on ${few(notDue)}. The picture is for when it is: ${describeWhen(message.when)}.`),
        caution(answer.unreachable, "offline, so delivery will wait."),
        caution(isAlert ? [] : answer.showing_alert, "an alert is showing, so this will wait."),
        rest.length > 0 && notice("plain", `There is no preview for ${few(rest)}.`),
      );
    } catch (error) {
      if (draft === this.#draft) this.#present([], notice("bad", `There is no preview: ${cause(error)}`));
    }
  }

  /**
   * @param {Preview[]} previews
   * @param {...import("./dom.js").Child} notes
   */
  #present(previews, ...notes) {
    this.#displays.splice(0).forEach((display) => display.dispose());
    const items = previews.map(({ signs, protocol, picture_from_text: isFromText, error, warnings, memory_writes: writes, picture }) => {
      const caption = make("div", "row", make("span", "grow", few(signs)), make("small", "", isFromText ? `${protocol} · drawn from the text` : protocol));
      if (error) return make("div", "preview", caption, notice("bad", error));
      const display = new Display();
      this.#displays.push(display);
      display.show(picture);
      const wear = writes > 0 && make("small", "", `Costs ${counted(writes, "write")} to memory that wears.`);
      return make("div", "preview", caption, display.element, ...warnings.map((warning) => notice("warn", warning)), wear);
    });
    this.#previews.replaceChildren(...make("div", "", ...notes, ...items).childNodes);
  }

  async #send() {
    const { path, message } = this.#request();
    const sent = ++this.#sent;
    fill(this.#result, make("h3", "", "Waiting for the signs…"));
    /** @type {Promise<Answers>} */
    const answer = call(path, JSON.stringify(message));
    const { acks, error } = await answer.catch((failure) => ({ acks: [], error: `No acknowledgement: ${cause(failure)}` }));
    this.#onSent();
    if (sent !== this.#sent) return;
    const waiting = acks.filter(({ status }) => status === "waiting").length;
    const heading = counted(acks.length - waiting, "acknowledgement") + (waiting ? `, ${waiting.toLocaleString("en")} waiting` : "");
    fill(this.#result, make("h3", "", heading), error && notice("bad", error), make("ul", "list", ...ackItems(acks)));
    this.#result.scrollIntoView({ block: "nearest" });
  }
}
