// The table of tasks. Only a page of them is ever in the document.
import { byId, el, reconcile, redraw, setText } from "./dom.js";
import { badge, byName, clock, count, gauge, mention, severity, taskTone } from "./parts.js";

const firstRows = 30, furtherRows = 200;
let limit = firstRows, drawn;

const filter = byId("filter"), rows = byId("rows");

export function drawTasks({ tasks, taskVersion, selected }) {
  const version = JSON.stringify([taskVersion, selected, filter.value, limit]);
  if (version === drawn) return;
  drawn = version;

  const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
  const found = [...tasks.values()].filter(({ name, node, state, reason = "" }) => {
    const text = `${name} ${node} ${state} ${reason}`.toLowerCase();
    return words.every((word) => text.includes(word));
  });
  found.sort((a, b) => rank(a) - rank(b) || byName(a, b));
  const shown = found.slice(0, limit).map((task) => ({ ...task, selected: selected?.kind === "task" && selected.name === task.name }));
  reconcile(rows, shown, ({ name }) => name, drawRow);

  setText(byId("task-count"), words.length ? `${found.length} of ${count(tasks.size, "task")}` : count(tasks.size, "task"));
  setText(byId("no-tasks"), found.length ? "" : tasks.size ? "No task matches the filter." : "The policy declares no task yet.");
  const left = found.length - shown.length;
  setText(byId("more-tasks"), left ? `Show ${Math.min(left, furtherRows)} more of ${left}` : "");
}

// Trouble comes first, then what has lately recovered, and last what rests.
function rank(task) {
  if (task.troubled) return severity(taskTone(task));
  return task.alpha >= 0.5 ? 2 : task.state === "running" ? 3 : 4;
}

function drawRow(task) {
  const tone = taskTone(task);
  const remarks = [task.reason, task.maintenance && "in maintenance", task.text, ...task.warnings ?? []].filter(Boolean).join("; ");
  return el(`tr.${tone}`, { ariaCurrent: task.selected ? "true" : null },
    el("th", { scope: "row" }, mention({ kind: "task", name: task.name })),
    el("td.node", task.node),
    el("td", badge(tone, task.state), " ", el("span.reason", { title: remarks }, remarks || task.since && `since ${clock(task.since)}`)),
    el(`td.number.wide${task.restarts ? "" : ".faint"}`, task.restarts),
    el("td", gauge(task)));
}

function setLimit(rowCount) {
  limit = rowCount;
  redraw();
}

const focusRow = (row) => row?.querySelector("button").focus();

filter.addEventListener("input", () => setLimit(firstRows));
byId("more-tasks").addEventListener("click", () => {
  const next = limit;
  setLimit(limit + furtherRows);
  focusRow(rows.children[next]);
});
byId("tasks").addEventListener("keydown", (event) => {
  const row = event.target.closest("tr"), inFilter = event.target === filter;
  if (event.key === "ArrowDown" && (row || inFilter)) focusRow(inFilter ? rows.firstElementChild : row.nextElementSibling);
  else if (event.key === "ArrowUp" && row) row.previousElementSibling ? focusRow(row.previousElementSibling) : filter.focus();
  else if (event.key === "Enter" && inFilter) rows.querySelector("button")?.click();
  else return;
  event.preventDefault();
});
