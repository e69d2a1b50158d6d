// Faults and recoveries: a lane for each entity that had a fault, and the
// history as chains, each from its cause to what came of it.
import { byId, el, reconcile, redraw, setText, show } from "./dom.js";
import { clock, count, duration, entry, keyOf, mention, percent, place } from "./parts.js";

const mostLanes = 8, mostBars = 60, someChains = 12, someSteps = 7;
const spans = [30, 60, 120, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400].map((seconds) => seconds * 1000);
const routineKinds = new Set(["started", "ready", "stopped", "phase", "action", "outcome"]);

let limit = someChains, drawn, faults = [];
const unfolded = new Set();

export function drawTimeline(state) {
  const { selected, eventVersion, status } = state, routine = byId("routine").checked;
  const version = JSON.stringify([eventVersion, selected, routine, limit, unfolded.size]);
  if (version !== drawn) {
    drawn = version;
    const all = chainsOf([...state.events, ...state.unstored]).filter((chain) => chain.some(concerns(state)));
    const chains = all.filter((chain) => routine || chain.some(({ kind }) => !routineKinds.has(kind)));
    const shown = chains.slice(0, limit).map(abridge);
    reconcile(byId("chains"), shown, ({ id }) => id, drawChain);
    byId("more-chains").hidden = chains.length <= limit;
    setText(byId("timeline-scope"), [selected && `of ${selected.name}`, !chains.length && "nothing to show"].filter(Boolean).join(": "));
    faults = faultsOf([...state.events, ...state.unstored]);
  }
  show(byId("lanes"), layOut(faults, state, Date.parse(status.time)), drawLanes);
}

function concerns({ selected, groups }) {
  if (!selected) return () => true;
  const members = selected.kind === "group" ? groups.find(({ name }) => name === selected.name)?.members ?? [] : [];
  const keys = new Set([keyOf(selected), ...members.map((name) => keyOf({ kind: "task", name }))]);
  return ({ about }) => about && keys.has(keyOf(about));
}

// The numbers of entries that the log does not have yet are provisional.
const chainId = ({ cause, unstored }) => `${cause}${unstored ? "?" : ""}`;

// chainsOf groups entries by their cause, the newest chain first.
function chainsOf(entries) {
  const chains = new Map();
  for (const entry of entries) {
    if (!chains.has(chainId(entry))) chains.set(chainId(entry), []);
    chains.get(chainId(entry)).push(entry);
  }
  return [...chains.values()].reverse();
}

function abridge([head, ...steps]) {
  const id = chainId(head);
  const shown = unfolded.has(id) || steps.length <= someSteps + 1 ? steps : steps.slice(0, someSteps);
  return { id, head, steps: shown, hidden: steps.length - shown.length };
}

function drawChain({ id, head, steps, hidden }) {
  const unfold = () => {
    unfolded.add(id);
    redraw();
  };
  return el("li",
    drawEntry(head, clock(head.time)),
    steps.map((step) => drawEntry(step, `+${duration(Date.parse(step.time) - Date.parse(head.time))}`)),
    hidden > 0 && el("button.more", { type: "button", onclick: unfold }, `Show ${count(hidden, "more step")}`));
}

const drawEntry = ({ kind, about, text, rule, facts, time, unstored }, when) => entry({ kind, time, when },
  about && [mention(about), " "], kind === "rule" ? el("code", text) : text, rule && [" ", place(rule)],
  facts && el("span.faint", ` ${facts.join("; ")}`), unstored && el("span.faint", " (not stored yet)"));

// faultsOf lists, for each entity, the times from an error to the recovery.
function faultsOf(entries) {
  const lanes = new Map();
  for (const { kind, about, time } of entries) {
    if (!about) continue;
    const lane = lanes.get(keyOf(about)) ?? { about, bars: [] }, last = lane.bars.at(-1), at = Date.parse(time);
    if (kind === "error") {
      if (!last || last.end) lane.bars.push({ start: at });
      lanes.delete(keyOf(about));
      lanes.set(keyOf(about), lane);
    } else if (last && !last.end && (kind === "recovered" || kind === "ready")) {
      last.end = at;
    }
  }
  return [...lanes.values()].reverse();
}

// A fault with no recovery is drawn up to now. It is red only while its entity is in trouble.
function layOut(allLanes, { tasks, status }, now) {
  const lanes = allLanes.slice(0, mostLanes).map((lane) => ({ ...lane, bars: lane.bars.slice(-mostBars) }));
  if (!lanes.length) return null;
  const age = now - Math.min(...lanes.map(({ bars }) => bars[0].start));
  const span = spans.find((ms) => ms > age) ?? age;
  const troubled = ({ kind, name }) => kind === "task" ? tasks.get(name)?.troubled : status.nodes.some((n) => n.name === name && n.state !== "up");
  return {
    span, hidden: allLanes.length - lanes.length,
    lanes: lanes.map(({ about, bars }) => ({
      about,
      bars: bars.map(({ start, end }) => ({
        right: percent((now - (end ?? now)) / span), width: percent(((end ?? now) - start) / span),
        tone: end ? "warn" : troubled(about) ? "bad" : "idle",
        title: `${clock(start)}: ${end ? `recovered after ${duration(end - start)}` : "has not run since"}`,
      })),
    })),
  };
}

const drawLanes = ({ lanes, span, hidden }) => el("div.lanes",
  lanes.map(({ about, bars }) => [
    mention(about),
    el("div.lane", { role: "img", ariaLabel: `${count(bars.length, "fault")}, the last at ${bars.at(-1).title}` },
      bars.map(({ right, width, tone, title }) => el(`span.${tone}`, { title, style: { right, width } }))),
  ]),
  el("span.faint", hidden > 0 && `and ${hidden} more`),
  el("div.axis", el("span", `${duration(span)} ago`),
    el("span.legend", el("span.bad", "open"), el("span.warn", "recovered"), el("span.idle", "at rest")), el("span", "now")));

byId("routine").addEventListener("change", redraw);
byId("more-chains").addEventListener("click", () => {
  limit += 4 * someChains;
  redraw();
});
