// The summary, the problems, and a card for each node, exclusive group and redundant block.
import { byId, el, reconcile, redraw, setText } from "./dom.js";
import { badge, byName, count, gauge, keyOf, mention, nodeTone, severity } from "./parts.js";

const notes = new Set(["driver-limited", "maintenance"]);
// Past this many cards, the healthy ones wait behind a button.
const fewCards = 12;
let allCards = false;

export function drawOverview({ status, leader, tasks, groups, blocks }) {
  drawSummary(status, tasks, blocks);
  drawProblems(status);
  const cards = [...nodeCards(status, leader, tasks), ...groupCards(groups, tasks), ...blocks.map(blockCard)];
  cards.sort((a, b) => severity(a.tone) - severity(b.tone));
  const shown = allCards ? cards : cards.filter((card, i) => i < fewCards || severity(card.tone) < 2);
  if (shown.length < cards.length) shown.push({ kind: "more", hidden: cards.length - shown.length });
  reconcile(byId("nodes"), shown, keyOf, (card) => card.kind === "more" ? drawMore(card) : drawCard(card));
}

function drawSummary({ node, nodes, problems, stale }, tasks, blocks) {
  const down = nodes.filter(({ state }) => state !== "up").length;
  const troubled = [...tasks.values()].filter((task) => task.troubled).length;
  const [failing, degraded] = ["failing", "degraded"].map((state) => blocks.filter((block) => block.state === state).length);
  const real = problems.filter(({ code }) => !notes.has(code)).length;
  const parts = [
    stale && "Out of touch", down && `${count(down, "node")} not up`, troubled && `${count(troubled, "task")} in trouble`,
    failing && `${count(failing, "block")} failing`, degraded && `${count(degraded, "block")} degraded`, real && count(real, "problem"),
  ].filter(Boolean);
  const summary = parts.join(" · ") || "All is well";
  setText(byId("summary"), summary);
  byId("summary").className = `state ${stale || down || troubled || failing ? "bad" : real || degraded ? "warn" : "good"}`;
  document.title = `${summary} · ${node} · ReL`;
}

function drawProblems({ node, problems, stale }) {
  const list = problems.map((problem) => ({ ...problem, tone: notes.has(problem.code) ? "idle" : "warn" }));
  if (stale) list.push({ tone: "bad", code: "stale", message: `${node} is out of touch with its cluster, so what it says of other hosts may be old.` });
  list.sort((a, b) => severity(a.tone) - severity(b.tone));
  reconcile(byId("problems"), list.map((problem, i) => ({ ...problem, i })), ({ i }) => i,
    ({ tone, code, node, message }) => el(`li.${tone}`, badge(tone, code), " ", node && el("b", `${node}: `), message));
}

function nodeCards({ nodes }, leader, tasks) {
  const running = new Map();
  for (const { node, state } of tasks.values()) if (state === "running") running.set(node, (running.get(node) ?? 0) + 1);
  return [...nodes].sort(byName).map((node) => ({
    ...node, kind: "node", tone: nodeTone(node),
    facts: [
      node.name === leader ? "leader" : node.voter && nodes.length > 1 && "voter", `${running.get(node.name) ?? 0} running`,
      node.reboots && count(node.reboots, "reboot"), node.maintenance && "maintenance",
    ],
  }));
}

function groupCards(groups, tasks) {
  return groups.filter(({ exclusive }) => exclusive).map(({ name, holder, address }) => {
    const task = tasks.get(holder), serving = task?.state === "running";
    return {
      kind: "group", name, tone: serving ? "good" : task ? "bad" : "warn", state: serving ? `on ${task.node}` : "not running",
      facts: ["group", holder, address],
    };
  });
}

function blockCard({ name, kind, state, can_mask, versions, spares }) {
  const unusual = versions.filter((version) => version.for || version.state !== "running");
  return {
    kind: "block", name, state, tone: { whole: "good", failing: "bad" }[state] ?? "warn",
    facts: [kind, `can mask ${can_mask}`, spares.length && count(spares.length, "free spare")],
    reason: unusual.map((version) => [version.task, version.for && `for ${version.for}`, version.state !== "running" && `(${version.state})`]
      .filter(Boolean).join(" ")).join(", "),
  };
}

// A block has no history of its own to explain, so its name is no link.
const drawCard = (card) => el(`li.card.${card.tone}`,
  el("div.title", card.kind === "block" ? el("b.name", card.name) : mention(card), badge(card.tone, card.state)),
  el("div.title.faint", el("span", card.facts.filter(Boolean).join(" · ")), card.alpha >= 0.01 && gauge(card)),
  card.reason && el("div.reason", card.reason));

const drawMore = ({ hidden }) => el("li.card", el("button.more", {
  type: "button",
  onclick() {
    allCards = true;
    redraw();
  },
}, `Show ${hidden} more, all healthy`));
