// Keeps the page current. It asks for the signs that have changed and for the pictures of those in
// view, and asks nothing while the tab is hidden.

import { call } from "./api.js";
import { Composer } from "./compose.js";
import { Drawer } from "./detail.js";
import { fill, find, mark, notice } from "./dom.js";
import { Wall } from "./wall.js";
import { cause, counted } from "./words.js";

/** @import { Agent, Listing, Pictured, Sign } from "./api.js" */

const POLL_MS = 400;
/** The least time between two rounds, however fast the wall is scrolled. */
const BREATH_MS = 60;
const PICTURES_AT_ONCE = 100;

/** @type {Record<string, (sign: Sign) => boolean>} */
const FILTERS = {
  all: () => true,
  alerts: (sign) => sign.state?.showing?.source === "alert",
  offline: (sign) => sign.availability === "offline",
  mute: (sign) => !sign.replies,
};

/** @type {Map<string, Sign>} */
const signs = new Map();
/** @type {Map<string, Pictured>} */
const pictures = new Map();
const search = find("search", HTMLInputElement);
const group = find("group", HTMLSelectElement);
const protocol = find("protocol", HTMLSelectElement);
const filters = [...find("filters", HTMLElement).querySelectorAll("input")];
const byName = new Intl.Collator("en", { numeric: true }).compare;
let cursor = "";
/** Ends the wait for the next round. */
let hurry = () => {};

const composer = new Composer(signs);
const drawer = new Drawer({
  send: (id) => composer.open(`signs/${id}`),
  closed: () => history.replaceState(null, "", location.pathname),
});
const wall = new Wall(find("wall", HTMLElement), pictures, { open: (id) => (location.hash = id), reveal: () => hurry() });

/**
 * @param {HTMLSelectElement} select
 * @param {string} all
 * @param {string[]} names
 */
function offer(select, all, names) {
  const chosen = select.value;
  fill(select, new Option(all, ""), ...[...new Set(names)].sort(byName).map((name) => new Option(name)));
  select.value = names.includes(chosen) ? chosen : "";
}

function applyFilters() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const found = [...signs.values()].filter((sign) => {
    if ((group.value && !sign.groups.includes(group.value)) || (protocol.value && sign.protocol !== protocol.value)) return false;
    const about = words.length ? [sign.id, sign.protocol, sign.port, ...sign.groups, sign.state?.showing?.text].join("\n").toLowerCase() : "";
    return words.every((word) => about.includes(word));
  });
  for (const input of filters) {
    if (input.nextElementSibling) fill(input.nextElementSibling, found.filter(FILTERS[input.value]).length.toLocaleString("en"));
  }
  const shown = found.filter(FILTERS[filters.find((input) => input.checked)?.value ?? "all"]);
  fill(find("count", HTMLElement), (shown.length < signs.size ? `${shown.length.toLocaleString("en")} of ` : "") + counted(signs.size, "sign"));
  const empty = find("empty", HTMLElement);
  empty.hidden = shown.length > 0;
  fill(empty, signs.size ? "No sign matches." : "This agent has no signs. Add some to fleet.yaml, and they appear here.");
  wall.show(shown);
}

/** @param {Agent} agent */
function showAgent({ name, version, broker_connected: connected, inventory_error: inventory, store_error: store }) {
  document.title = `${name} · signfleet`;
  fill(find("agent", HTMLElement), name);
  const broker = connected ? "Broker connected" : "Broker away";
  fill(find("broker", HTMLElement), mark("light", { label: broker, tone: connected ? "good" : "bad", meaning: `${broker}; signfleet ${version}` }));
  fill(
    find("notices", HTMLElement),
    !connected && notice("warn", "The broker is away. The signs go on, and this console still reaches them."),
    inventory && notice("bad", `The latest inventory is not in force: ${inventory}`),
    store && notice("bad", `The store has had an error: ${store}`),
  );
}

async function refreshSigns() {
  /** @type {Listing} */
  const listing = await call(`signs?since=${cursor}`);
  cursor = listing.cursor;
  showAgent(listing.agent);
  if (!listing.complete && !listing.signs.length) return;
  const reorder = listing.complete || listing.signs.some((sign) => !signs.has(sign.id));
  if (listing.complete) signs.clear();
  listing.signs.forEach((sign) => signs.set(sign.id, sign));
  const all = [...signs.values()];
  if (reorder) {
    signs.clear();
    all.sort((left, right) => byName(left.id, right.id)).forEach((sign) => signs.set(sign.id, sign));
  }
  offer(group, "All groups", all.flatMap((sign) => sign.groups));
  offer(protocol, "All protocols", all.map((sign) => sign.protocol));
  applyFilters();
}

async function refreshPictures() {
  const wanted = new Set([drawer.id, ...wall.visible].filter(Boolean));
  [...pictures.keys()].filter((id) => !wanted.has(id)).forEach((id) => pictures.delete(id));
  const queue = [...wanted].map((id) => `${id}:${pictures.get(id)?.version ?? ""}`);
  while (queue.length) {
    /** @type {Record<string, Pictured>} */
    const answer = await call(`pictures?signs=${queue.splice(0, PICTURES_AT_ONCE).join(",")}`);
    for (const [id, fresh] of Object.entries(answer)) {
      const old = pictures.get(id);
      if (fresh.picture || fresh.delivery !== old?.delivery) pictures.set(id, { ...old, ...fresh });
    }
  }
  wall.render();
}

async function refresh() {
  try {
    await refreshSigns();
    await refreshPictures();
    document.body.classList.remove("stale");
  } catch (error) {
    document.body.classList.add("stale");
    fill(find("broker", HTMLElement));
    fill(find("notices", HTMLElement), notice("bad", `This page is not current: ${cause(error)}. It keeps trying.`));
  }
  await drawer.refresh(pictures);
}

function followAddress() {
  drawer.open(/^#([\w-]{1,64})$/.exec(location.hash)?.[1] ?? "");
  hurry();
}

function compose() {
  const [only, ...others] = wall.visible;
  composer.open(only && !others.length ? `signs/${only}` : `groups/${group.value || "all"}`);
}

find("new-message", HTMLElement).addEventListener("click", compose);
[search, group, protocol, ...filters].forEach((control) => control.addEventListener("input", applyFilters));
search.addEventListener("keydown", (event) => {
  if (event.key !== "ArrowDown" && event.key !== "Enter") return;
  event.preventDefault();
  wall.focus(0);
});
addEventListener("keydown", (event) => {
  const typing = event.target === search || event.target instanceof HTMLSelectElement;
  const action = { "/": () => search.select(), n: compose }[event.key];
  if (!action || typing || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  event.preventDefault();
  action();
});
addEventListener("hashchange", followAddress);
document.addEventListener("visibilitychange", () => hurry());
followAddress();

for (;;) {
  const hurried = new Promise((resolve) => (hurry = () => resolve(null)));
  const pause = (/** @type {number} */ time) => new Promise((resolve) => setTimeout(resolve, time));
  if (!document.hidden) await refresh();
  await pause(BREATH_MS);
  await Promise.race([hurried, pause(POLL_MS - BREATH_MS)]);
}
