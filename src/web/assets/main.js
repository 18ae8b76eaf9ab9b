// Puts the page together and keeps it current.

import { address } from "./address.js";
import { call } from "./api.js";
import { button, mark, notice } from "./controls.js";
import { Changes, hurry, repeat } from "./refresh.js";
import { session } from "./session.js";
import { Component, h, mount } from "./view.js";
import { cause, few, followServerClock } from "./words.js";
import { Workspace, identityOf } from "./workspace.js";

/** @import { Overview } from "./api.js" */

const POLL_MS = { agent: 400, hub: 1000 };

/**
 * What is wrong with the server itself. An agent's own errors are among its problems, but a hub's belong to no box.
 * @param {Overview} overview
 * @param {boolean} isStaff
 */
function serverNotices({ agent, limited_boxes: limited }, isStaff) {
  const { hub, broker_connected: connected, inventory_error: inventoryError, store_error: storeError } = agent;
  const brokerAway = hub
    ? "The hub has no connection to the broker, so it knows nothing of the signs now. They go on by themselves."
    : "The broker is away. The signs go on, and this console still reaches them.";
  const missing = `Pictures, schedules and plays are missing for ${few(limited)}, and the hub cannot tell which edit of a campaign their signs hold. A box reports these once it is up to date and has \`hub: true\` in its fleet.yaml.`;
  return [
    !connected && notice(hub ? "bad" : "warn", brokerAway),
    hub && inventoryError && notice("bad", `The latest edit of the hub's file is not in force: ${inventoryError}`),
    hub && storeError && notice("bad", `The hub's store has had an error: ${storeError}`),
    !isStaff && limited.length > 0 && notice("plain", missing),
  ];
}

/** @param {Overview} overview */
function brokerLight({ agent: { broker_connected: connected, version } }) {
  const label = connected ? "Broker connected" : "Broker away";
  return mark("light", { label, tone: connected ? "good" : "bad", meaning: `${label}; signfleet ${version}` });
}

/** @typedef {{workspace: Workspace | null, overview: Overview | null, sessionNumber: number, error: string}} AppState */

/**
 * The workspace and the overview are shown only during the session that `sessionNumber` names. They are kept beyond it,
 * so that a user who signs in again finds a half-written message.
 * @extends {Component<AppState>}
 */
class App extends Component {
  #changes = new Changes();

  constructor() {
    super({ workspace: null, overview: null, sessionNumber: 0, error: "" });
  }

  /** What the present user may be shown. */
  get current() {
    const { workspace, overview, sessionNumber } = this.state;
    return workspace && overview && sessionNumber === session.state.number ? { workspace, overview } : undefined;
  }

  /** Finds out who has signed in, and returns that user's workspace. */
  async #identify() {
    /** @type {Overview} */
    const overview = await call("wall");
    const { workspace } = this.state;
    this.#changes.clearError();
    if (workspace && identityOf(workspace.user) === identityOf(overview.user)) return workspace;
    if (workspace) address.replace({});
    return new Workspace(overview);
  }

  async refresh() {
    const { status, number } = session.state;
    if (status !== "open") return;
    try {
      const known = this.current?.workspace;
      const workspace = known ?? (await this.#identify());
      const overview = await workspace.signs.fetchOverview();
      // Behind a sign-in proxy, or after an edit of the users, the user can change while the session goes on.
      const isSameUser = identityOf(overview.user) === identityOf(workspace.user);
      followServerClock(overview.now);
      this.update({ workspace, overview: isSameUser ? overview : null, sessionNumber: number, error: "" });
      if (!known || !isSameUser) hurry();
    } catch (error) {
      this.update({ error: number === session.state.number ? cause(error) : "" });
    }
  }

  view() {
    const [{ error }, { workspace, overview }] = [this.state, this.current ?? {}];
    const failure =
      error &&
      notice(
        "bad",
        overview
          ? `This page is not current: ${error}. It keeps trying.`
          : `The console cannot be opened: ${error}. This page keeps trying.`,
      );
    const after = () => {
      const title = overview ? `${overview.agent.name} · signfleet` : "signfleet";
      if (document.title !== title) document.title = title;
    };
    return [
      h(
        "header.masthead",
        { after },
        h("h1", h("img", { src: "icon.svg", alt: "", width: 30, height: 30 }), "signfleet"),
        overview && h("span#agent.agent", overview.agent.name),
        h("span#broker", { role: "status" }, overview && !error && brokerLight(overview)),
        overview && this.#userView(overview),
        overview &&
          workspace?.mayCompose &&
          h(
            "button#new-message.primary",
            { "aria-keyshortcuts": "n", onclick: () => workspace.compose(overview) },
            "New message ",
            h("kbd", { "aria-hidden": "true" }, "N"),
          ),
      ),
      h(
        "main",
        { class: error && "stale" },
        overview &&
          workspace && [workspace.bannerView(overview), workspace.tabsView(overview), this.#changes.errorView()],
        h(
          "div#notices",
          { role: "alert" },
          failure || (overview && workspace && serverNotices(overview, workspace.isStaff)),
        ),
        overview && workspace?.pageView(overview),
      ),
      overview && workspace?.dialogsView(overview),
      session.view(),
    ];
  }

  /** Only the proxy can end a session that it has begun. @param {Overview} overview */
  #userView({ user: { name, login, role, signed_in_by: signedInBy } }) {
    if (name === null) return null;
    if (signedInBy === "proxy") return h("small#user.user", `${login ?? name} (${role})`);
    const action = () => this.#changes.run("Signing out failed", () => session.signOut());
    return button([h("span.who", `${name} (${role}) · `), "Sign out"], { id: "sign-out", class: "small", action });
  }
}

const app = new App();

addEventListener("keydown", (event) => {
  const { current } = app;
  const isTyping = event.target instanceof Element && event.target.matches("select, textarea, input:not([type=radio])");
  if (!current || isTyping || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]"))
    return;
  const search = document.getElementById("search");
  if (event.key === "n") current.workspace.compose(current.overview);
  else if (event.key === "/" && search instanceof HTMLInputElement) search.select();
  else return;
  event.preventDefault();
});
addEventListener("hashchange", () => {
  address.read();
  app.current?.workspace.enterPage();
});
for (const change of ["scroll", "resize"]) addEventListener(change, () => app.current?.workspace.signs.wall.measure());
document.addEventListener("visibilitychange", hurry);

address.read();
mount(document.body, () => app.view());

// Each kind of refresh has its own loop, so that a slow box does not hold up the rest of the page.
const interval = () => POLL_MS[app.state.overview?.agent.hub ? "hub" : "agent"];
repeat(() => app.refresh(), interval);
for (const refresh of /** @type {const} */ (["refreshPage", "refreshTabs", "refreshDrawer", "refreshPictures"])) {
  repeat(() => app.current?.workspace[refresh](app.current.overview), interval);
}
