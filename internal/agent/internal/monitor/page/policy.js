// The policy in force, with the rules that have fired.
import { byId, el, reconcile, redraw, setText } from "./dom.js";
import { Latest } from "./link.js";
import { clock, count, place } from "./parts.js";

// A longer policy is drawn a file at a time, when that is opened.
const shortPolicy = 200, mostFired = 12;

const policy = new Latest("policy", {});
const opened = new Map();
let drawn;

export function drawPolicy({ status, events, unstored }) {
  const lastRule = [...events, ...unstored].findLast(({ kind }) => kind === "rule");
  policy.refresh(JSON.stringify([status.policy, lastRule]));
  const { revision, node, time } = status.policy;
  setText(byId("revision"), revision ? `revision ${revision}, from ${node} at ${clock(time)}` : "");
  setText(byId("policy-note"), policy.error ? `Cannot read the policy: ${policy.error}` : revision ? "" : "There is no policy yet.");
  if (!policy.value || policy.value === drawn) return;
  drawn = policy.value;

  const { files, branches = [] } = drawn;
  const fired = branches.filter((branch) => branch.fired).sort((a, b) => b.fired - a.fired).slice(0, mostFired);
  reconcile(byId("fired"), fired, ({ rule }) => JSON.stringify(rule),
    ({ rule, text, fired }) => el("li", el("b", `${fired}×`), el("code", text), place(rule)));
  const short = files.reduce((sum, { text }) => sum + linesOf(text).length, 0) <= shortPolicy;
  reconcile(byId("files"), files.map((file) => ({
    ...file, open: opened.get(file.name) ?? short, branches: branches.filter(({ rule }) => rule.file === file.name),
  })), ({ name }) => name, drawFile);
}

const linesOf = (text) => text.trimEnd().split(/\r\n?|\n/);

function drawFile({ name, text, open, branches }) {
  const times = new Map();
  for (const { rule, fired } of branches) times.set(rule.line, (times.get(rule.line) ?? 0) + fired);
  const lines = linesOf(text);
  const drawLine = (line, i) => el(times.get(i + 1) ? "div.line.fired" : "div.line", { dataset: { line: i + 1 } },
    el("span", line), times.has(i + 1) && el("span.times", times.get(i + 1) ? `fired ${times.get(i + 1)}×` : "never fired"));
  const source = el("div.source");
  if (open) for (const [i, line] of lines.entries()) source.append(drawLine(line, i));
  const onclick = (event) => {
    event.preventDefault();
    setOpen(name, !open);
  };
  return el("details", { open, dataset: { source: name } },
    el("summary", { onclick }, el("b", name), el("span.faint", ` ${count(lines.length, "line")}`)), source);
}

function setOpen(name, open) {
  opened.set(name, open);
  drawn = null;
  redraw();
}

export function revealLine(file, number) {
  setOpen(file, true);
  const line = [...byId("files").children].find(({ dataset }) => dataset.source === file)?.querySelector(".source").children[number - 1];
  if (!line) return;
  line.tabIndex = -1;
  line.focus({ preventScroll: true });
  line.scrollIntoView({ block: "center" });
}
