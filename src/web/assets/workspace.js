// All that one user has on the screen. When another user signs in, the page gets a new `Workspace`, so nothing that the
// first one has read or begun is left.

import { address } from "./address.js";
import { keyOf } from "./api.js";
import { AuditPage } from "./audit.js";
import { Banner } from "./banner.js";
import { BoxesPage } from "./boxes.js";
import { CampaignsPage } from "./campaigns.js";
import { Pictures } from "./card.js";
import { Composer } from "./compose.js";
import { notice } from "./controls.js";
import { Drawer } from "./detail.js";
import { FormsPage } from "./forms.js";
import { playsPage } from "./plays.js";
import { ScenesPage } from "./scenes.js";
import { SignsPage } from "./signs.js";
import { SilencesPage } from "./silences.js";
import { onlyTarget } from "./targets.js";
import { uptimePage } from "./uptime.js";
import { h } from "./view.js";
import { cause } from "./words.js";

/** @import { Overview, User } from "./api.js" */
/** @import { Changes } from "./refresh.js" */
/** @import { Child } from "./view.js" */
/**
 * A page beside the wall, at the address `#/NAME`.
 * @typedef {object} Page
 * @property {string} label
 * @property {(overview: Overview) => boolean} isOffered Whether it has a tab.
 * @property {(overview: Overview) => Promise<void>} refresh It is called about once a second while the page is shown.
 * @property {(overview: Overview, pictures: Pictures) => Child} view
 * @property {() => void} [enter] It is called when the user comes to the page.
 * @property {() => Promise<void>} [refreshOffer] On a hub, it reads whatever `isOffered` needs beyond the overview.
 * @property {string[]} [pictured] The signs whose pictures it shows.
 * @property {Changes} [changes]
 */

/** Who a user is, and what it may see. @param {User} user */
export const identityOf = ({ name, role, groups, forms }) => JSON.stringify([name, role, groups, forms]);

/**
 * A report that one part cannot read must not keep the rest of the page from being drawn.
 * @param {() => Child} view
 */
function contained(view) {
  try {
    return view();
  } catch (error) {
    return notice("bad", `This part of the page cannot be drawn: ${cause(error)}`);
  }
}

export class Workspace {
  #pictures = new Pictures();
  #banner = new Banner();
  #composer = new Composer();
  #drawer = new Drawer((target) => this.#composer.open(target, []));
  /** @type {Map<string, Page>} */
  #pages = new Map(
    Object.entries({
      campaigns: new CampaignsPage((campaign) => this.#composer.edit(campaign)),
      scenes: new ScenesPage(),
      forms: new FormsPage(),
      plays: playsPage(),
      uptime: uptimePage(),
      boxes: new BoxesPage(),
      silences: new SilencesPage(),
      audit: new AuditPage(),
    }),
  );

  /** A slow report must not hold up the page that the user goes to next. */
  #stopWaiting = () => {};

  /** @param {Overview} overview */
  constructor({ agent, user }) {
    this.user = user;
    this.signs = new SignsPage(agent.hub);
    /** A user with `forms` has that one page, whatever the address says. */
    this.isStaff = Boolean(user.forms);
    this.mayCompose = user.role !== "viewer" && !this.isStaff;
    this.enterPage();
  }

  /** It is empty for the wall. */
  get #pageName() {
    if (this.isStaff) return "forms";
    return this.#pages.has(address.state.page) ? address.state.page : "";
  }

  enterPage() {
    this.#stopWaiting();
    for (const { changes } of [...this.#pages.values(), this.#banner, this.#drawer]) changes?.clearError();
    if (!address.state.sign) this.#pages.get(this.#pageName)?.enter?.();
  }

  /** @param {Overview} overview */
  compose(overview) {
    const sign = this.signs.singledOut;
    if (this.mayCompose) this.#composer.open(sign ? `signs/${sign.id}` : onlyTarget(overview), overview.signs);
  }

  /** @param {Overview} overview */
  refreshPage(overview) {
    const isLeft = new Promise((resolve) => (this.#stopWaiting = () => resolve(null)));
    return Promise.race([this.#pages.get(this.#pageName)?.refresh(overview), isLeft]);
  }

  /** @param {Overview} overview */
  async refreshTabs({ agent, standing }) {
    if (!standing.length) this.#banner.changes.clearError();
    if (agent.hub && !this.isStaff) await Promise.all([...this.#pages.values()].map((page) => page.refreshOffer?.()));
  }

  /** @param {Overview} overview */
  async refreshDrawer(overview) {
    if (!this.isStaff) await this.#drawer.refresh(overview);
  }

  /** Asks for the pictures that are on the screen, and no others. A failure is also the overview's, which reports it. */
  async refreshPictures() {
    const page = this.#pages.get(this.#pageName);
    const shown = page ? (page.pictured ?? []) : this.signs.wall.visible.map(keyOf);
    await this.#pictures.refresh([address.state.sign, ...shown].filter(Boolean)).catch(() => {});
  }

  /** @param {Overview} overview */
  bannerView(overview) {
    return this.#banner.view(overview);
  }

  /** @param {Overview} overview */
  tabsView(overview) {
    const tab = (/** @type {string} */ name, /** @type {string} */ label) =>
      h("a", { key: name, href: `#/${name}`, "aria-current": name === this.#pageName && "page" }, label);
    const offered = [...this.#pages].filter(([, page]) => page.isOffered(overview));
    return (
      !this.isStaff &&
      h(
        "nav#tabs.tabs",
        { "aria-label": "Pages" },
        tab("", "Signs"),
        offered.map(([name, { label }]) => tab(name, label)),
      )
    );
  }

  /** @param {Overview} overview */
  pageView(overview) {
    const [name, page] = [this.#pageName, this.#pages.get(this.#pageName)];
    return contained(() =>
      page
        ? h(`div#page-${name}.page.${name}`, page.view(overview, this.#pictures))
        : this.signs.view(overview, this.#pictures),
    );
  }

  /** @param {Overview} overview */
  dialogsView(overview) {
    return (
      !this.isStaff && [contained(() => this.#drawer.view(overview, this.#pictures)), this.#composer.view(overview)]
    );
  }
}
