// One sign in depth, in a drawer that the address names, so that it can be linked to.

import { call } from "./api.js";
import { Display } from "./display.js";
import { fill, find, findDialog, make, mark, notice } from "./dom.js";
import { SOURCES, ackItem, availability, cause, counted, evidence, moment } from "./words.js";

/** @import { Answers, Detail, Entry, Frame, Pictured, Schedule, Wear } from "./api.js" */
/** @import { Child, Mark } from "./dom.js" */

/** A forecast is asked for again after this long, or when the sign's state or acks change. */
const SCHEDULE_LIFETIME_MS = 5000;

/** @param {string} name */
const part = (name) => find(`detail-${name}`, HTMLElement);

/**
 * @param {HTMLElement[]} items
 * @param {string} none
 */
const list = (items, none) => (items.length ? make("ul", "list", ...items) : make("p", "muted", none));

/** @param {[string, Child][]} pairs */
const facts = (pairs) => make("dl", "facts", ...pairs.flatMap(([name, value]) => (value ? [make("dt", "", name), make("dd", "", value)] : [])));

/**
 * @param {string} text
 * @param {number} value
 * @param {number} max
 */
const gauge = (text, value, max) => make("div", "", text, Object.assign(make("progress", ""), { max, value, ariaLabel: text }));

/**
 * @param {Detail} sign
 * @param {Schedule} schedule
 */
function why({ state, availability }, { periods }) {
  const showing = state?.showing;
  if (!showing) return [make("p", "muted", "Nothing has been delivered to this sign yet.")];
  const turns = showing.source === "manual" ? 1 : (periods[0]?.shows.length ?? 1);
  const reason = availability === "offline" ? "This was the last to be delivered before the sign was lost." : SOURCES[showing.source].why;
  return [
    facts([
      [SOURCES[showing.source].label, showing.names.join(", ")],
      ["Text", showing.text],
      ["Since", moment(showing.since)],
      ["Reason", reason + (turns > 1 && availability !== "offline" ? ` ${turns} messages take turns.` : "")],
    ]),
  ];
}

/**
 * @param {Entry} entry
 * @param {Detail} sign
 * @param {Schedule} schedule
 * @returns {Mark}
 */
function standing(entry, { state }, { periods }) {
  if (state?.showing?.source === entry.source && state.showing.names.includes(entry.name)) {
    return { label: "Showing", tone: "info", meaning: "It was the last to be delivered." };
  }
  if (periods[0]?.shows.some(({ name, source }) => name === entry.name && source === entry.source)) {
    return { label: "Waiting", tone: "plain", meaning: "It is due, and has not had its turn." };
  }
  if (!entry.due) return { label: "Not due", tone: "plain", meaning: "Now is outside its hours or dates." };
  return ["fallback", "broker_lost"].includes(entry.source)
    ? { label: "In reserve", tone: "plain", meaning: "It shows only when it is needed." }
    : { label: "Outranked", tone: "warn", meaning: "An alert or a higher priority comes first." };
}

/**
 * @param {Entry} entry
 * @param {Detail} sign
 * @param {Schedule} schedule
 */
function entryItem(entry, sign, schedule) {
  const kept = sign.state?.messages.find(({ name, source }) => name === entry.name && source === entry.source);
  const notes = [
    `${SOURCES[entry.source].label} ${entry.name}`,
    entry.priority > 0 && `priority ${entry.priority}`,
    kept?.group && `from group ${kept.group}`,
    kept?.expires_at && `until ${moment(kept.expires_at)}`,
  ];
  const remove = kept && make("button", "small", entry.source === "alert" ? "Dismiss" : "Remove");
  if (remove) {
    remove.dataset.topic = `${entry.source === "alert" ? "alert" : "set"}/${entry.name}`;
    remove.ariaLabel = `${remove.textContent} ${entry.name}`;
  }
  const words = make("div", "wrap", make("div", "grow", entry.text), make("small", "", notes.filter(Boolean).join(" · ")));
  return make("li", "row", words, remove, mark("badge", standing(entry, sign, schedule)));
}

/**
 * The times are the sign's own, whatever the browser's zone.
 * @param {Schedule} schedule
 */
function coming({ periods, timezone }) {
  const items = periods.map(({ from, shows }, index) => {
    const day = new Date(from.slice(0, 10)).toLocaleDateString(undefined, { weekday: "short", timeZone: "UTC" });
    const texts = shows.map((shown) => shown.text || SOURCES[shown.source].label).join(" · ");
    return make("li", "row", make("time", "", index ? `${day} ${from.slice(11, 16)}` : "Now"), make("span", "grow", texts || "Left as it is"));
  });
  return [make("small", "", periods.length > 1 ? `The next 7 days, in ${timezone} time.` : "No change in the next 7 days."), list(items, "")];
}

/** @param {Wear} wear */
function worn({ memory_writes: writes, lifetime_writes: lifetime, writes_available: left, max_writes_per_day: daily }) {
  return facts([
    ["Memory writes", gauge(`${writes.toLocaleString("en")} of about ${lifetime.toLocaleString("en")}`, writes, lifetime)],
    ["Daily budget", left === null || daily === null ? "Unlimited" : gauge(`${left} of ${counted(daily, "write")} left`, left, daily)],
  ]);
}

/** @param {Detail} sign */
function connection(sign) {
  const { state } = sign;
  return facts([
    ["Availability", availability(sign).meaning],
    ["Protocol", sign.protocol + (sign.address === null ? "" : `, address ${sign.address}`)],
    ["Port", make("code", "", sign.port)],
    ["Groups", sign.groups.join(", ")],
    ["Last reply", state?.last_reply_at && moment(state.last_reply_at)],
    ["Clock set", state?.clock_synced_at && moment(state.clock_synced_at)],
    ["Last error", state?.last_error],
  ]);
}

/** @param {Frame} frame */
function frameItem({ direction, at, length, text, hex }) {
  /** @type {Mark} */
  const way = direction === "to_sign" ? { label: "Out", tone: "info", meaning: "To the sign" } : { label: "In", tone: "good", meaning: "From the sign" };
  const omitted = length - hex.length / 2;
  const bytes = make("code", "wrap", text, omitted > 0 && make("span", "muted", ` and ${counted(omitted, "byte")} more`));
  return make("li", "row top", make("time", "", moment(at)), bytes, mark("badge", way));
}

export class Drawer {
  id = "";
  #dialog = findDialog("detail");
  #display = new Display();
  /** @type {{key: string, at: number, schedule: Schedule} | null} */
  #forecast = null;
  #removalError = "";

  /** @param {{send: (id: string) => void, closed: () => void}} handlers */
  constructor({ send, closed }) {
    part("display").append(this.#display.element);
    part("send").addEventListener("click", () => send(this.id));
    part("messages").addEventListener("click", ({ target }) => {
      if (target instanceof HTMLElement && target.dataset.topic) this.#remove(target.dataset.topic);
    });
    this.#dialog.addEventListener("close", () => {
      // The event comes late, and the drawer may be open again by then.
      if (this.#dialog.open) return;
      this.id = "";
      closed();
    });
  }

  /** @param {string} id None closes it. */
  open(id) {
    if (!id) return this.#dialog.close();
    this.id = id;
    this.#removalError = "";
    this.#display.show(null);
    this.#dialog.querySelectorAll("section > div, #detail-evidence, #detail-error, #detail-availability").forEach((old) => fill(old));
    fill(part("title"), id);
    if (!this.#dialog.open) this.#dialog.showModal();
    this.#dialog.querySelector(".body")?.scrollTo(0, 0);
  }

  /** @param {string} topic */
  async #remove(topic) {
    part("send").focus();
    /** @type {Promise<Answers>} */
    const answer = call(`signs/${this.id}/${topic}`, "");
    this.#removalError = await answer.then(({ error }) => error ?? "", cause);
  }

  /** @param {Detail} sign */
  async #schedule(sign) {
    const key = JSON.stringify([sign.id, sign.state?.messages, sign.state?.showing?.source, sign.acks[0]?.at]);
    if (this.#forecast?.key !== key || Date.now() - this.#forecast.at > SCHEDULE_LIFETIME_MS) {
      /** @type {Schedule} */
      const schedule = await call(`signs/${sign.id}/schedule`);
      this.#forecast = { key, at: Date.now(), schedule };
    }
    return this.#forecast.schedule;
  }

  /** @param {Map<string, Pictured>} pictures */
  async refresh(pictures) {
    const { id } = this;
    if (!id) return;
    try {
      /** @type {Detail} */
      const sign = await call(`signs/${id}`);
      const schedule = await this.#schedule(sign);
      if (id === this.id) this.#draw(sign, schedule, pictures.get(id));
    } catch (error) {
      if (id === this.id) fill(part("error"), notice("bad", `This view is not current: ${cause(error)}`));
    }
  }

  /**
   * @param {Detail} sign
   * @param {Schedule} schedule
   * @param {Pictured | undefined} pictured
   */
  #draw(sign, schedule, pictured) {
    const offline = sign.availability === "offline";
    const known = pictured && evidence(sign, pictured.delivery);
    const error = this.#removalError || (offline && sign.state?.last_error);
    this.#display.show(pictured?.picture ?? null);
    part("display").classList.toggle("offline", offline);
    fill(part("availability"), mark("light", availability(sign)));
    fill(part("evidence"), known && mark("badge", known), known && `${known.meaning} The font is approximate.`);
    fill(part("error"), error ? notice("bad", error) : null);
    fill(part("why"), ...why(sign, schedule));
    fill(part("messages"), list(schedule.entries.map((entry) => entryItem(entry, sign, schedule)), "This sign has no messages and no playlist."));
    fill(part("schedule"), ...coming(schedule));
    fill(part("wear"), worn(sign.wear));
    fill(part("connection"), connection(sign));
    const acks = sign.acks.map((ack) =>
      ackItem(ack, make("time", "", moment(ack.at)), make("span", "grow", `${ack.kind} ${ack.name ?? ""}`), make("small", "", `${ack.elapsed_ms} ms`)),
    );
    fill(part("acks"), list(acks, "No request has come since the agent started."));
    fill(part("frames"), list(sign.frames.map(frameItem), "Nothing has been on the wire since the agent started."));
  }
}
