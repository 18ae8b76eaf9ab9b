// What a sign shows now: its picture, and how much the wire has said about it.

import { call } from "./api.js";
import { mark } from "./controls.js";
import { display } from "./display.js";
import { Component, h } from "./view.js";
import { SOURCES, age, availability, dotted, evidence, hindrance } from "./words.js";

/** @import { Pictured, Sign } from "./api.js" */
/** @import { Child } from "./view.js" */

const PICTURES_AT_ONCE = 100;

/** @typedef {{pictures: Map<string, Pictured>}} PicturesState */

/**
 * The pictures of the signs that are on the screen, by the key of each sign.
 * @extends {Component<PicturesState>}
 */
export class Pictures extends Component {
  constructor() {
    super({ pictures: new Map() });
  }

  /** @param {string} key */
  of(key) {
    return this.state.pictures.get(key);
  }

  /**
   * Asks for these signs' pictures, and forgets all others.
   * @param {string[]} wanted
   */
  async refresh(wanted) {
    const pictures = new Map();
    for (const queue = [...new Set(wanted)]; queue.length;) {
      const keys = queue.splice(0, PICTURES_AT_ONCE);
      /** @type {Record<string, Pictured>} */
      const answer = await call(
        `pictures?signs=${keys.map((key) => `${key}:${this.of(key)?.version ?? ""}`).join(",")}`,
      );
      for (const key of keys.filter((key) => Object.hasOwn(answer, key)))
        pictures.set(key, { ...this.of(key), ...answer[key] });
    }
    this.update({ pictures });
  }
}

/** @param {Sign} sign */
function lastReply({ replies, state }) {
  if (!replies) return "";
  return state?.last_reply_at ? `replied ${age(state.last_reply_at)} ago` : "no reply yet";
}

/**
 * @param {Sign} sign
 * @param {Pictured | undefined} pictured
 * @param {boolean} isLimited Its box sends no pictures.
 * @returns {Child}
 */
export function cardContent(sign, pictured, isLimited) {
  const showing = sign.state?.showing;
  // A state that the page cannot read must not keep it from drawing the other signs.
  if (showing && !(Object.hasOwn(SOURCES, showing.source) && typeof showing.text === "string")) {
    return cardContent({ ...sign, state: null }, undefined, isLimited);
  }
  const isAlert = showing?.source === "alert";
  const isBoxAway = sign.problem?.kind === "box_offline";
  const about = dotted([lastReply(sign), sign.protocol, sign.picture_from_text && "drawn from the text"]);
  const words = showing
    ? dotted([!isAlert && !hindrance(sign) && SOURCES[showing.source].label, showing.text.replaceAll("\n", " / ")])
    : sign.port;
  const reported = sign.availability === "online" && showing ? showing.delivery : showing && "sent";
  const delivery = pictured ? pictured.delivery : isLimited || isBoxAway ? reported : undefined;
  return [
    display(
      pictured?.picture,
      isBoxAway ? `${sign.agent} cannot be heard` : isLimited ? "Its box sends no pictures" : "",
    ),
    h("span.row", h("span.name", sign.id), h("span.grow.muted", about), mark("light", availability(sign))),
    h(
      "span.row",
      isAlert && mark("badge", { label: "Alert", tone: "warn", meaning: SOURCES.alert.why }),
      h("span.grow.muted", words),
      delivery !== undefined && mark("badge", evidence(sign, delivery)),
    ),
  ];
}
