// The dialog that sends a message or an alert, or edits a campaign. Each opening has a `MessageForm` of its own, so
// nothing of one message is left over for the next.

import { outcomeOf, outcomeView, wasTaken } from "./acks.js";
import { Failure, call } from "./api.js";
import { draftFields } from "./compose-fields.js";
import { button, closeButton, dialog, mark, notice, submitting } from "./controls.js";
import { draftOf, faultOf, nameOf, newDraft, newSuffix, pathOf, payloadOf } from "./draft.js";
import { Rehearsal, everySignRejects, rehearse, rehearsedView } from "./preview.js";
import { hurry } from "./refresh.js";
import { LISTED_SIGNS, reach, signsOf } from "./targets.js";
import { Component, h } from "./view.js";
import { counted, few, sentence, whyNoSigns } from "./words.js";

/** @import { Outcome } from "./acks.js" */
/** @import { Answers, Campaign, Overview, Sign } from "./api.js" */
/** @import { Draft } from "./draft.js" */
/** @import { Rehearsed } from "./preview.js" */
/**
 * @typedef {object} FormState
 * @property {Draft} draft
 * @property {Campaign | null} campaign The campaign that is being edited, as the user has seen it.
 * @property {Sign[]} signs The signs that To offers.
 * @property {Draft | null} sent The latest draft that was sent.
 * @property {Outcome | null} outcome What came of that.
 * @property {string[]} ownPaths Where this form has sent, and may send again without asking.
 */

const PRECONDITION_FAILED = 412;

/**
 * Says what a draft would replace, or returns an empty string.
 * @param {Draft} draft
 */
async function whatItReplaces({ target, kind, name }) {
  const source = kind === "alert" ? "alert" : "message";
  const signs = name ? await signsOf(target) : [];
  const holders = signs.filter(({ state }) =>
    state?.messages?.some((held) => held.name === name && held.source === source),
  );
  return holders.length ? `This replaces the ${source} \`${name}\` on ${few(holders.map(({ id }) => id))}.` : "";
}

/**
 * JSON in which equal values read the same, whatever the order of their members.
 * @param {unknown} value
 */
const canonical = (value) =>
  JSON.stringify(value, (_, part) =>
    part?.constructor === Object
      ? Object.fromEntries(Object.entries(part).sort(([left], [right]) => (left < right ? -1 : 1)))
      : part,
  );

/** @extends {Component<FormState>} */
class MessageForm extends Component {
  /** @type {Rehearsal<Rehearsed & {replaces: string}>} */
  #rehearsal = new Rehearsal();

  /**
   * @param {Draft} draft
   * @param {Campaign | null} campaign
   * @param {Sign[]} signs
   */
  constructor(draft, campaign, signs) {
    super({ draft, campaign, signs, sent: null, outcome: null, ownPaths: campaign ? [pathOf(draft)] : [] });
    this.#rehearse();
    // The wall has only the signs in view. If this fails, To goes on offering those.
    call(`wall?limit=${LISTED_SIGNS}`).then(
      (/** @type {Overview} */ { signs }) => this.update({ signs }),
      () => {},
    );
  }

  /** @param {Partial<Draft>} changes */
  #edit(changes) {
    const { draft, sent } = this.state;
    // Another text is another message, which must not take the name of the one that was sent.
    const suffix = changes.text !== undefined && draft.suffix === sent?.suffix ? newSuffix() : draft.suffix;
    this.update({ draft: { ...draft, ...changes, suffix } });
    this.#rehearse();
  }

  #rehearse() {
    const { draft, ownPaths } = this.state;
    if (!draft.text || !draft.target || faultOf(draft)) return this.#rehearsal.clear();
    const [path, payload] = [pathOf(draft), payloadOf(draft)];
    this.#rehearsal.follow(JSON.stringify([path, payload]), async () => {
      const [rehearsed, replaces] = await Promise.all([
        rehearse(path, payload),
        ownPaths.includes(path) ? "" : whatItReplaces(draft),
      ]);
      return { ...rehearsed, replaces };
    });
  }

  get #canSend() {
    const [{ draft, sent, outcome }, rehearsed] = [this.state, this.#rehearsal.current];
    if (draft === sent && (outcome?.status === "waiting" || wasTaken(outcome))) return false;
    return !faultOf(draft) && !(rehearsed && everySignRejects(rehearsed));
  }

  async #send() {
    if (!this.#canSend) return;
    const { draft, campaign } = this.state;
    this.update({ sent: draft, outcome: { status: "waiting" } });
    const outcome = await outcomeOf(campaign ? this.#sendEdit(draft, campaign) : this.#sendNew(draft));
    if (wasTaken(outcome) || outcome.status === "unknown")
      this.update({ ownPaths: [...this.state.ownPaths, pathOf(draft)] });
    if (this.state.sent === draft) this.update({ outcome });
    hurry();
  }

  /**
   * Asks before it replaces anything. The server has the last word on that, since the page may not know of a message
   * that has only just been sent, or that waits for an offline box.
   * @param {Draft} draft
   * @returns {Promise<Answers>}
   */
  async #sendNew(draft) {
    const [path, body] = [pathOf(draft), JSON.stringify(payloadOf(draft))];
    if (this.state.ownPaths.includes(path)) return call(path, body);
    let warning = await whatItReplaces(draft).catch(() => "");
    if (!warning) {
      try {
        return await call(path, body, { "if-none-match": "*" });
      } catch (error) {
        if (!(error instanceof Failure && error.status === PRECONDITION_FAILED)) throw error;
        warning = sentence(error.message);
      }
    }
    if (confirm(`${warning.replaceAll("`", "")} Replace it?`)) return call(path, body);
    throw new Failure(`the name \`${nameOf(draft)}\` is taken. Give this one another, or none`, PRECONDITION_FAILED);
  }

  /**
   * The hub refuses an edit of any revision but the latest. A revision that this form has itself brought about is
   * taken up first, so that the user can go on editing.
   * @param {Draft} draft
   * @param {Campaign} campaign
   * @returns {Promise<Answers>}
   */
  async #sendEdit(draft, campaign) {
    const payload = payloadOf(draft);
    let { revision } = campaign;
    if (this.#ownPayloads.length) {
      /** @type {{campaigns: Campaign[]}} */
      const { campaigns } = await call(`campaigns?name=${campaign.name}&signs=0`);
      const latest = campaigns.find(({ path }) => path === campaign.path);
      if (latest && [canonical(campaign.payload), ...this.#ownPayloads].includes(canonical(latest.payload)))
        revision = latest.revision;
    }
    this.#ownPayloads.push(canonical(payload));
    return call(campaign.path, JSON.stringify(payload), { "if-match": `"${revision}"` });
  }

  /** The edits that this form has sent. @type {string[]} */
  #ownPayloads = [];

  /**
   * @param {Overview} overview
   * @param {() => void} close
   */
  view(overview, close) {
    const { draft, campaign, outcome } = this.state;
    const isAlert = draft.kind === "alert";
    const signs = reach(overview, draft.target);
    const label = `Send ${isAlert ? "alert" : "message"}${signs ? ` to ${counted(signs, "sign")}` : ""}`;
    const hint = isAlert
      ? "An alert outranks every message until it ends."
      : "It takes turns with the other messages of its priority.";
    const { previews = [], replaces = "" } = this.#rehearsal.current ?? {};
    const warnings = new Set([replaces, ...previews.flatMap(({ warnings }) => warnings)].filter(Boolean)).size;
    const props = {
      onsubmit: submitting(() => this.#send()),
      onkeydown: (/** @type {KeyboardEvent} */ event) => {
        if (event.key === "Enter" && (event.ctrlKey || event.metaKey))
          /** @type {HTMLFormElement} */ (event.currentTarget).requestSubmit();
      },
    };
    return h(
      "form#compose-form",
      props,
      h("header", h("h2#compose-title", campaign ? "Edit campaign" : "Send to signs"), closeButton(close)),
      h(
        "div.body.columns",
        draftFields(this.state, overview, (changes) => this.#edit(changes)),
        h(
          "div.outcome",
          h("div#compose-result", { role: "status" }, outcomeView(outcome)),
          this.#rehearsal.view(
            "compose-preview",
            (rehearsed) => [rehearsed.replaces && notice("warn", rehearsed.replaces), rehearsedView(rehearsed)],
            this.#whyNoPreview(overview),
          ),
        ),
      ),
      h(
        "footer",
        h("span#compose-hint.muted", hint),
        // On a phone the preview may be out of sight.
        warnings > 0 &&
          mark("badge", { label: counted(warnings, "warning"), tone: "warn", meaning: "See the preview." }),
        button(label, {
          id: "compose-send",
          class: "primary",
          "aria-keyshortcuts": "Control+Enter",
          off: !this.#canSend || overview.total === 0,
        }),
      ),
    );
  }

  /** @param {Overview} overview */
  #whyNoPreview(overview) {
    const { draft } = this.state;
    if (overview.total === 0) return notice("warn", whyNoSigns(overview));
    if (faultOf(draft)) return notice("bad", faultOf(draft));
    return h(
      "p.empty",
      draft.target
        ? "Type something to see it on the signs."
        : "Choose where it goes, and type something to see it on the signs.",
    );
  }
}

/** @typedef {{form: MessageForm | null}} ComposerState */

/** @extends {Component<ComposerState>} */
export class Composer extends Component {
  constructor() {
    super({ form: null });
  }

  /** @param {string} target It is empty if the user has yet to choose one. @param {Sign[]} signs */
  open(target, signs) {
    this.update({ form: new MessageForm(newDraft(target), null, signs) });
  }

  /** @param {Campaign} campaign */
  edit(campaign) {
    this.update({ form: new MessageForm(draftOf(campaign), campaign, []) });
  }

  /** @param {Overview} overview */
  view(overview) {
    const close = () => this.update({ form: null });
    return dialog({ id: "compose", class: "sheet", close }, this.state.form?.view(overview, close));
  }
}
