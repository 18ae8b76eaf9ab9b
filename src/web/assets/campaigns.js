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
  waiting: { label: "waiting for the box", tone: "warn", meaning: "Its box has not answered yet." },
  failed: { label: "failed", tone: "bad", meaning: "Its box rejected it, or never answered." },
  ended: { label: "ended", tone: "plain", meaning: "It has been replaced or removed on the sign, or has expired." },
};

/** @param {Progress} progress */
function signItem({ sign, agent, status, cause: reason }) {
  const link = Object.assign(make("a", "", sign), { href: `#${sign}` });
  const about = [`on ${agent}`, reason?.replaceAll("_", " ")].filter(Boolean).join(" · ");
  return make("li", "row", make("span", "wrap", link, " ", make("small", "", about)), mark("badge", OUTCOMES[status]));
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
  const { path, kind, name, author, at, payload, counts, signs } = campaign;
  const [tree, target] = path.split("/");
  const text = payload ? String(payload.text ?? payload.markup ?? payload.command ?? "An image") : "Being withdrawn";
  const about = [`${kind} to ${tree === "groups" ? "group " : ""}${target}`, author && `by ${author}`, moment(at), describeWhen(payload?.when)];
  const heading = make("div", "wrap", make("div", "", make("span", "name", name), " ", text), make("small", "", about.filter(Boolean).join(" · ")));
  const isChangeable = payload !== null && kind !== "command" && mayChange(user, kind, author);
  const tallies = Object.entries(OUTCOMES)
    .filter(([outcome]) => counts[outcome])
    .map(([outcome, look]) => mark("badge", { ...look, label: `${counts[outcome].toLocaleString("en")} ${look.label}` }));
  const toggle = Object.assign(action("Signs", campaign), { ariaExpanded: `${isOpen}` });
  const unlisted = Object.values(counts).reduce((sum, count) => sum + count, 0) - signs.length;
  return make(
    "li",
    "campaign",
    make("div", "row", heading, make("div", "row actions", toggle, isChangeable && !payload.image && action("Edit", campaign), isChangeable && action("Withdraw", campaign))),
    make("div", "row tallies", ...tallies, tallies.length === 0 && make("small", "", "No sign has answered.")),
    isOpen && make("ul", "list", ...signs.map(signItem), unlisted > 0 && make("li", "muted", `and ${unlisted.toLocaleString("en")} more`)),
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
