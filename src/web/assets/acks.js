// What came of a request: each sign's ack, or why there is none.

import { Failure } from "./api.js";
import { mark, notice, reveal } from "./controls.js";
import { h } from "./view.js";
import { cause, counted, few, sentence, verdict } from "./words.js";

/** @import { Ack, Answers } from "./api.js" */
/** @import { Child } from "./view.js" */
/**
 * `refused` means that nothing was sent. After `unknown`, the signs may have it or not.
 * @typedef {{status: "waiting"} | {status: "answered"} & Answers | {status: "refused" | "unknown", error: string}} Outcome
 */

/**
 * @param {Promise<Answers>} request
 * @returns {Promise<Outcome>}
 */
export const outcomeOf = (request) =>
  request.then(
    (answers) => ({ status: "answered", ...answers }),
    (error) => ({ status: error instanceof Failure && error.isRefusal ? "refused" : "unknown", error: cause(error) }),
  );

/**
 * Whether any sign has taken the request, or will.
 * @param {Outcome | null} outcome
 */
export const wasTaken = (outcome) =>
  outcome?.status === "answered" && outcome.acks.some(({ status }) => status !== "rejected" && status !== "failed");

/**
 * @param {Ack} ack
 * @param {Child} lead
 */
export function ackItem(ack, lead) {
  const unsaved = !ack.persisted && !["rejected", "waiting"].includes(ack.status);
  return h(
    "li",
    h("div.row", lead, mark("badge", verdict(ack))),
    ack.error && notice(verdict(ack).tone, ack.error),
    ack.warnings?.map((warning) => notice("warn", warning)),
    unsaved && ack.kind !== "command" && notice("warn", "It is not on disk, so a restart would lose it."),
  );
}

/**
 * Signs that answered alike share a row.
 * @param {Ack[]} acks
 */
export function ackList(acks) {
  const alike = Map.groupBy(acks, (ack) =>
    JSON.stringify([ack.status, ack.reason, ack.error, ack.warnings, ack.persisted]),
  );
  const items = [...alike.values()].map((group) =>
    ackItem(
      group[0],
      h("div.wrap", h("div", few(group.map((ack) => ack.sign))), h("small", verdict(group[0]).meaning)),
    ),
  );
  return h("ul.list", items);
}

/**
 * @param {Outcome} outcome
 * @returns {[string, Child]} A heading, and what is below it.
 */
function describe(outcome) {
  switch (outcome.status) {
    case "waiting":
      return ["Waiting for the signs…", null];
    case "refused":
      return ["Not sent", notice("bad", sentence(outcome.error))];
    case "unknown":
      return [
        "No answer",
        notice(
          "warn",
          `${sentence(outcome.error)} It is not known whether the signs have it. They may, so look at them, or send it again, which makes no second copy.`,
        ),
      ];
    case "answered": {
      const { acks, error } = outcome;
      const waiting = acks.filter(({ status }) => status === "waiting").length;
      const heading =
        counted(acks.length - waiting, "acknowledgement") +
        (waiting ? `, ${waiting.toLocaleString("en")} waiting` : "");
      return [acks.length ? heading : "No sign has answered", [error && notice("bad", error), ackList(acks)]];
    }
  }
}

/** @param {Outcome | null} outcome */
export function outcomeView(outcome) {
  if (!outcome) return null;
  const [heading, details] = describe(outcome);
  return h("div.result", { key: outcome.status, after: reveal }, h("h3", heading), details);
}
