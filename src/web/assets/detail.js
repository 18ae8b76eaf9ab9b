// One sign in depth, in a drawer. The address names the sign, so that the view can be linked to.

import { call } from "./api.js";
import { Display } from "./display.js";
import { fill, find, findDialog, make, mark, notice } from "./dom.js";
import { SOURCES, ackItem, age, availability, cause, counted, evidence, isLost, mayChange, moment, sentence } from "./words.js";

/** @import { Answers, Detail, Entry, Frame, Pictured, Schedule, User, Wear } from "./api.js" */
/** @import { Child, Mark } from "./dom.js" */

/** A forecast is asked for again after this long, or when the sign's state or acks change. */
const SCHEDULE_LIFETIME_MS = 5000;
/** A hub asks the sign's box for each refresh, so it refreshes less often than an agent. */
const REFRESH_MS = { agent: 400, hub: 2000 };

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
function why(sign, { periods }) {
  const showing = sign.state?.showing;
  if (!showing) return [make("p", "muted", "Nothing has been delivered to this sign yet.")];
  const turns = showing.source === "manual" ? 1 : (periods[0]?.shows.length ?? 1);
  const reason = isLost(sign) ? "This was the last to be delivered before the sign was lost." : SOURCES[showing.source].why;
  return [
    facts([
      [SOURCES[showing.source].label, showing.names.join(", ")],
      ["Text", showing.text],
      ["Since", moment(showing.since)],
      ["Reason", reason + (turns > 1 && !isLost(sign) ? ` ${turns} messages take turns.` : "")],
    ]),
  ];
}

/**
 * @param {Entry} entry
 * @param {Detail} sign
 * @param {Schedule} schedule
 * @returns {Mark}
 */
function entryMark(entry, { state }, { periods }) {
  if (state?.showing?.source === entry.source && state.showing.names.includes(entry.name)) {
    return { label: "Showing", tone: "info", meaning: "It was the last to be delivered." };
  }
  if (periods[0]?.shows.some(({ name, source }) => name === entry.name && source === entry.source)) {
    return { label: "Waiting", tone: "plain", meaning: "It is due, and has not had its turn." };
  }
  if (!periods.length) return { label: "Kept", tone: "plain", meaning: "Its box last reported that the sign keeps it." };
  if (!entry.due) return { label: "Not due", tone: "plain", meaning: "Now is outside its hours or dates, or its condition is not met." };
  if (periods[0]?.brightness === 0) return { label: "Blanked", tone: "plain", meaning: "The sign's brightness is 0 at this hour." };
  return ["fallback", "broker_lost"].includes(entry.source)
    ? { label: "In reserve", tone: "plain", meaning: "It shows only when it is needed." }
    : { label: "Outranked", tone: "warn", meaning: "An alert or a higher priority comes first." };
}

/**
 * @param {Entry} entry
 * @param {Detail} sign
 * @param {Schedule} schedule
 * @param {User} user
 */
function entryItem(entry, sign, schedule, user) {
  const kept = sign.state?.messages.find(({ name, source }) => name === entry.name && source === entry.source);
  const notes = [
    `${SOURCES[entry.source].label} ${entry.name}`,
    entry.priority > 0 && `priority ${entry.priority}`,
    entry.hidden_by && `hidden by ${entry.hidden_by}`,
    kept?.raised && (kept.raised === "latched" ? "latched" : "its condition holds"),
    kept?.author && `by ${kept.author}`,
    kept?.group && `from group ${kept.group}`,
    kept?.expires_at && `until ${moment(kept.expires_at)}`,
  ];
  const remove = kept && mayChange(user, entry.source, kept.author) && make("button", "small", entry.source === "alert" ? "Dismiss" : "Remove");
  if (remove) {
    remove.dataset.topic = `${entry.source === "alert" ? "alert" : "set"}/${entry.name}`;
    remove.ariaLabel = `${remove.textContent} ${entry.name}`;
  }
  const words = make("div", "wrap", make("div", "grow", entry.text), make("small", "", notes.filter(Boolean).join(" · ")));
  return make("li", "row", words, remove, mark("badge", entryMark(entry, sign, schedule)));
}

/** A box lists no more than this many. */
const MOST_PERIODS = 500;

/**
 * The times are the sign's own, whatever the browser's zone.
 * @param {Schedule} schedule
 */
function upcoming({ periods, timezone }) {
  if (!periods.length) return [make("p", "muted", "Only the box knows this, and it cannot be asked.")];
  const items = periods.map(({ from, shows, brightness }, index) => {
    const day = new Date(from.slice(0, 10)).toLocaleDateString(undefined, { weekday: "short", timeZone: "UTC" });
    const texts = shows.map((shown) => shown.text || SOURCES[shown.source].label).join(" · ");
    const level = typeof brightness === "number" && make("small", "", `brightness ${brightness}%`);
    return make("li", "row", make("time", "", index ? `${day} ${from.slice(11, 16)}` : "Now"), make("span", "grow", texts || "Left as it is"), level);
  });
  return [make("small", "", periods.length > 1 ? `${periods.length < MOST_PERIODS ? "The next 7 days" : `The next ${MOST_PERIODS} changes`}, in ${timezone} time.` : "No change in the next 7 days."), list(items, "")];
}

/** @param {Wear} wear */
function wearFacts({ memory_writes: writes, lifetime_writes: lifetime, writes_available: left, max_writes_per_day: daily }) {
  return facts([
    ["Memory writes", gauge(`${writes.toLocaleString("en")} of about ${lifetime.toLocaleString("en")}`, writes, lifetime)],
    ["Daily budget", left === null ? "Unlimited" : daily === null ? `${counted(left, "write")} left` : gauge(`${left} of ${counted(daily, "write")} left`, left, daily)],
  ]);
}

/** @param {Detail} sign */
function connection(sign) {
  const { state } = sign;
  return facts([
    ["Availability", availability(sign).meaning],
    ["Box", sign.agent],
    ["Protocol", sign.protocol + (sign.address === null ? "" : `, address ${sign.address}`)],
    ["Port", make("code", "", sign.port)],
    ["Groups", sign.groups.join(", ")],
    ["Last reply", sign.replies && (state?.last_reply_at ? `${age(state.last_reply_at)} ago, at ${moment(state.last_reply_at)}` : "None since its agent started")],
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

/**
 * Stands in for the schedule of a sign whose box cannot be asked, with what the sign's state lists.
 * @param {Detail} sign
 * @returns {Schedule}
 */
function scheduleFromState({ state }) {
  const entries = (state?.messages ?? []).map(({ name, source, priority }) => ({ name, source, priority, text: name, due: true }));
  return { timezone: "", entries, periods: [] };
}

export class Drawer {
  /** The open sign, as `id` or `id@box`. It is empty while the drawer is closed. */
  key = "";
  #refreshedAt = 0;
  #dialog = findDialog("detail");
  #display = new Display();
  /** @type {{key: string, at: number, schedule: Schedule} | null} */
  #forecast = null;
  #removalError = "";

  /** @param {{send: (id: string) => void, closed: () => void}} handlers */
  constructor({ send, closed }) {
    part("display").append(this.#display.element);
    part("send").addEventListener("click", () => send(this.key.split("@")[0]));
    part("messages").addEventListener("click", ({ target }) => {
      if (target instanceof HTMLElement && target.dataset.topic) this.#remove(target.dataset.topic);
    });
    this.#dialog.addEventListener("close", () => {
      // The event comes late, and the drawer may be open again by then.
      if (this.#dialog.open) return;
      this.key = "";
      closed();
    });
  }

  /** @param {string} key An empty one closes the drawer. */
  open(key) {
    if (!key) return this.#dialog.close();
    this.key = key;
    this.#refreshedAt = 0;
    this.#removalError = "";
    this.#display.show(null);
    this.#dialog.querySelectorAll("section > div, #detail-evidence, #detail-error, #detail-availability").forEach((old) => fill(old));
    fill(part("title"), key.split("@")[0]);
    if (!this.#dialog.open) this.#dialog.showModal();
    this.#dialog.querySelector(".body")?.scrollTo(0, 0);
  }

  /** @param {string} topic */
  async #remove(topic) {
    part("send").focus();
    /** @type {Promise<Answers>} */
    const answer = call(`signs/${this.key.split("@")[0]}/${topic}`, "");
    this.#removalError = await answer.then(({ error, acks }) => error ?? acks.find(({ status }) => status === "rejected")?.error ?? "", cause);
    this.#refreshedAt = 0;
  }

  /** @param {Detail} sign */
  async #schedule(sign) {
    if (sign.missing) return scheduleFromState(sign);
    const key = JSON.stringify([sign.id, sign.agent, sign.state?.messages, sign.state?.showing?.source, sign.acks[0]?.at]);
    if (this.#forecast?.key !== key || Date.now() - this.#forecast.at > SCHEDULE_LIFETIME_MS) {
      /** @type {Schedule} */
      const schedule = await call(`signs/${sign.id}/schedule?agent=${sign.agent}`);
      this.#forecast = { key, at: Date.now(), schedule };
    }
    return this.#forecast.schedule;
  }

  /**
   * @param {Map<string, Pictured>} pictures
   * @param {import("./api.js").Overview} overview
   */
  async refresh(pictures, { agent: server, user }) {
    const { key } = this;
    if (!key || Date.now() - this.#refreshedAt < REFRESH_MS[server.hub ? "hub" : "agent"]) return;
    this.#refreshedAt = Date.now();
    part("send").hidden = user.role === "viewer";
    const [id, agent] = key.split("@");
    try {
      /** @type {Detail} */
      const sign = await call(agent ? `signs/${id}?agent=${agent}` : `signs/${id}`);
      const schedule = await this.#schedule(sign);
      if (key === this.key) this.#draw(sign, schedule, pictures.get(key), user);
    } catch (error) {
      if (key === this.key) fill(part("error"), notice("bad", `This view is not current: ${cause(error)}`));
    }
  }

  /**
   * @param {Detail} sign
   * @param {Schedule} schedule
   * @param {Pictured | undefined} pictured
   * @param {User} user
   */
  #draw(sign, schedule, pictured, user) {
    const known = pictured && evidence(sign, pictured.delivery);
    const error = this.#removalError || (sign.problem && `${sentence(sign.problem.cause)} Since ${moment(sign.problem.since)}.`);
    this.#display.show(pictured?.picture ?? null, sign.missing ? "No picture" : "");
    part("display").classList.toggle("offline", isLost(sign));
    fill(part("availability"), mark("light", availability(sign)));
    const likeness = sign.picture_from_text ? "The picture is drawn from the text, and the sign may look different." : "The font is approximate.";
    fill(part("evidence"), known && mark("badge", known), known && `${known.meaning} ${likeness}`);
    fill(part("error"), error ? notice("bad", error) : null, sign.missing && sign.problem?.kind !== "box_offline" && notice("plain", sentence(sign.missing)));
    fill(part("why"), ...why(sign, schedule));
    fill(part("messages"), list(schedule.entries.map((entry) => entryItem(entry, sign, schedule, user)), sign.missing ? "This sign has no messages." : "This sign has no messages and no playlist."));
    fill(part("schedule"), ...upcoming(schedule));
    fill(part("wear"), wearFacts(sign.wear));
    fill(part("connection"), connection(sign));
    const acks = sign.acks.map((ack) =>
      ackItem(ack, make("time", "", moment(ack.at)), make("span", "grow", `${ack.kind} ${ack.name ?? ""}`), make("small", "", `${ack.elapsed_ms} ms`)),
    );
    fill(part("acks"), list(acks, sign.missing ? "The hub has seen none lately." : "No request has come since the agent started."));
    fill(part("frames"), list(sign.frames.map(frameItem), sign.missing ? "Only the box knows these." : "Nothing has been on the wire since the agent started."));
  }
}
