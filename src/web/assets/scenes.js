// The hub's page of scenes. A scene is previewed on every sign, asked about once, and then followed.

import { outcomeOf, outcomeView, wasTaken } from "./acks.js";
import { call, forAll, takeOff } from "./api.js";
import {
  button,
  closeButton,
  dialog,
  field,
  input,
  lifetime,
  mark,
  notice,
  panelList,
  segments,
  submitting,
} from "./controls.js";
import { Rehearsal, rehearse, rehearsedView } from "./preview.js";
import { OUTCOMES, causeInWords } from "./progress.js";
import { Changes, Reading, hurry } from "./refresh.js";
import { Component, h } from "./view.js";
import { cause, counted, dotted, few, moment, textOf } from "./words.js";

/** @import { Outcome } from "./acks.js" */
/** @import { Rehearsed } from "./preview.js" */
/** @typedef {{path: string, kind: string, payload: Record<string, unknown> | string}} SceneMessage */
/** @typedef {{sign: string, agent: string, path: string, status: string, cause: string | null}} Straggler */
/** @typedef {{author: string | null, at: string, start: string | null, end: string | null, may_end: boolean, signs: number, following: number, not_following: Straggler[]}} Run */
/** @typedef {{name: string, title: string, may_run: boolean, messages: SceneMessage[], standing: Run | null}} Scene */
/** @typedef {{message: SceneMessage, rehearsed?: Rehearsed, error?: string}} ScenePreview */

/** While the page is not shown, the scenes are read only to know whether to offer it. */
const OFFER_MS = 10_000;

/** @param {SceneMessage} message */
const payloadOf = ({ payload }) => (typeof payload === "object" ? payload : { text: payload });

/** @param {SceneMessage} message */
function placeOf({ path }) {
  const [tree, name] = path.split("/");
  return tree === "groups" ? `group ${name}` : name;
}

/** @type {(message: SceneMessage) => Promise<ScenePreview>} */
const previewOf = (message) =>
  rehearse(message.path, payloadOf(message)).then(
    (rehearsed) => ({ message, rehearsed }),
    (error) => ({ message, error: cause(error) }),
  );

/** @param {ScenePreview} preview */
const previewView = ({ message, rehearsed, error }) =>
  h(
    "section",
    { key: message.path },
    h("h4", `${message.kind === "alert" ? "Alert" : "Message"} to ${placeOf(message)}`),
    rehearsed ? rehearsedView(rehearsed) : notice("bad", `There is no preview: ${error}`),
  );

/** @param {Run} run */
function runView({ author, at, start, end, signs, following, not_following: stragglers }) {
  const about = dotted([
    author && `by ${author}`,
    `from ${moment(start ?? at)}`,
    end ? `until ${moment(end)}` : "until ended",
  ]);
  const label = `${following.toLocaleString("en")} of ${counted(signs, "sign")} ${signs === 1 ? "follows" : "follow"}`;
  const items = stragglers.map(({ sign, agent, path, status, cause }) =>
    h(
      "li.row.progress",
      { key: `${sign} ${path}` },
      h("span.wrap", h("a", { href: `#${sign}` }, sign), " ", h("small", dotted([`on ${agent}`, causeInWords(cause)]))),
      mark("badge", {
        label: OUTCOMES[status]?.label ?? status.replaceAll("_", " "),
        tone: "warn",
        meaning: "It does not follow the scene.",
      }),
    ),
  );
  return [
    h(
      "div.row.tallies",
      mark("badge", {
        label,
        tone: following === signs ? "good" : "warn",
        meaning: "They have every message that the scene has for them.",
      }),
      h("small", about),
    ),
    items.length > 0 && [h("p.muted.stragglers", "These do not follow:"), h("ul.list", items)],
  ];
}

/** @typedef {{timing: string, length: string, start: string, end: string, outcome: Outcome | null}} SceneFormState */

/**
 * The one question before a scene is put in force. `start` and `end` are in the browser's zone.
 * @extends {Component<SceneFormState>}
 */
class SceneForm extends Component {
  /** @type {Rehearsal<ScenePreview[]>} */
  #rehearsal = new Rehearsal();
  #scene;
  #close;

  /**
   * @param {Scene} scene
   * @param {() => void} close
   */
  constructor(scene, close) {
    super({ timing: "now", length: "", start: "", end: "", outcome: null });
    this.#scene = scene;
    this.#close = close;
    this.#rehearsal.follow(scene.name, () => forAll(scene.messages, previewOf));
  }

  async #start() {
    const { timing, length, start, end, outcome: before } = this.state;
    if (before?.status === "waiting") return;
    const fromNow = length.trim() && length.trim() !== "never" ? { for: length } : {};
    const body = timing === "now" ? fromNow : { start: new Date(start), end: new Date(end) };
    this.update({ outcome: { status: "waiting" } });
    const outcome = await outcomeOf(call(`scenes/${this.#scene.name}`, JSON.stringify(body)));
    this.update({ outcome });
    // The list then says which signs follow, and goes on saying so.
    if (wasTaken(outcome)) this.#close();
    hurry();
  }

  view() {
    const { timing, length, start, end, outcome } = this.state;
    const previews = this.#rehearsal.current?.flatMap(({ rehearsed }) => rehearsed ?? []);
    const signs = new Set(
      previews?.flatMap(({ previews, not_previewed: rest }) => [...previews.flatMap(({ signs }) => signs), ...rest]),
    );
    const isCounted = previews?.length === this.#scene.messages.length;
    const time = { type: "datetime-local", required: true };
    const times = [
      field(
        "Starts",
        input("scene-start", start, (start) => this.update({ start }), time),
        { wide: true },
      ),
      field(
        "Ends",
        input("scene-end", end, (end) => this.update({ end }), { ...time, min: start }),
        { wide: true },
      ),
      h("small.wide", `These are in ${Intl.DateTimeFormat().resolvedOptions().timeZone} time.`),
    ];
    return h(
      "form",
      { onsubmit: submitting(() => this.#start()) },
      h("header", h("h2#scene-title", `Show ${this.#scene.title}?`), closeButton(this.#close)),
      h(
        "div.body.columns",
        h(
          "div.fields",
          segments({ id: "scene-timing", label: "When" }, timing, (timing) => this.update({ timing }), [
            ["now", "From now"],
            ["later", "At set times"],
          ]),
          timing === "now" ? lifetime("scene-length", length, (length) => this.update({ length })) : times,
        ),
        h(
          "div",
          h("div", { role: "status" }, outcomeView(outcome)),
          this.#rehearsal.view("scene-preview", (previews) => previews.map(previewView), null),
        ),
      ),
      h(
        "footer",
        button(isCounted ? `Show on ${counted(signs.size, "sign")}` : "Show", {
          class: "primary",
          off: outcome?.status === "waiting",
        }),
      ),
    );
  }
}

/** @typedef {{form: SceneForm | null}} ScenesPageState */

/** @extends {Component<ScenesPageState>} */
export class ScenesPage extends Component {
  label = "Scenes";
  /** @type {Reading<{scenes: Scene[]}>} */
  #reading = new Reading();
  changes = new Changes();

  constructor() {
    super({ form: null });
  }

  isOffered() {
    return Boolean(this.#reading.state.answer?.scenes.length);
  }

  refreshOffer() {
    return this.#reading.refresh("scenes", () => call("scenes"), OFFER_MS);
  }

  refresh() {
    return this.#reading.refresh("scenes", () => call("scenes"));
  }

  view() {
    const items = this.#reading.state.answer?.scenes.map((scene) => this.#item(scene));
    return [
      this.#reading.errorView(),
      this.changes.errorView(),
      items && panelList(items, "The scenes in hub.yaml appear here."),
      dialog({ id: "scene", class: "sheet", close: () => this.update({ form: null }) }, this.state.form?.view()),
    ];
  }

  /** @param {Scene} scene */
  #open(scene) {
    /** @type {SceneForm} */
    const form = new SceneForm(scene, () => this.state.form === form && this.update({ form: null }));
    this.update({ form });
  }

  /** @param {Scene} scene */
  #item(scene) {
    const { name, title, may_run: mayRun, messages, standing } = scene;
    return h(
      "li.campaign.scene",
      { key: name },
      h(
        "div.row",
        h(
          "div.wrap",
          h("div.name", title),
          h("small", few(messages.map((message) => `“${textOf(payloadOf(message))}” to ${placeOf(message)}`))),
        ),
        mayRun &&
          h(
            "div.row.actions",
            h(
              "button.small",
              { "aria-label": `Show ${title}`, "aria-haspopup": "dialog", onclick: () => this.#open(scene) },
              "Show",
            ),
            standing?.may_end &&
              this.changes.button(
                "End",
                title,
                () => takeOff(`scenes/${name}`),
                `End the scene “${title}” on ${counted(standing.signs, "sign")}?`,
              ),
          ),
      ),
      standing && runView(standing),
    );
  }
}
