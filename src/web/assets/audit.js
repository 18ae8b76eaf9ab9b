// The hub's audit log, for admins: who asked for what, and whether it was allowed.

import { call } from "./api.js";
import { fill, make, mark } from "./dom.js";
import { moment } from "./words.js";

/** @import { AuditEntry, Overview } from "./api.js" */

/** @param {AuditEntry} entry */
function entryItem({ at, user, address, action, target, payload, outcome, cause }) {
  const deed = `${user ?? "Somebody"}: ${action.replace("_", " ")}${action === "sign_in" ? "" : ` ${target}`}`;
  const words = make("div", "wrap", make("div", "", deed), payload && make("div", "", make("code", "", payload)), make("small", "", [`from ${address}`, cause].filter(Boolean).join(" · ")));
  return make("li", "row top", make("time", "", moment(at)), words, mark("badge", { label: outcome, tone: outcome === "refused" ? "bad" : "plain", meaning: cause ?? "" }));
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
