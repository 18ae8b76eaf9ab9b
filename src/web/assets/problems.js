// The list at the top of the first screen: what is wrong, where, why, and since when.

import { fill, find, make, mark, withCode } from "./dom.js";
import { PROBLEMS, age, counted, moment, sentence } from "./words.js";

/** @import { Overview } from "./api.js" */

const SHOWN_AT_FIRST = 4;

const more = find("problems-more", HTMLButtonElement);
let isExpanded = false;
/** @type {Overview | null} */
let latest = null;

more.addEventListener("click", () => {
  isExpanded = !isExpanded;
  if (latest) showProblems(latest);
});

/**
 * @param {Overview["problems"][number]} problem
 * @param {Overview} overview
 */
function problemItem({ kind, agent, sign, signs, silenced, cause, since }, overview) {
  const isHub = overview.agent.hub;
  const isOfFleet = kind !== "notify_failed";
  const address = sign ? `#${sign}${kind === "duplicate_id" ? `@${agent}` : ""}` : "#/boxes";
  const link = sign || (isHub && isOfFleet) ? Object.assign(make("a", "", sign ?? agent), { href: address }) : agent;
  const place = make("span", "place", link, make("small", "", sign ? (isHub ? ` on ${agent}` : "") : isOfFleet && ` with ${counted(signs, "sign")}`));
  const time = Object.assign(make("time", "", `for ${age(since)}`), { dateTime: since, title: `Since ${moment(since)}` });
  const what = mark("badge", { label: PROBLEMS[kind] ?? kind, tone: "bad", meaning: cause });
  const maySilence = isOfFleet && overview.notifies && overview.user.role === "admin" && (sign !== null || !overview.user.groups);
  const silence = silenced
    ? mark("badge", { label: "Silenced", tone: "plain", meaning: "Nobody is told of this for now." })
    : maySilence && Object.assign(make("button", "small", "Silence"), { value: sign ? `sign/${sign}` : `agent/${agent}`, ariaLabel: `Silence ${sign ?? agent}` });
  return make("li", "", what, place, make("span", "cause", ...withCode(sentence(cause)), silence && " ", silence), time);
}

/** @param {Overview} overview */
export function showProblems(overview) {
  latest = overview;
  const { problems, problem_count: count } = overview;
  find("problems", HTMLElement).hidden = count === 0;
  fill(find("problems-title", HTMLElement), counted(count, "problem"));
  more.hidden = count <= SHOWN_AT_FIRST;
  fill(more, isExpanded ? "Show fewer" : count > problems.length ? `Show the first ${problems.length}` : "Show all");
  const list = find("problems-list", HTMLElement);
  const items = problems.slice(0, isExpanded ? undefined : SHOWN_AT_FIRST).map((problem) => problemItem(problem, overview));
  // Only the parts that differ are replaced, so that a link keeps its focus while its problem's age runs on.
  if (items.length !== list.children.length) return fill(list, ...items);
  for (const [index, item] of items.entries()) {
    for (const [part, fresh] of [...item.children].entries()) {
      const old = list.children[index].children[part];
      if (!old.isEqualNode(fresh)) old.replaceWith(fresh);
    }
  }
}
