// A message while it is being written, and the request that it becomes. Nothing here touches the page or the network.

/** @import { Campaign } from "./api.js" */
/**
 * @typedef {object} Draft
 * @property {string} target
 * @property {string} kind `set` or `alert`, as in the path.
 * @property {string} name As typed. If it is empty, the draft gets a name of its own.
 * @property {string} suffix What makes that name unlike any other.
 * @property {string} text
 * @property {"text" | "markup" | "table"} format
 * @property {Record<string, unknown>} rest The payload's other members. A field changes its own, so an edit keeps those that have no field.
 */

export const NAME_PATTERN = "[A-Za-z0-9_\\-]{1,64}";
export const NAME_RULE = "1 to 64 of A-Z a-z 0-9 _ -";
/** The members of a payload that the form has a field for. */
const SHOWN = ["color", "effect", "font", "ttl", "priority", "when"];

export const newSuffix = () => Math.random().toString(36).slice(2, 7);

/** @type {(target: string) => Draft} */
export const newDraft = (target) => ({
  target,
  kind: "set",
  name: "",
  suffix: newSuffix(),
  text: "",
  format: "text",
  rest: {},
});

/** Whether anything in a payload says when it ends. @param {Record<string, unknown>} payload */
const hasEnd = ({ ttl, expires_at: expiresAt, plays }) => Boolean(ttl || expiresAt || plays);

/**
 * @param {Campaign} campaign
 * @returns {Draft}
 */
export function draftOf({ path, kind, name, payload }) {
  const { text, markup, table, ...rest } = payload ?? {};
  return {
    ...newDraft(path.split("/", 2).join("/")),
    kind: kind === "alert" ? "alert" : "set",
    name,
    text: table ? JSON.stringify(table, null, 1) : String(markup ?? text ?? ""),
    format: table ? "table" : markup === undefined ? "text" : "markup",
    // An alert that does not say when it ends lasts 30 s, and the form shows that.
    rest: kind === "alert" && !hasEnd(rest) ? { ...rest, ttl: "30s" } : rest,
  };
}

/**
 * The name that was typed, or else one such as `spring-sale-k3x9q`.
 * @param {Draft} draft
 */
export function nameOf({ name, text, format, kind, suffix }) {
  const plain =
    format === "table"
      ? "table"
      : text
          .replace(/\[[^\]]*\]/g, " ")
          .normalize("NFD")
          .replace(/\p{Mark}/gu, "");
  const words = plain.toLowerCase().match(/[a-z0-9]{1,16}/g) ?? [kind === "alert" ? "alert" : "message"];
  return name || [...words.slice(0, 3), suffix].join("-");
}

/** @param {Draft} draft */
export const pathOf = (draft) => `${draft.target}/${draft.kind}/${nameOf(draft)}`;

/**
 * Returns null for text that is not JSON.
 * @param {string} text
 * @returns {unknown}
 */
function readTable(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

/**
 * @param {Draft} draft
 * @returns {Record<string, unknown>}
 */
export function payloadOf({ kind, text, format, rest }) {
  const payload = { [format]: format === "table" ? readTable(text) : text, ...rest };
  return kind === "alert" && !hasEnd(rest) ? { ...payload, ttl: "never" } : payload;
}

/**
 * What is wrong with a draft, as far as the page can tell.
 * @param {Draft} draft
 */
export function faultOf({ name, text, format }) {
  if (name && !new RegExp(`^${NAME_PATTERN}$`).test(name)) return `A name is ${NAME_RULE}`;
  if (text && format === "table" && readTable(text) === null)
    return 'A table is JSON, such as {"rows": [["North", 12]], "columns": ["{{row[0]}}", "{{row[1]}}"]}';
  return "";
}

/**
 * The members that are sent again as they were, in words.
 * @param {Draft} draft
 */
export const keptOf = ({ rest }) =>
  Object.entries(rest)
    .filter(([key]) => !SHOWN.includes(key))
    .map(([key, value]) => `\`${key}: ${typeof value === "string" ? value : JSON.stringify(value)}\``);
