// Puts the page together and keeps it current. It asks the server for nothing while the tab is hidden.

import { AuditPage } from "./audit.js";
import { BoxesPage } from "./boxes.js";
import { CampaignsPage } from "./campaigns.js";
import { Composer } from "./compose.js";
import { Drawer } from "./detail.js";
import { fill, find, make, mark, notice } from "./dom.js";
import { PlaysPage } from "./plays.js";
import { signOut } from "./session.js";
import { SignsPage } from "./signs.js";
import { SilencesPage } from "./silences.js";
import { cause, few, followServerClock } from "./words.js";

/** @import { Overview } from "./api.js" */
/**
 * A page beside the wall, at the address `#/NAME`. `refresh` is called about once a second while it is shown.
 * @typedef {object} Page
 * @property {string} label
 * @property {HTMLElement} element
 * @property {(overview: Overview) => boolean} isOffered
 * @property {(overview: Overview) => Promise<void>} refresh
 */

const POLL_MS = { agent: 400, hub: 1000 };
/** The least time between two rounds, however fast the wall is scrolled. */
const MIN_PAUSE_MS = 60;

/** @type {Overview | null} */
let overview = null;
/** For each loop, a function that ends its wait for the next round. @type {Set<() => void>} */
const wakers = new Set();

function hurry() {
  for (const wake of wakers) wake();
}

const signs = new SignsPage(hurry);
const composer = new Composer(hurry);
const drawer = new Drawer({
  send: (id) => overview && composer.open(overview, `signs/${id}`),
  closed: () => history.replaceState(null, "", pageName ? `#/${pageName}` : location.pathname),
});
/** @type {Map<string, Page>} */
const pages = new Map();
pages.set("campaigns", new CampaignsPage(composer, hurry));
pages.set("plays", new PlaysPage(hurry));
pages.set("boxes", new BoxesPage(hurry));
pages.set("silences", new SilencesPage(hurry));
pages.set("audit", new AuditPage());
/** It is empty for the wall. */
let pageName = "";

function showTabs() {
  const offered = [...pages].filter(([, page]) => overview && page.isOffered(overview));
  const tab = (/** @type {string} */ name, /** @type {string} */ label) =>
    Object.assign(make("a", "", label), { href: `#/${name}`, ariaCurrent: name === pageName ? "page" : null });
  const tabs = find("tabs", HTMLElement);
  tabs.hidden = offered.length === 0;
  fill(tabs, tab("", "Signs"), ...offered.map(([name, page]) => tab(name, page.label)));
  find("page-signs", HTMLElement).hidden = pageName !== "";
  for (const [name, page] of pages) page.element.hidden = name !== pageName;
}

/** @param {Overview} overview */
function showMasthead({ agent, user, limited_boxes: limited }) {
  const { name, version, hub, broker_connected: connected } = agent;
  document.title = `${name} · signfleet`;
  fill(find("agent", HTMLElement), name);
  const broker = connected ? "Broker connected" : "Broker away";
  fill(find("broker", HTMLElement), mark("light", { label: broker, tone: connected ? "good" : "bad", meaning: `${broker}; signfleet ${version}` }));
  find("new-message", HTMLElement).hidden = user.role === "viewer";
  const signOutButton = find("sign-out", HTMLElement);
  signOutButton.hidden = user.name === null;
  fill(signOutButton, make("span", "who", `${user.name} (${user.role}) · `), "Sign out");
  const brokerAway = hub
    ? "The hub has no connection to the broker, so it knows nothing of the signs now. They go on by themselves."
    : "The broker is away. The signs go on, and this console still reaches them.";
  const missing = `Pictures, schedules and plays are missing for ${few(limited)}, and the hub cannot tell which edit of a campaign their signs hold. A box reports these once it is up to date and has \`hub: true\` in its fleet.yaml.`;
  // An agent's own errors are among its problems. A hub's belong to no box.
  fill(
    find("notices", HTMLElement),
    !connected && notice(hub ? "bad" : "warn", brokerAway),
    hub && agent.inventory_error && notice("bad", `The latest edit of the hub's file is not in force: ${agent.inventory_error}`),
    hub && agent.store_error && notice("bad", `The hub's store has had an error: ${agent.store_error}`),
    limited.length > 0 && notice("plain", missing),
  );
}

async function refreshOverview() {
  try {
    const isFirst = !overview;
    overview = await signs.refresh();
    followServerClock(overview.now);
    showMasthead(overview);
    showTabs();
    document.body.classList.remove("stale");
    if (isFirst) hurry();
  } catch (error) {
    document.body.classList.add("stale");
    fill(find("broker", HTMLElement));
    fill(find("notices", HTMLElement), notice("bad", `This page is not current: ${cause(error)}. It keeps trying.`));
  }
}

/** @param {Overview} overview */
async function refreshPage(overview) {
  const page = pages.get(pageName);
  await page?.refresh(overview).catch((error) => fill(page.element, notice("bad", `This page is not current: ${cause(error)}`)));
}

function followAddress() {
  const page = /^#\/(\w*)$/.exec(location.hash)?.[1];
  if (page !== undefined || !location.hash) pageName = page && pages.has(page) ? page : "";
  drawer.open(/^#([\w-]{1,64}(?:@[\w-]{1,64})?)$/.exec(location.hash)?.[1] ?? "");
  showTabs();
  hurry();
}

function compose() {
  if (overview && overview.user.role !== "viewer") composer.open(overview, signs.likelyTarget);
}

/**
 * Each kind of refresh has its own loop, so that a slow box does not hold up the rest of the page.
 * @param {() => Promise<unknown> | null} refresh
 */
async function repeat(refresh) {
  const pause = (/** @type {number} */ time) => new Promise((resolve) => setTimeout(resolve, time));
  let wake = () => {};
  wakers.add(() => wake());
  for (;;) {
    const woken = new Promise((resolve) => (wake = () => resolve(null)));
    if (!document.hidden) await refresh();
    await pause(MIN_PAUSE_MS);
    await Promise.race([woken, pause(POLL_MS[overview?.agent.hub ? "hub" : "agent"] - MIN_PAUSE_MS)]);
  }
}

document.querySelector("main")?.append(...[...pages.values()].map((page) => page.element));
find("new-message", HTMLElement).addEventListener("click", compose);
find("sign-out", HTMLElement).addEventListener("click", signOut);
addEventListener("keydown", (event) => {
  const typing = event.target instanceof Element && event.target.matches("select, input:not([type=radio])");
  const action = { "/": () => signs.search.select(), n: compose }[event.key];
  if (!action || typing || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  event.preventDefault();
  action();
});
addEventListener("hashchange", followAddress);
document.addEventListener("visibilitychange", hurry);
followAddress();

repeat(refreshOverview);
// A failure here is also the overview's, which reports it.
repeat(() => overview && signs.refreshPictures(drawer.key).catch(() => null));
repeat(() => overview && drawer.refresh(signs.pictures, overview));
repeat(() => overview && refreshPage(overview));
