// The hub's audit log, for admins: who asked for what, and what came of it. Its filters and its page are in the address.

import { address, withoutEmpty } from "./address.js";
import { call, download } from "./api.js";
import { button, field, input, mark, panelList, select } from "./controls.js";
import { Changes, Reading, hurry } from "./refresh.js";
import { Component, h } from "./view.js";
import { dotted, moment } from "./words.js";

/** @import { AuditEntry, Overview } from "./api.js" */
/** @import { Choice } from "./controls.js" */

const PAGE_SIZE = 100;
/** A search may read the whole log, so it is repeated less often than the plain list. */
const REFRESH_MS = { list: 0, search: 30_000 };
/** @type {Choice[]} */
const OUTCOMES = [
  ["", "Any"],
  ["allowed", "Allowed"],
  ["unchanged", "Unchanged"],
  ["rejected", "Rejected"],
  ["failed", "Failed"],
  ["refused", "Refused"],
];

/** What an entry that was allowed has done, where its action does not say so. */
const DEEDS = /** @type {Record<string, string>} */ ({ edited: "edit", replaced: "replace" });

/** @param {AuditEntry} entry */
function entryItem({
  id,
  at,
  user,
  address: origin,
  action,
  target,
  payload,
  outcome,
  cause,
  effect,
  acks,
  count,
  last_at: lastAt,
}) {
  const verb = (action === "set" && DEEDS[effect ?? ""]) || action.replace("_", " ");
  const object =
    action.startsWith("sign_") || action === "lock_out" ? (target === "token" ? " by token" : "") : ` ${target}`;
  const deed = `${user ?? (origin ? "Somebody" : "The hub")}: ${verb}${object}`;
  const answers = Object.entries(acks)
    .map(([status, signs]) => `${signs} ${status}`)
    .join(", ");
  const details = [
    origin && `from ${origin}`,
    lastAt && `${count.toLocaleString("en")} times until ${moment(lastAt)}`,
    answers,
    cause,
  ];
  const words = h("div.wrap", h("div", deed), payload && h("div", h("code", payload)), h("small", dotted(details)));
  const tone = outcome === "allowed" || outcome === "unchanged" ? "plain" : "bad";
  return h(
    "li.row.top",
    { key: id },
    h("time", moment(at)),
    words,
    mark("badge", { label: outcome, tone, meaning: cause ?? "" }),
  );
}

function filtersOf() {
  const { search = "", outcome = "", from = "", to = "" } = address.state.filters;
  return { search, outcome, from, to };
}

/** The dates are days of the browser's zone, in which the entries' times are shown. @param {Record<string, string>} more */
const queryWith = (more) =>
  String(
    new URLSearchParams(
      withoutEmpty({ ...filtersOf(), timezone: Intl.DateTimeFormat().resolvedOptions().timeZone, ...more }),
    ),
  );

/** One entry more than a page shows whether there is an older page. */
const pageQuery = () => queryWith({ before: address.state.filters.before, limit: String(PAGE_SIZE + 1) });

/** @typedef {{newer: string[]}} AuditPageState */

/**
 * `newer` has the `before` of each page that the user has come through.
 * @extends {Component<AuditPageState>}
 */
export class AuditPage extends Component {
  label = "Audit log";
  /** @type {Reading<{entries: AuditEntry[]}>} */
  #reading = new Reading();
  changes = new Changes();

  constructor() {
    super({ newer: [] });
  }

  /** @param {Overview} overview */
  isOffered({ agent, user }) {
    return agent.hub && user.role === "admin" && !user.groups;
  }

  enter() {
    this.update({ newer: [] });
    this.#reading.expire();
  }

  refresh() {
    const query = pageQuery();
    const isSearch = Object.values(filtersOf()).some(Boolean);
    return this.#reading.refresh(query, () => call(`audit?${query}`), REFRESH_MS[isSearch ? "search" : "list"]);
  }

  /**
   * @param {Record<string, string>} changes
   * @param {string[]} newer
   */
  #show(changes, newer = []) {
    address.replace(withoutEmpty({ ...filtersOf(), ...changes }));
    this.update({ newer });
    hurry();
  }

  view() {
    const [{ search, outcome, from, to }, { question, answer }] = [filtersOf(), this.#reading.state];
    const isOutdated = question !== pageQuery();
    const none = search || outcome || from || to ? "No entry matches." : "Nobody has signed in or sent anything yet.";
    const save = () => this.changes.run("Download CSV", () => download(`audit?${queryWith({ format: "csv" })}`));
    return [
      h(
        "search.filters",
        field(
          "Search",
          input("audit-search", search, (search) => this.#show({ search }), {
            type: "search",
            placeholder: "User, sign or text",
          }),
        ),
        field(
          "Outcome",
          select("audit-outcome", outcome, (outcome) => this.#show({ outcome }), OUTCOMES),
        ),
        field(
          "From",
          input("audit-from", from, (from) => this.#show({ from }), { type: "date" }),
        ),
        field(
          "To",
          input("audit-to", to, (to) => this.#show({ to }), { type: "date" }),
        ),
      ),
      h(
        "div.row.paging",
        this.#paging(isOutdated),
        button("Download CSV", { action: save, off: this.changes.isRunning("Download CSV") }),
      ),
      this.#reading.errorView(),
      this.changes.errorView(),
      h(
        "div",
        { class: isOutdated && "outdated", "aria-busy": String(isOutdated) },
        answer && panelList(answer.entries.slice(0, PAGE_SIZE).map(entryItem), none),
      ),
    ];
  }

  /** @param {boolean} isOutdated */
  #paging(isOutdated) {
    const [{ before = "" }, { newer }] = [address.state.filters, this.state];
    const entries = this.#reading.state.answer?.entries ?? [];
    const toNewer = () => this.#show({ before: newer.at(-1) ?? "" }, newer.slice(0, -1));
    const toOlder = () => this.#show({ before: String(entries[PAGE_SIZE - 1].id) }, [...newer, before]);
    return [
      button("Newer", { action: toNewer, off: !before }),
      button("Older", { action: toOlder, off: isOutdated || entries.length <= PAGE_SIZE }),
      h("span.grow"),
    ];
  }
}
