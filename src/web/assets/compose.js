// The form that sends a message or an alert. The agent rehearses each draft on simulated signs, so
// the preview and its warnings come from the code that will send it.

import { call } from "./api.js";
import { Display } from "./display.js";
import { fill, find, findDialog, make, notice } from "./dom.js";
import { ackItem, cause, counted, few, verdict } from "./words.js";

/** @import { Ack, Answers, Preview, Previews, Sign } from "./api.js" */

const TYPING_PAUSE_MS = 200;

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
  #signs;

  /** @param {Map<string, Sign>} signs */
  constructor(signs) {
    this.#signs = signs;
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

  /** @param {string} target `signs/ID` or `groups/NAME`. */
  open(target) {
    const signs = [...this.#signs.values()];
    const groups = Map.groupBy(signs.flatMap((sign) => ["all", ...sign.groups]), (name) => name);
    const groupOptions = [...groups].map(([name, members]) => new Option(`${name} (${counted(members.length, "sign")})`, `groups/${name}`));
    this.#target.replaceChildren(optionGroup("Groups", groupOptions), optionGroup("Signs", signs.map(({ id }) => new Option(id, `signs/${id}`))));
    this.#target.value = target;
    this.#sent++;
    fill(this.#result);
    this.#dialog.showModal();
    this.#text.select();
    this.#edited();
  }

  #request() {
    const fields = new FormData(this.#form);
    const styles = ["color", "effect", "font", "ttl", "priority"].map((name) => [name, String(fields.get(name)).trim()]);
    const message = { [fields.has("markup") ? "markup" : "text"]: this.#text.value, ...Object.fromEntries(styles.filter(([, value]) => value)) };
    const path = [this.#target.value, fields.get("kind"), encodeURIComponent(this.#name.value)].filter(Boolean).join("/");
    return { path, body: JSON.stringify(message), isAlert: fields.get("kind") === "alert" };
  }

  #edited() {
    const draft = ++this.#draft;
    const { isAlert } = this.#request();
    this.#name.placeholder = isAlert ? "alert" : "default";
    find("compose-ttl", HTMLInputElement).placeholder = isAlert ? "30s" : "never";
    fill(this.#button, isAlert ? "Send alert" : "Send message");
    const hint = isAlert ? "An alert outranks every message until its lifetime ends." : "It replaces the message of the same name, and takes turns with the others.";
    fill(find("compose-hint", HTMLElement), hint);
    this.#button.ariaDisabled = "false";
    if (!this.#text.value || !this.#target.value) return this.#present([], make("p", "empty", "Type something to see it on the signs."));
    if (!this.#name.validity.valid) return this.#present([], notice("bad", `A name is ${this.#name.title}`));
    setTimeout(() => draft === this.#draft && this.#preview(draft), TYPING_PAUSE_MS);
  }

  /** @param {number} draft */
  async #preview(draft) {
    const { path, body, isAlert } = this.#request();
    try {
      /** @type {Previews} */
      const { previews, not_previewed: rest } = await call(`preview/${path}`, body);
      if (draft !== this.#draft || !this.#dialog.open) return;
      if (!rest.length && previews.every((preview) => preview.error)) this.#button.ariaDisabled = "true";
      const recipients = [...previews.flatMap((preview) => preview.signs), ...rest];
      /**
       * @param {string} words
       * @param {(sign: Sign) => boolean} applies
       */
      const caution = (words, applies) => {
        const ids = recipients.filter((id) => [this.#signs.get(id)].some((sign) => sign && applies(sign)));
        return ids.length > 0 && notice("warn", `${few(ids)}: ${words}`);
      };
      this.#present(
        previews,
        caution("offline, so delivery will wait.", (sign) => sign.availability === "offline"),
        caution("an alert is showing, so this will wait.", (sign) => !isAlert && sign.state?.showing?.source === "alert"),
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
    const items = previews.map(({ signs, protocol, error, warnings, memory_writes: writes, picture }) => {
      const caption = make("div", "row", make("span", "grow", few(signs)), make("small", "", protocol));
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
    const { path, body } = this.#request();
    const sent = ++this.#sent;
    fill(this.#result, make("h3", "", "Waiting for the signs…"));
    /** @type {Promise<Answers>} */
    const answer = call(path, body);
    const { acks, error } = await answer.catch((failure) => ({ acks: [], error: `No acknowledgement: ${cause(failure)}` }));
    if (sent !== this.#sent) return;
    fill(this.#result, make("h3", "", counted(acks.length, "acknowledgement")), error && notice("bad", error), make("ul", "list", ...ackItems(acks)));
    this.#result.scrollIntoView({ block: "nearest" });
  }
}
