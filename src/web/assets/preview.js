// Previews. An agent rehearses each draft on simulated signs, so the picture and its warnings come from the code that
// will send it.

import { call } from "./api.js";
import { notice } from "./controls.js";
import { display } from "./display.js";
import { Component, h } from "./view.js";
import { describeWhen } from "./when.js";
import { cause, counted, few } from "./words.js";

/** @import { Preview, Previews } from "./api.js" */
/** @import { Child } from "./view.js" */
/** @typedef {Previews & {notDue: string[], when: string, isAlert: boolean}} Rehearsed */

const TYPING_PAUSE_MS = 200;

/**
 * @param {string} path
 * @param {Record<string, unknown>} body A message, or the fields of a form.
 * @returns {Promise<Rehearsed>}
 */
export async function rehearse(path, body) {
  /** @type {(body: object) => Promise<Previews>} */
  const ask = (body) => call(`preview/${path}`, JSON.stringify(body));
  const [answer, leaf] = [await ask(body), path.split("/")[2]];
  const when = leaf === "forms" ? "" : describeWhen(body.when);
  const notDue = answer.previews.filter(({ reason }) => reason === "not_due").flatMap(({ signs }) => signs);
  // A message that is not due leaves the sign blank, so its picture comes from a rehearsal without `when`.
  const always = notDue.length && when ? (await ask({ ...body, when: undefined })).previews : [];
  const previews = answer.previews.map((preview) => {
    const due = always.find(({ signs }) => signs[0] === preview.signs[0]);
    return due ? { ...due, warnings: [...new Set([...preview.warnings, ...due.warnings])] } : preview;
  });
  return { ...answer, previews, notDue, when, isAlert: leaf === "alert" };
}

/** @param {Previews} previews */
export const everySignRejects = ({ previews, not_previewed: rest }) =>
  !rest.length && previews.length > 0 && previews.every(({ error }) => error);

/** @param {Preview} preview */
function modelView({
  signs,
  protocol,
  picture_from_text: isFromText,
  error,
  warnings,
  memory_writes: writes,
  picture,
}) {
  return h(
    "div.preview",
    { key: signs[0] },
    h("div.row", h("span.grow", few(signs)), h("small", isFromText ? `${protocol} · drawn from the text` : protocol)),
    error
      ? notice("bad", error)
      : [
          display(picture),
          warnings.map((warning) => notice("warn", warning)),
          writes > 0 && h("small", `Costs ${counted(writes, "write")} to memory that wears.`),
        ],
  );
}

/** @param {Rehearsed} rehearsed */
export function rehearsedView({
  previews,
  not_previewed: rest,
  unreachable,
  showing_alert: alerting,
  notDue,
  when,
  isAlert,
}) {
  const besideAlert = isAlert
    ? "another alert is showing. The higher priority shows, and equals take turns."
    : "an alert is showing, so this will wait.";
  return [
    notDue.length > 0 &&
      notice(
        "info",
        `It is not due now on ${few(notDue)}.${when && ` Its times are ${when}, and the picture leaves them aside.`}`,
      ),
    unreachable.length > 0 && notice("warn", `${few(unreachable)}: offline, so delivery will wait.`),
    alerting.length > 0 && notice("warn", `${few(alerting)}: ${besideAlert}`),
    rest.length > 0 && notice("plain", `There is no preview for ${few(rest)}.`),
    previews.map(modelView),
  ];
}

/**
 * @template Answer
 * @typedef {{wanted: string, shown: string, answer: Answer | null, error: string}} RehearsalState
 */

/**
 * Follows a draft while it is typed. `wanted` stands for the latest draft, and `shown` for the one that `answer` or
 * `error` is about.
 * @template Answer
 * @extends {Component<RehearsalState<Answer>>}
 */
export class Rehearsal extends Component {
  constructor() {
    super({ wanted: "", shown: "", answer: null, error: "" });
  }

  /** The answer, unless the draft has changed since. */
  get current() {
    return this.state.wanted === this.state.shown ? this.state.answer : null;
  }

  clear() {
    this.update({ wanted: "", shown: "", answer: null, error: "" });
  }

  /**
   * @param {string} draft
   * @param {() => Promise<Answer>} ask
   */
  follow(draft, ask) {
    if (draft === this.state.wanted) return;
    this.update({ wanted: draft });
    setTimeout(async () => {
      if (draft !== this.state.wanted) return;
      const result = await ask().then(
        (answer) => ({ answer, error: "" }),
        (error) => ({ answer: null, error: cause(error) }),
      );
      if (draft === this.state.wanted) this.update({ shown: draft, ...result });
    }, TYPING_PAUSE_MS);
  }

  /**
   * @param {string} id
   * @param {(answer: Answer) => Child} answerView
   * @param {Child} instead What to show while there is nothing to rehearse.
   */
  view(id, answerView, instead) {
    const { wanted, shown, answer, error } = this.state;
    const isOutdated = wanted !== shown;
    return [
      h("h3", "Preview ", h("small", "fonts are approximate")),
      h(
        "div.previews",
        { id, class: isOutdated && "outdated", "aria-live": "polite", "aria-busy": String(isOutdated) },
        isOutdated && h("span.badge.warn.outdated-mark", shown ? "Out of date, updating…" : "Rehearsing…"),
        wanted ? [error && notice("bad", `There is no preview: ${error}`), answer && answerView(answer)] : instead,
      ),
    ];
  }
}
