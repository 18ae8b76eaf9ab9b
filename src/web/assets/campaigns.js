// The hub's page of campaigns: each message that was sent through it, and which signs have it.

import { call } from "./api.js";
import { fill, make, mark, notice } from "./dom.js";
import { describeWhen } from "./when.js";
import { cause, mayChange, moment } from "./words.js";

/** @import { Campaign, Overview, Progress, User } from "./api.js" */
/** @import { Composer } from "./compose.js" */
/** @import { Mark } from "./dom.js" */

/** @type {Record<string, Mark>} */
const OUTCOMES = {
  confirmed: { label: "confirmed", tone: "good", meaning: "The sign replied that it arrived." },
  sent: { label: "sent", tone: "info", meaning: "Every byte went out, but this sign gives no reply." },
  accepted: { label: "kept for later", tone: "plain", meaning: "Its box has it, and it has not been due or had its turn yet." },
  deferred: { label: "waiting for the sign", tone: "warn", meaning: "Its box has it, and the sign is offline." },
  waiting: { label: "waiting for the box", tone: "warn", meaning: "Its box does not have it yet." },
  failed: { label: "failed", tone: "bad", meaning: "The sign rejected it, or its box is online and has not taken it." },
  ended: { label: "ended", tone: "plain", meaning: "It has been replaced or removed on the sign, or has expired." },
};

/**
 * What a campaign is doing on a sign at this moment. A status says only how far it has come.
 * @type {Record<string, Mark>}
 */
const VISIBILITIES = {
  showing: { label: "showing now", tone: "good", meaning: "It is on the sign, alone or in its turn." },
  outranked: { label: "outranked now", tone: "warn", meaning: "The sign has it, and shows something of a higher rank." },
  not_due: { label: "not due now", tone: "plain", meaning: "Its time has not come, or is over." },
  unknown: { label: "unknown now", tone: "plain", meaning: "The sign or its box is offline, or does not have it." },
};

/**
 * @param {Record<string, Mark>} looks
 * @param {Record<string, number>} counts
 */
function tallies(looks, counts) {
  return Object.entries(looks)
    .filter(([key]) => counts[key])
    .map(([key, look]) => mark("badge", { ...look, label: `${counts[key].toLocaleString("en")} ${look.label}` }));
}

/**
 * @param {Progress} progress
 * @param {boolean} isRunning The campaign is a message or an alert that has not been withdrawn.
 */
function signItem({ sign, agent, status, cause: reason, now, hidden_by: hiddenBy }, isRunning) {
  const link = Object.assign(make("a", "", sign), { href: `#${sign}` });
  // A cause is either one of an ack's reasons, or a sentence that may quote a user's text.
  const words = reason?.includes(" ") ? reason : reason?.replaceAll("_", " ");
  const about = [`on ${agent}`, hiddenBy ? `hidden by ${hiddenBy}` : words].filter(Boolean).join(" · ");
  const visibility = isRunning && status !== "ended" && mark("badge", VISIBILITIES[now]);
  return make("li", "row", make("span", "wrap", link, " ", make("small", "", about)), make("span", "row actions", mark("badge", OUTCOMES[status]), visibility));
}

/**
 * @param {string} label
 * @param {Campaign} campaign
 */
const action = (label, { path, name }) => Object.assign(make("button", "small", label), { name: label, value: path, ariaLabel: `${label} ${name}` });

/**
 * @param {Campaign} campaign
 * @param {User} user
 * @param {boolean} isOpen Its list of signs is shown.
 */
function campaignItem(campaign, user, isOpen) {
  const { path, kind, name, author, at, payload, counts, now_counts: nowCounts, signs } = campaign;
  const [tree, target] = path.split("/");
  const text = payload ? String(payload.text ?? payload.markup ?? payload.command ?? (payload.table ? "A table" : "An image")) : "Being withdrawn";
  const about = [`${kind} to ${tree === "groups" ? "group " : ""}${target}`, author && `by ${author}`, moment(at), describeWhen(payload?.when)];
  const heading = make("div", "wrap", make("div", "", make("span", "name", name), " ", text), make("small", "", about.filter(Boolean).join(" · ")));
  const isRunning = payload !== null && kind !== "command";
  const isChangeable = isRunning && mayChange(user, kind, author);
  const badges = [...tallies(OUTCOMES, counts), ...(isRunning ? tallies(VISIBILITIES, nowCounts) : [])];
  const toggle = Object.assign(action("Signs", campaign), { ariaExpanded: `${isOpen}` });
  const unlisted = Object.values(counts).reduce((sum, count) => sum + count, 0) - signs.length;
  return make(
    "li",
    "campaign",
    make("div", "row", heading, make("div", "row actions", toggle, isChangeable && !payload.image && action("Edit", campaign), isChangeable && action("Withdraw", campaign))),
    make("div", "row tallies", ...badges, badges.length === 0 && make("small", "", "No sign has it.")),
    isOpen && make("ul", "list", ...signs.map((sign) => signItem(sign, isRunning)), unlisted > 0 && make("li", "muted", `and ${unlisted.toLocaleString("en")} more`)),
  );
}

export class CampaignsPage {
  label = "Campaigns";
  element = make("div", "page");
  /** @type {{overview: Overview, campaigns: Campaign[]} | null} */
  #shown = null;
  /** The paths of the campaigns whose signs are listed. @type {Set<string>} */
  #open = new Set();
  #error = "";

  /**
   * @param {Composer} composer
   * @param {() => void} hurry
   */
  constructor(composer, hurry) {
    this.element.addEventListener("click", async ({ target }) => {
      if (!(target instanceof HTMLButtonElement) || !this.#shown) return;
      const campaign = this.#shown.campaigns.find(({ path }) => path === target.value);
      if (!campaign) return;
      if (target.name === "Edit") return composer.edit(this.#shown.overview, campaign);
      if (target.name === "Signs" && !this.#open.delete(campaign.path)) this.#open.add(campaign.path);
      if (target.name === "Withdraw" && confirm(`Withdraw ${campaign.name} from its signs?`)) {
        this.#error = await call(campaign.path, "").then(() => "", cause);
      }
      hurry();
    });
  }

  /** @param {Overview} overview */
  isOffered({ agent }) {
    return agent.hub;
  }

  /** @param {Overview} overview */
  async refresh(overview) {
    /** @type {{campaigns: Campaign[]}} */
    const { campaigns } = await call(this.#open.size ? "campaigns" : "campaigns?signs=0");
    this.#shown = { overview, campaigns };
    const items = campaigns.map((campaign) => campaignItem(campaign, overview.user, this.#open.has(campaign.path)));
    fill(
      this.element,
      this.#error && notice("bad", this.#error),
      items.length ? make("ul", "list panel", ...items) : make("p", "empty", "Messages sent through this hub appear here, with the signs that have them."),
    );
  }
}
