// The page's state, and what the feed and the user do to it.
import { byId, setText } from "./dom.js";
import { adoptToken, follow } from "./link.js";
import { drawOverview } from "./overview.js";
import { clock } from "./parts.js";
import { drawPolicy, revealLine } from "./policy.js";
import { drawTasks } from "./tasks.js";
import { drawTimeline } from "./timeline.js";
import { drawWhy } from "./why.js";

const keptEvents = 2000;

const state = {
  status: null, leader: "", tasks: new Map(), groups: [], blocks: [], events: [], unstored: [],
  // These grow when the tasks change, and when the history does.
  taskVersion: 0, eventVersion: 0,
  selected: null,
};
let heard, opener;

function updated(update, whole) {
  if (whole) Object.assign(state, { tasks: new Map(), events: [] });
  for (const task of update.tasks ?? []) state.tasks.set(task.name, task);
  for (const name of update.gone ?? []) state.tasks.delete(name);
  if (update.events) state.events = state.events.concat(update.events).slice(-keptEvents);
  if (whole || update.tasks || update.gone) state.taskVersion++;
  if (whole || update.events || update.unstored) state.eventVersion++;
  Object.assign(state, {
    status: update.status, leader: update.leader,
    groups: update.groups ?? state.groups, blocks: update.blocks ?? state.blocks, unstored: update.unstored ?? state.unstored,
  });
  heard = Date.now();
  setLink("live", `live from ${state.status.node}`, "");
  document.querySelector("main").hidden = false;
  draw();
}

function draw() {
  if (document.body.dataset.link === "live") drawOverview(state);
  drawTasks(state);
  drawWhy(state);
  drawTimeline(state);
  drawPolicy(state);
}

function setLink(link, label, alarm) {
  document.body.dataset.link = link;
  setText(byId("link"), label);
  setText(byId("lost"), alarm && heard ? `${alarm} What you see is from ${clock(heard)}.` : alarm);
  if (alarm) document.title = "Not live · ReL";
}

function select(entity) {
  state.selected = entity;
  draw();
  if (entity) {
    byId("why").focus({ preventScroll: true });
    byId("why").scrollIntoView({ block: "nearest" });
    opener = entity;
    return;
  }
  const mentions = [...document.querySelectorAll("button.name")];
  (mentions.find(({ dataset }) => dataset.kind === opener.kind && dataset.name === opener.name) ?? byId("filter")).focus();
}

document.addEventListener("click", ({ target }) => {
  // A click anywhere on a row or a card counts, unless it selected text.
  const button = target.closest("button") ?? (getSelection().isCollapsed ? target.closest("tr, .card")?.querySelector("button") : null);
  const { kind, name, file, line } = button?.dataset ?? {};
  if (name) select({ kind, name });
  else if (file) revealLine(file, Number(line));
  else if (button?.id === "close") select(null);
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target === byId("filter")) return;
  if (event.key === "/") {
    event.preventDefault();
    byId("filter").select();
    byId("filter").focus();
  } else if (event.key === "Escape" && state.selected) {
    select(null);
  }
});

document.addEventListener("redraw", draw);
addEventListener("hashchange", () => adoptToken() && location.reload());

adoptToken();
setLink("connecting", "connecting", "");
follow({
  updated,
  lost: () => setLink("lost", "not live", "The connection is lost: relctl web has ended, or the agent does not answer. Trying again."),
  refused: () => setLink("refused", "not live", "This address has no valid token. Open the one that relctl web printed last."),
});
