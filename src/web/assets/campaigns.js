// The hub's page of campaigns: each message that was sent through it, and which signs have it.

import { call, takeOff } from "./api.js";
import { panelList } from "./controls.js";
import { isRunning, progressItem, talliesView } from "./progress.js";
import { Changes, Reading, hurry } from "./refresh.js";
import { Component, h } from "./view.js";
import { describeWhen } from "./when.js";
import { dotted, mayChange, moment, textOf } from "./words.js";

/** @import { Campaign, Overview, User } from "./api.js" */

/** @typedef {{open: string[]}} CampaignsPageState */

/**
 * `open` has the paths of the campaigns whose signs are listed.
 * @extends {Component<CampaignsPageState>}
 */
export class CampaignsPage extends Component {
  label = "Campaigns";
  /** @type {Reading<{campaigns: Campaign[]}>} */
  #reading = new Reading();
  changes = new Changes();
  #edit;

  /** @param {(campaign: Campaign) => void} edit */
  constructor(edit) {
    super({ open: [] });
    this.#edit = edit;
  }

  /** @param {Overview} overview */
  isOffered({ agent }) {
    return agent.hub;
  }

  refresh() {
    const path = this.state.open.length ? "campaigns" : "campaigns?signs=0";
    return this.#reading.refresh("campaigns", () => call(path));
  }

  /** @param {Overview} overview */
  view({ user }) {
    const items = this.#reading.state.answer?.campaigns.map((campaign) => this.#item(campaign, user));
    return [
      this.#reading.errorView(),
      this.changes.errorView(),
      items && panelList(items, "Messages sent through this hub appear here, with the signs that have them."),
    ];
  }

  /** @param {string} path */
  #toggle(path) {
    const { open } = this.state;
    this.update({ open: open.includes(path) ? open.filter((other) => other !== path) : [...open, path] });
    hurry();
  }

  /**
   * @param {Campaign} campaign
   * @param {User} user
   */
  #item(campaign, user) {
    const { path, kind, name, author, at, ends_at: endsAt, payload, counts, signs } = campaign;
    const [tree, target] = path.split("/");
    const about = dotted([
      `${kind} to ${tree === "groups" ? "group " : ""}${target}`,
      author && `by ${author}`,
      moment(at),
      describeWhen(payload?.when),
      isRunning(campaign) && endsAt && `ends ${moment(endsAt)}`,
    ]);
    const isOpen = this.state.open.includes(path);
    const isChangeable = isRunning(campaign) && mayChange(user, kind, author);
    const unlisted = Object.values(counts).reduce((sum, count) => sum + count, 0) - signs.length;
    return h(
      "li.campaign",
      { key: path },
      h(
        "div.row",
        h(
          "div.wrap",
          h("div", h("span.name", name), " ", payload ? textOf(payload) : "Being withdrawn"),
          h("small", about),
        ),
        h(
          "div.row.actions",
          h(
            "button.small",
            { "aria-label": `Signs ${name}`, "aria-expanded": String(isOpen), onclick: () => this.#toggle(path) },
            "Signs",
          ),
          isChangeable &&
            !payload?.image &&
            h("button.small", { "aria-label": `Edit ${name}`, onclick: () => this.#edit(campaign) }, "Edit"),
          isChangeable &&
            this.changes.button("Withdraw", name, () => takeOff(path), `Withdraw ${name} from its signs?`),
        ),
      ),
      talliesView(campaign),
      isOpen &&
        h(
          "ul.list",
          signs.map((sign) => progressItem(sign, campaign)),
          unlisted > 0 && h("li.muted", `and ${unlisted.toLocaleString("en")} more`),
        ),
    );
  }
}
