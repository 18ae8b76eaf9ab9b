// The fields of the form that sends a message.

import { checkbox, field, input, lifetime, segments, select, withCode, withValue } from "./controls.js";
import { NAME_PATTERN, NAME_RULE, keptOf, nameOf } from "./draft.js";
import { targetSelect } from "./targets.js";
import { h } from "./view.js";
import { describeWhen, whenFields } from "./when.js";

/** @import { Campaign, Overview, Sign } from "./api.js" */
/** @import { Choice } from "./controls.js" */
/** @import { Draft } from "./draft.js" */

/** @type {Choice[]} */
const COLOURS = [
  ["", "Default"],
  ["red", "Red"],
  ["green", "Green"],
  ["yellow", "Yellow"],
  ["orange", "Orange"],
];
/** @type {Choice[]} */
const EFFECTS = [
  ["", "Scroll if too long"],
  ["static", "Static"],
  ["scroll", "Scroll"],
];
/** @type {Choice[]} */
const FONTS = [
  ["", "Normal"],
  ["bold", "Bold"],
];

const phone = matchMedia("(max-width: 720px)");

/**
 * @param {{draft: Draft, campaign: Campaign | null, signs: Sign[]}} form While a `campaign` is edited, the target, kind and name are fixed, since together they are the campaign.
 * @param {Overview} overview
 * @param {(changes: Partial<Draft>) => void} edit
 */
export function draftFields({ draft, campaign, signs }, overview, edit) {
  const { target, kind, name, text, format, rest } = draft;
  const member = (/** @type {string} */ key) => String(rest[key] ?? "");
  /** @type {(key: string) => (value: unknown) => void} */
  const setMember = (key) => (value) => edit({ rest: { ...rest, [key]: value || undefined } });
  /** @type {(label: string, key: string, choices: Choice[]) => import("./view.js").View} */
  const style = (label, key, choices) =>
    field(label, select(`compose-${key}`, member(key), setMember(key), choices, { name: key }));
  /** @type {(label: string, name: Draft["format"]) => import("./view.js").View} */
  const formatBox = (label, name) =>
    checkbox(label, format === name, (isOn) => edit({ format: isOn ? name : "text" }), { name });
  // Dates that were meant for a message must not keep an alert from showing.
  const setKind = (/** @type {string} */ kind) =>
    edit({ kind, rest: kind === "alert" ? { ...rest, when: undefined } : rest });
  const nameProps = {
    pattern: NAME_PATTERN,
    title: NAME_RULE,
    readonly: Boolean(campaign),
    placeholder: text ? nameOf(draft) : "One of its own",
  };
  const priorityProps = { name: "priority", type: "number", min: 0, max: overview.user.max_priority, placeholder: "0" };
  const kept = keptOf(draft);
  const otherEnd = rest.expires_at ? `Until ${rest.expires_at}` : rest.plays ? `For ${rest.plays} plays` : undefined;
  return h(
    "div.fields",
    field(
      "To",
      targetSelect(overview, signs, target, (target) => edit({ target }), {
        id: "compose-target",
        disabled: Boolean(campaign),
      }),
      { wide: true },
    ),
    !campaign &&
      overview.user.alerts &&
      segments({ id: "compose-kind", label: "Kind" }, kind, setKind, [
        ["set", "Message"],
        ["alert", "Alert"],
      ]),
    field(
      "Text",
      h("textarea#compose-text", {
        rows: 3,
        required: true,
        autofocus: true,
        value: text,
        oninput: withValue((text) => edit({ text })),
      }),
      { wide: true },
    ),
    lifetime("compose-ttl", member("ttl"), setMember("ttl"), otherEnd),
    field(
      "Name",
      input("compose-name", name, (name) => edit({ name }), nameProps),
    ),
    field("Priority", input("compose-priority", member("priority"), setMember("priority"), priorityProps)),
    h(
      "details#compose-when.wide",
      { open: campaign?.payload?.when !== undefined },
      h("summary", "Dates, days and hours ", h("small#compose-when-summary", describeWhen(rest.when) || "always")),
      whenFields(rest.when, campaign?.payload?.when, setMember("when")),
    ),
    // On a phone the less usual fields start folded away, so that the preview is in sight.
    h(
      "details#compose-more.wide",
      { open: !phone.matches },
      h("summary", "Style"),
      h(
        "div.fields",
        style("Colour", "color", COLOURS),
        style("Effect", "effect", EFFECTS),
        style("Font", "font", FONTS),
        formatBox("Read tags such as [green]…[/green] and [time]", "markup"),
        formatBox("Read as a table: JSON with rows and columns", "table"),
      ),
    ),
    kept.length > 0 && h("small.wide", withCode(`It also keeps ${kept.join(", ")}.`)),
  );
}
