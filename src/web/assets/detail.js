// One sign in depth, in a drawer. The address names the sign, so that the view can be linked to.

import { ackItem } from "./acks.js";
import { address } from "./address.js";
import { call, takeOff } from "./api.js";
import { closeButton, dialog, mark, notice } from "./controls.js";
import { display } from "./display.js";
import { Changes, Reading } from "./refresh.js";
import { connection, entryMark, frameItem, hardwareFacts, list, upcoming, wearFacts, why } from "./sign-facts.js";
import { h } from "./view.js";
import { availability, dotted, entryName, evidence, isLost, mayChange, moment, sentence, whyHidden } from "./words.js";

/** @import { Detail, Entry, Overview, Pictured, Schedule, User } from "./api.js" */
/** @import { Pictures } from "./card.js" */
/** @import { Child, View } from "./view.js" */
/** `forecastOf` has what the schedule depends on. @typedef {{sign: Detail, schedule: Schedule, forecastOf: string, forecastAt: number}} Depth */

/** A forecast is asked for again after this long, or when the sign's state or acks change. */
const SCHEDULE_LIFETIME_MS = 5000;
/** A hub asks the sign's box for each refresh, so it refreshes less often than an agent. */
const REFRESH_MS = { agent: 400, hub: 2000 };

/**
 * Stands in for the schedule of a sign whose box cannot be asked, with what the sign's state lists.
 * @param {Detail} sign
 * @returns {Schedule}
 */
function scheduleFromState({ state }) {
  const entries = (state?.messages ?? []).map(({ name, source, priority }) => ({
    name,
    source,
    priority,
    text: name,
    due: true,
  }));
  return { timezone: "", entries, periods: [] };
}

/**
 * @param {string} key
 * @param {Depth | null} before
 * @returns {Promise<Depth>}
 */
async function readSign(key, before) {
  const [id, agent] = key.split("@");
  /** @type {Detail} */
  const sign = await call(agent ? `signs/${id}?agent=${agent}` : `signs/${id}`);
  const forecastOf = JSON.stringify([
    key,
    sign.missing,
    sign.state?.messages,
    sign.state?.showing?.source,
    sign.acks[0]?.at,
  ]);
  if (before?.forecastOf === forecastOf && Date.now() < before.forecastAt + SCHEDULE_LIFETIME_MS)
    return { ...before, sign };
  const schedule = sign.missing ? scheduleFromState(sign) : await call(`signs/${sign.id}/schedule?agent=${sign.agent}`);
  return { sign, schedule, forecastOf, forecastAt: Date.now() };
}

/** @type {(title: string, id: string, content: Child) => View} */
const section = (title, id, content) => h("section", h("h3", title), h(`div#detail-${id}`, content));

export class Drawer {
  /** @type {Reading<Depth>} */
  #reading = new Reading();
  changes = new Changes();
  #send;

  /** @param {(target: string) => void} send Opens the form for a new message. */
  constructor(send) {
    this.#send = send;
  }

  /** @param {Overview} overview */
  async refresh({ agent }) {
    const key = address.state.sign;
    const messages = () => JSON.stringify(this.#reading.state.answer?.sign.state?.messages);
    const before = messages();
    if (key)
      await this.#reading.refresh(
        key,
        () => readSign(key, this.#reading.state.answer),
        REFRESH_MS[agent.hub ? "hub" : "agent"],
      );
    // Why a message could not be removed says nothing of the messages that the sign has now.
    if (!key || messages() !== before) this.changes.clearError();
  }

  /**
   * @param {Overview} overview
   * @param {Pictures} pictures
   */
  view({ user }, pictures) {
    const key = address.state.sign;
    const close = () => address.replace();
    const onmousedown = (/** @type {Event} */ event) => event.target === event.currentTarget && close();
    const isRead = this.#reading.state.question === key;
    const depth = isRead ? this.#reading.state.answer : null;
    const [id] = key.split("@");
    const content = key && [
      h(
        "header",
        h("h2#detail-title", id),
        h("span#detail-availability.grow", depth && mark("light", availability(depth.sign))),
        user.role !== "viewer" &&
          h("button#detail-send.primary", { autofocus: true, onclick: () => this.#send(`signs/${id}`) }, "Send"),
        closeButton(close),
      ),
      h(
        "div.body",
        { key },
        depth && pictureView(depth.sign, pictures.of(key)),
        h(
          "div#detail-error",
          h(
            "div",
            { role: "alert" },
            isRead && this.#reading.errorView("This view is not current"),
            depth && troubles(depth.sign),
          ),
          this.changes.errorView(),
        ),
        depth && this.#sections(depth, user),
      ),
    ];
    return dialog({ id: "detail", class: "drawer", close, onmousedown }, content);
  }

  /**
   * @param {Depth} depth
   * @param {User} user
   */
  #sections({ sign, schedule }, user) {
    const entries = schedule.entries.map((entry) => this.#entryItem(entry, sign, schedule, user));
    const acks = sign.acks.map((ack) =>
      ackItem(ack, [
        h("time", moment(ack.at)),
        h("span.grow", ack.name && ack.name !== ack.kind ? `${ack.kind} ${ack.name}` : ack.kind),
        h("small", `${ack.elapsed_ms} ms`),
      ]),
    );
    return [
      section("Why this is showing", "why", why(sign, schedule)),
      section(
        "Messages",
        "messages",
        list(entries, sign.missing ? "This sign has no messages." : "This sign has no messages and no playlist."),
      ),
      section("Coming up", "schedule", h("div.scroller", { tabindex: 0 }, upcoming(schedule))),
      sign.state?.hardware &&
        section(
          isLost(sign) ? "Hardware, as last reported" : "Hardware",
          "hardware",
          hardwareFacts(sign.state.hardware),
        ),
      section("Wear", "wear", wearFacts(sign.wear)),
      section("Connection", "connection", connection(sign)),
      section(
        "Recent acknowledgements",
        "acks",
        list(acks, sign.missing ? "The hub has seen none lately." : "No request has come since the agent started."),
      ),
      section(
        "Last frames",
        "frames",
        list(
          sign.frames.map(frameItem),
          sign.missing ? "Only the box knows these." : "Nothing has been on the wire since the agent started.",
        ),
      ),
    ];
  }

  /**
   * @param {Entry} entry
   * @param {Detail} sign
   * @param {Schedule} schedule
   * @param {User} user
   */
  #entryItem(entry, sign, schedule, user) {
    const kept = sign.state?.messages.find(({ name, source }) => name === entry.name && source === entry.source);
    const notes = dotted([
      entryName(entry.source, entry.name),
      entry.priority > 0 && `priority ${entry.priority}`,
      entry.hidden_by && whyHidden(entry.hidden_by),
      kept?.raised && (kept.raised === "latched" ? "latched" : "its condition holds"),
      kept?.author && `by ${kept.author}`,
      kept?.group && `from group ${kept.group}`,
      kept?.expires_at && `until ${moment(kept.expires_at)}`,
    ]);
    const [verb, leaf] = entry.source === "alert" ? ["Dismiss", "alert"] : ["Remove", "set"];
    const remove = () => takeOff(`signs/${sign.id}/${leaf}/${entry.name}`).finally(() => this.#reading.expire());
    return h(
      "li.row",
      { key: `${entry.source} ${entry.name}` },
      h("div.wrap", h("div.grow", entry.text), h("small", notes)),
      kept && mayChange(user, entry.source, kept.author) && this.changes.button(verb, entry.name, remove),
      mark("badge", entryMark(entry, sign, schedule)),
    );
  }
}

/**
 * @param {Detail} sign
 * @param {Pictured | undefined} pictured
 */
function pictureView(sign, pictured) {
  const known = pictured && evidence(sign, pictured.delivery);
  const likeness = sign.picture_from_text
    ? "The picture is drawn from the text, and the sign may look different."
    : "The font is approximate.";
  return [
    h(
      "div#detail-display",
      { class: isLost(sign) && "offline" },
      display(pictured?.picture, sign.missing ? "No picture" : ""),
    ),
    h("p#detail-evidence.evidence", known && [mark("badge", known), `${known.meaning} ${likeness}`]),
  ];
}

/** @param {Detail} sign */
const troubles = ({ id, agent, problem, missing }) => [
  problem && notice("bad", `${sentence(problem.cause, id, agent)} Since ${moment(problem.since)}.`),
  missing && problem?.kind !== "box_offline" && notice("plain", sentence(missing, agent)),
];
