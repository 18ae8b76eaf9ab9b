// The forms of hub.yaml. For a user with `forms` this is the whole console: the fields, a picture, Show and Take off,
// and whether the sign has it.

import { ackList, outcomeOf, outcomeView } from "./acks.js";
import { call, keyOf } from "./api.js";
import { cardContent } from "./card.js";
import { button, field, input, notice, select, submitting } from "./controls.js";
import { Rehearsal, rehearse, rehearsedView } from "./preview.js";
import { causeInWords } from "./progress.js";
import { Reading, hurry } from "./refresh.js";
import { onlyTarget, signsOf, targetSelect } from "./targets.js";
import { Component, h } from "./view.js";
import { few, isLost, moment, whyHidden, whyNoSigns } from "./words.js";

/** @import { Outcome } from "./acks.js" */
/** @import { Campaign, Overview, Progress, Sign } from "./api.js" */
/** @import { Pictures } from "./card.js" */
/** @import { Choice, Tone } from "./controls.js" */
/** @import { Rehearsed } from "./preview.js" */
/** @typedef {{name: string, max_length: number | null, choices: string[] | null, optional?: boolean}} Field */
/** @typedef {{name: string, title: string, ends: string | null, fields: Field[]}} Form */

/** The forms change only when hub.yaml does. */
const FORMS_MS = 10_000;
const PICTURED_SIGNS = 12;

/**
 * Whether a sign has a form's message, in words for someone who has never heard of a box or an ack.
 * @param {Progress} progress
 * @returns {[Tone, string]}
 */
function standingOf({ status, now, cause, hidden_by: hiddenBy }) {
  if (status === "failed") return ["bad", `does not have it: ${causeInWords(cause) ?? "it failed"}.`];
  if (status === "ended") return ["plain", "no longer has it."];
  if (status === "waiting" || status === "deferred")
    return ["warn", "does not have it yet. It is waiting until the sign can be reached."];
  if (now === "unknown") return ["warn", "is offline, so what it shows is not known."];
  if (now !== "showing")
    return ["warn", `has it, but shows something else now${hiddenBy ? `: it is ${whyHidden(hiddenBy)}` : ""}.`];
  if (status === "confirmed") return ["good", "has it, and is showing it. The sign has confirmed that."];
  return status === "sent"
    ? ["info", "was sent it. This sign cannot confirm what it shows."]
    : ["plain", "has it, and will show it in its turn."];
}

/**
 * Signs that stand alike share a sentence.
 * @param {Campaign[]} campaigns
 */
function standingView(campaigns) {
  const rows = campaigns.flatMap(({ signs }) => signs);
  const running = rows.filter(({ status }) => status !== "ended");
  if (running.length === 0)
    return notice("plain", rows.length ? "It has ended, and is not on the sign." : "It is not on the sign.");
  const alike = [...Map.groupBy(running, (row) => standingOf(row).join()).values()];
  const endsAt = campaigns[0].ends_at;
  return [
    alike.map((group) => {
      const [tone, words] = standingOf(group[0]);
      return notice(tone, `${group.length > 1 ? "Each of " : ""}${few(group.map(({ sign }) => sign))} ${words}`);
    }),
    endsAt && h("small", `It ends at ${moment(endsAt)}.`),
  ];
}

/**
 * A request that went well needs no words of its own, since the signs' standing says how it went.
 * @param {Outcome | null} outcome
 */
function troubleView(outcome) {
  if (outcome?.status !== "answered") return outcomeView(outcome);
  const troubled = outcome.acks.filter(({ status }) => status === "rejected" || status === "failed");
  return [outcome.error && notice("bad", outcome.error), troubled.length > 0 && ackList(troubled)];
}

/** @typedef {{values: Record<string, string>, outcome: Outcome | null}} FormPanelState */

/** @extends {Component<FormPanelState>} */
class FormPanel extends Component {
  /** @type {Rehearsal<Rehearsed>} */
  #rehearsal = new Rehearsal();
  /** @type {Reading<{campaigns: Campaign[]}>} */
  #campaigns = new Reading();
  #form;
  #path;

  /**
   * @param {Form} form
   * @param {string} target
   */
  constructor(form, target) {
    super({ values: Object.fromEntries(form.fields.map(({ name }) => [name, ""])), outcome: null });
    this.#form = form;
    this.#path = `${target}/forms/${form.name}`;
    this.#rehearse();
  }

  refresh() {
    return this.#campaigns.refresh("campaigns", () => call(`campaigns?name=${this.#form.name}`));
  }

  #rehearse() {
    const { values } = this.state;
    if (this.#form.fields.some(({ name, optional }) => !optional && !values[name])) this.#rehearsal.clear();
    else this.#rehearsal.follow(JSON.stringify(values), () => rehearse(this.#path, values));
  }

  /** @param {string} body */
  async #post(body) {
    if (this.state.outcome?.status === "waiting") return;
    this.update({ outcome: { status: "waiting" } });
    const outcome = await outcomeOf(call(this.#path, body));
    await this.refresh();
    this.update({ outcome });
    hurry();
  }

  /** @param {Field} field */
  #field({ name, max_length: maxLength, choices, optional }) {
    const [id, value] = [`form-${this.#form.name}-${name}`, this.state.values[name]];
    const change = (/** @type {string} */ value) => {
      const { values, outcome } = this.state;
      this.update({ values: { ...values, [name]: value }, outcome: outcome?.status === "waiting" ? outcome : null });
      this.#rehearse();
    };
    const offered = choices?.map((choice) => /** @type {Choice} */ ([choice, choice]));
    const control = offered
      ? select(id, value, change, value && !optional ? offered : [["", optional ? "None" : "Choose one"], ...offered], {
          name,
          required: !optional,
        })
      : input(id, value, change, {
          name,
          required: !optional,
          placeholder: optional && "Optional",
          maxlength: maxLength,
        });
    const hint = !choices && maxLength !== null && h("small", `${[...value].length} of ${maxLength} characters`);
    return field(name.replaceAll("_", " "), control, { wide: true, hint });
  }

  /** @param {Sign[]} signs Those of the target. */
  view(signs) {
    const [{ name, title, fields }, { values, outcome }] = [this.#form, this.state];
    const off = outcome?.status === "waiting";
    const target = this.#path.split("/", 2).join("/");
    // The same form may have been sent to another of the user's shops, which is not this panel's concern.
    const campaigns = this.#campaigns.state.answer?.campaigns
      .filter(({ kind, payload }) => kind === "message" && payload)
      .map((campaign) =>
        campaign.path.startsWith(`${target}/`)
          ? campaign
          : { ...campaign, signs: campaign.signs.filter((row) => signs.some(({ id }) => id === row.sign)) },
      )
      .filter((campaign) => campaign.signs.length > 0);
    return h(
      "form.panel.staff-form",
      {
        key: this.#path,
        "aria-labelledby": `form-${name}`,
        onsubmit: submitting(() => this.#post(JSON.stringify(values))),
      },
      h("h2", { id: `form-${name}` }, title),
      h(
        "div.fields",
        fields.map((each) => this.#field(each)),
      ),
      h(
        "div",
        this.#rehearsal.view(
          `form-${name}--preview`,
          rehearsedView,
          h("p.empty", "Fill in the fields to see it as the sign will show it."),
        ),
      ),
      h(
        "div.row.staff-buttons",
        button("Show", { class: "primary", off }),
        button("Take off", { off, action: () => this.#post("") }),
      ),
      h(
        "div.staff-status",
        { role: "status" },
        troubleView(outcome),
        // While a request is under way, or once it has been refused, what the signs have is not what the fields say.
        outcome?.status === "refused" && Boolean(campaigns?.length) && h("small", "The one that was shown before:"),
        this.#campaigns.errorView("It is not known whether the sign has it") ||
          (!off && campaigns && standingView(campaigns)),
      ),
    );
  }
}

/** @typedef {{chosen: string, panels: Map<string, FormPanel>}} FormsPageState */

/**
 * `chosen` is the target that the user has chosen. `panels` has a panel for each form, by all that it was made from.
 * @extends {Component<FormsPageState>}
 */
export class FormsPage extends Component {
  label = "Forms";
  /** @type {Reading<{forms: Form[]}>} */
  #forms = new Reading();
  /** @type {Reading<Sign[]>} */
  #signs = new Reading();

  constructor() {
    super({ chosen: "", panels: new Map() });
  }

  isOffered() {
    return Boolean(this.#forms.state.answer?.forms.length);
  }

  refreshOffer() {
    return this.#forms.refresh("forms", () => call("forms"), FORMS_MS);
  }

  /** The keys of the signs whose pictures the page shows. */
  get pictured() {
    return this.#signs.state.answer?.map(keyOf) ?? [];
  }

  /** @param {Overview} overview */
  async refresh(overview) {
    await this.refreshOffer();
    const target = this.state.chosen || onlyTarget(overview);
    const panels = new Map();
    for (const form of (target && this.#forms.state.answer?.forms) || []) {
      const key = JSON.stringify([target, form]);
      panels.set(key, this.state.panels.get(key) ?? new FormPanel(form, target));
    }
    this.update({ panels });
    if (!target) return;
    await Promise.all([
      this.#signs.refresh(target, () => signsOf(target, PICTURED_SIGNS)),
      ...[...panels.values()].map((panel) => panel.refresh()),
    ]);
  }

  /**
   * @param {Overview} overview
   * @param {Pictures} pictures
   */
  view(overview, pictures) {
    if (overview.total === 0) return notice("warn", whyNoSigns(overview));
    const { chosen, panels } = this.state;
    const signs = (this.#signs.state.question === (chosen || onlyTarget(overview)) && this.#signs.state.answer) || [];
    const choose = (/** @type {string} */ chosen) => {
      this.update({ chosen, panels: new Map() });
      hurry();
    };
    const cards = signs.map((sign) =>
      h(
        "li.card",
        { key: keyOf(sign), class: isLost(sign) && "offline", "data-sign": keyOf(sign) },
        cardContent(sign, pictures.of(keyOf(sign)), overview.limited_boxes.includes(sign.agent)),
      ),
    );
    return [
      this.#forms.errorView(),
      this.#forms.state.answer?.forms.length === 0 && h("p.empty", "There is no form for you to fill in."),
      !onlyTarget(overview) &&
        field("To", targetSelect(overview, overview.signs, chosen, choose, { id: "forms-target" })),
      !chosen && !onlyTarget(overview) && h("p.empty", "Choose the signs whose form you want to fill in."),
      [...panels.values()].map((panel) => panel.view(signs)),
      cards.length > 0 &&
        h("section", h("h2", signs.length === 1 ? "On the sign now" : "On the signs now"), h("ul.wall", cards)),
    ];
  }
}
