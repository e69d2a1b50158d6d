// The explanation that relctl why gives, and the alpha-count's past.
import { byId, el, redraw, setText, show } from "./dom.js";
import { Latest } from "./link.js";
import { clock, count, entry, keyOf, percent, place, score } from "./parts.js";

const mostStems = 40;
let about, explanation, history;

export function drawWhy({ selected, status, tasks, eventVersion }) {
  byId("why").hidden = !selected;
  if (!selected) return;
  if (selected !== about) {
    about = selected;
    explanation = new Latest("why", about);
    history = new Latest("scores", about);
  }
  const subject = { task: tasks.get(about.name), node: status.nodes.find(({ name }) => name === about.name) }[about.kind];
  explanation.refresh(JSON.stringify([eventVersion, subject, status.stale]));
  if (subject) history.refresh(`${subject.errors} ${subject.last_error?.time}`);

  setText(byId("why-title"), about.name);
  setText(byId("why-kind"), about.kind);
  show(byId("explanation"), { ...explanation.value, time: null, error: explanation.error }, drawExplanation);
  show(byId("scores"), subject && layOut(subject, history.value ?? []), drawScores);
}

function explainIncident(event) {
  explanation = new Latest("why", { ...about, event });
  redraw();
  byId("why").focus({ preventScroll: true });
}

function drawExplanation({ error, now, troubled, false_guards: guards, incident, earlier }) {
  if (!now) return el("p.faint", error || "Reading the history…");
  return el("div",
    error && el("p.lead.bad", `This could not be brought up to date: ${error}`),
    now.map((sentence, i) => el(i ? "p" : troubled ? "p.lead.bad" : "p.lead", sentence)),
    drawGuards(guards, "is false now"),
    incident ? drawIncident(incident) : el("p.faint", "The history has nothing about it."),
    earlier?.length > 0 && [el("h3", "Earlier"), el("div", earlier.map(drawEarlier))],
    incident?.back > 0 && el("button", { type: "button", onclick: () => explainIncident(0) }, "Back to the latest"));
}

const drawIncident = ({ back, drill, steps }) => [
  el("h3", `What happened ${back ? `${count(back, "incident")} back` : "last"}${drill ? " (a drill)" : ""}`),
  el("div", steps.map((step) => entry({ ...step, when: step.time && clock(step.time, { precise: true }) },
    linked(step.text, step.rule), step.unstored && el("span.faint", " (not stored yet)"),
    step.output && el("pre", { title: "Its last output" }, step.output.join("\n")),
    drawFacts(step.facts), drawGuards(step.false_guards, "was false")))),
];

// linked makes a link of the rule's place, where a sentence names it.
function linked(text, rule) {
  const name = rule && `${rule.file}:${rule.line}`, at = rule ? text.indexOf(name) : -1;
  return at < 0 ? text : [text.slice(0, at), place(rule), text.slice(at + name.length)];
}

const drawFacts = (facts) => facts?.length > 0 && el("ul.facts", facts.map((fact) => el("li", fact)));

const drawGuards = (guards, verdict) => guards?.map(({ rule, text, facts }) =>
  el("div", "The guard at ", place(rule), ` ${verdict}: `, el("code", text), drawFacts(facts)));

const drawEarlier = ({ event, time, headline, errors }) => entry({ time, when: clock(time) },
  el("button", { type: "button", onclick: () => explainIncident(event) }, headline, errors > 1 && ` (${errors} errors in all)`));

// The errors stand in order, evenly spaced, since those of a crash loop would otherwise hide each other.
function layOut({ alpha, threshold }, entries) {
  const errors = entries.filter((e) => e.alpha && keyOf(e.about) === keyOf(about)).slice(-mostStems);
  return errors.length ? { threshold, alpha, errors: errors.map(({ alpha, time }) => ({ alpha, time })) } : null;
}

function drawScores({ threshold, alpha, errors }) {
  const top = Math.max(threshold, alpha, ...errors.map((error) => error.alpha));
  const stem = (value, i, when) => el(`span.stem.${value >= threshold ? "bad" : "warn"}${i === errors.length ? ".now" : ""}`, {
    title: `${when}: ${score(value)}`, style: { left: percent(i / errors.length), height: percent(value / top) },
  });
  return el("figure",
    el("figcaption", el("span", "Alpha-count after each error"), el("span", `now ${score(alpha)}, permanent from ${threshold}`)),
    el("div.plot", { role: "img", ariaLabel: errors.map((error) => score(error.alpha)).join(", ") },
      el("span.threshold", { style: { bottom: percent(threshold / top) } }),
      errors.map((error, i) => stem(error.alpha, i, clock(error.time))), stem(alpha, errors.length, "now")),
    el("div.axis", el("span", clock(errors[0].time)), el("span", "now")));
}
