// Where a message can go. A target is `signs/ID` or `groups/NAME`, and is empty until the user has chosen one.

import { call } from "./api.js";
import { options, withValue } from "./controls.js";
import { h } from "./view.js";
import { counted } from "./words.js";

/** @import { Overview, Sign } from "./api.js" */
/** @import { Choice } from "./controls.js" */
/** @import { Props } from "./view.js" */

/** The most signs that one answer has. Any other is reached through its own view. */
export const LISTED_SIGNS = 500;

/**
 * The groups that the user may send to, each with its number of signs.
 * @param {Overview} overview
 * @returns {[string, number][]}
 */
function groupsOf({ user, groups, total }) {
  if (user.groups) return groups.filter(([name]) => user.groups?.includes(name));
  return total ? [["all", total], ...groups.filter(([name]) => name !== "all")] : [];
}

/**
 * The page never guesses a target. It fills one in only for a user who has a single group or a single sign.
 * @param {Overview} overview
 */
export function onlyTarget(overview) {
  const groups = groupsOf(overview);
  return groups.length > 0 && (overview.user.groups?.length === 1 || overview.total === 1)
    ? `groups/${groups[0][0]}`
    : "";
}

/**
 * How many signs a target reaches, if that is known.
 * @param {Overview} overview
 * @param {string} target
 */
export function reach(overview, target) {
  const [tree, name] = target.split("/");
  return tree === "signs" ? 1 : groupsOf(overview).find(([group]) => group === name)?.[1];
}

/**
 * @param {string} target
 * @param {number} limit
 * @returns {Promise<Sign[]>}
 */
export async function signsOf(target, limit = LISTED_SIGNS) {
  const [tree, name] = target.split("/");
  const query =
    tree === "signs" ? `search=${name}&limit=${LISTED_SIGNS}` : `group=${name === "all" ? "" : name}&limit=${limit}`;
  /** @type {Overview} */
  const { signs } = await call(`wall?${query}`);
  return signs.filter(({ id }) => tree === "groups" || id === name);
}

/**
 * @param {Overview} overview
 * @param {Sign[]} signs The signs to offer beside the groups.
 * @param {string} target
 * @param {(target: string) => void} change
 * @param {Props} props
 */
export function targetSelect(overview, signs, target, change, props) {
  /** @type {Choice[]} */
  const groupChoices = groupsOf(overview).map(([name, count]) => [
    `groups/${name}`,
    `${name} (${counted(count, "sign")})`,
  ]);
  /** @type {Choice[]} */
  const signChoices = [...new Set(signs.map(({ id }) => id))].map((id) => [`signs/${id}`, id]);
  const [tree, name] = target.split("/");
  const choices = tree === "signs" ? signChoices : groupChoices;
  if (target && choices.every(([value]) => value !== target)) choices.push([target, name]);
  return h(
    "select",
    { value: target, oninput: withValue(change), required: true, ...props },
    !target && h("option", { value: "" }, "Choose a group or a sign"),
    h("optgroup", { label: "Groups" }, options(groupChoices)),
    h("optgroup", { label: "Signs" }, options(signChoices)),
  );
}
