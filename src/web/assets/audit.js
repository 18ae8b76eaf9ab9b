// The hub's audit log, for admins: who asked for what, and what came of it.

import { call } from "./api.js";
import { fill, make, mark } from "./dom.js";
import { moment } from "./words.js";

/** @import { AuditEntry, Overview } from "./api.js" */

/** What an entry that was allowed has done, where its action does not say so. */
const DEEDS = /** @type {Record<string, string>} */ ({ edited: "edit", replaced: "replace" });

/** @param {AuditEntry} entry */
function entryItem({ at, user, address, action, target, payload, outcome, cause, effect, acks, count, last_at: lastAt }) {
  const verb = (action === "set" && DEEDS[effect ?? ""]) || action.replace("_", " ");
  const object = action.startsWith("sign_") || action === "lock_out" ? (target === "token" ? " by token" : "") : ` ${target}`;
  const deed = `${user ?? (address ? "Somebody" : "The hub")}: ${verb}${object}`;
  const answers = Object.entries(acks).map(([status, signs]) => `${signs} ${status}`).join(", ");
  const details = [address && `from ${address}`, lastAt && `${count.toLocaleString("en")} times until ${moment(lastAt)}`, answers, cause];
  const words = make("div", "wrap", make("div", "", deed), payload && make("div", "", make("code", "", payload)), make("small", "", details.filter(Boolean).join(" · ")));
  const tone = outcome === "allowed" || outcome === "unchanged" ? "plain" : "bad";
  return make("li", "row top", make("time", "", moment(at)), words, mark("badge", { label: outcome, tone, meaning: cause ?? "" }));
}

export class AuditPage {
  label = "Audit log";
  element = make("div", "page");

  /** @param {Overview} overview */
  isOffered({ agent, user }) {
    return agent.hub && user.role === "admin" && !user.groups;
  }

  async refresh() {
    /** @type {{entries: AuditEntry[]}} */
    const { entries } = await call("audit");
    fill(
      this.element,
      entries.length ? make("ul", "list panel", ...entries.map(entryItem)) : make("p", "empty", "Nobody has signed in or sent anything yet."),
      entries.length > 0 && make("p", "caption", "These are the latest entries. /api/audit has the older ones."),
    );
  }
}
