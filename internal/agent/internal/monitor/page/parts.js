// The small pieces that every section uses.
import { el } from "./dom.js";

const pad = (n, width = 2) => String(n).padStart(width, "0");

// clock gives the browser's local time, with the date unless that is today.
export function clock(time, { precise = false } = {}) {
  const t = new Date(time);
  const day = t.toDateString() === new Date().toDateString() ? "" : `${t.getFullYear()}-${pad(t.getMonth() + 1)}-${pad(t.getDate())} `;
  return `${day}${pad(t.getHours())}:${pad(t.getMinutes())}:${pad(t.getSeconds())}${precise ? "." + pad(t.getMilliseconds(), 3) : ""}`;
}

export function duration(ms) {
  const [size, unit] = [[864e5 * 2, "d"], [72e5, "h"], [12e4, "min"], [1e3, "s"]].find(([least]) => ms >= least) ?? [];
  if (!unit) return `${Math.max(0, Math.round(ms))} ms`;
  return unit === "s" ? `${(ms / 1e3).toFixed(ms < 1e4 ? 1 : 0)} s` : `${Math.floor(ms / (size / 2))} ${unit}`;
}

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
export const score = (alpha) => String(Math.floor(alpha * 100) / 100);
export const percent = (part) => `${(Math.min(Math.max(part, 0), 1) * 100).toFixed(1)}%`;
export const keyOf = ({ kind, name }) => `${kind} ${name}`;

const collator = new Intl.Collator("en", { numeric: true });
export const byName = (a, b) => collator.compare(a.name, b.name);

// A tone is told by shape as well as by colour.
export function taskTone({ state, troubled }) {
  if (troubled) return state === "waiting" || state === "isolated" ? "warn" : "bad";
  return state === "running" ? "good" : "idle";
}
export const nodeTone = ({ state }) => ({ up: "good", down: "bad" })[state] ?? "warn";
export const severity = (tone) => ({ bad: 0, warn: 1 })[tone] ?? 2;
export const badge = (tone, text) => el(`span.state.${tone}`, text);

// mention and place are links. main.js follows them.
export const mention = ({ kind, name }) => el("button.name", { type: "button", dataset: { kind, name } }, name);
export const place = ({ file, line }) => el("button.place", { type: "button", dataset: { file, line } }, `${file}:${line}`);

// gauge shows an alpha-count as a bar that is full at its threshold.
export function gauge({ alpha, threshold }) {
  const tone = alpha >= threshold ? "bad" : alpha >= 0.01 ? "warn" : "idle";
  return el(`span.gauge.${tone}`, { title: `alpha-count ${score(alpha)}; a fault is permanent from ${threshold}` },
    el("span.track", el("span.fill", { style: { width: percent(alpha / threshold) } })),
    `${score(alpha)}/${threshold}`);
}

const entryTones = { error: "bad", failure: "bad", withheld: "warn", drill: "warn", recovered: "good", ready: "good" };

// entry is a line of the timeline or of an explanation.
export const entry = ({ kind, time, when }, ...text) => el(`div.entry.${entryTones[kind] ?? "idle"}`,
  time ? el("time", { dateTime: time, title: clock(time, { precise: true }) }, when) : el("span"),
  kind ? el("span.state", { role: "img", ariaLabel: kind }) : el("span"),
  el("div", text));
