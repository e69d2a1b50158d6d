// Building and updating elements. A string only ever becomes a text node.

export const byId = (id) => document.getElementById(id);

// redraw has main.js draw the page again, after a change that is not the feed's.
export const redraw = () => document.dispatchEvent(new Event("redraw"));

// Control characters, and those that reverse the direction of text.
const unprintable = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

const content = (children) => children.flat(Infinity)
  .filter((child) => child || child === 0)
  .map((child) => child instanceof Node ? child : String(child).replace(unprintable, "\ufffd"));

// el("td.number", {title: "…"}, child, …) makes an element. The properties are
// optional, and children that are false, null or empty are left out.
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    const { style, dataset, ...properties } = children.shift();
    Object.assign(element, properties);
    Object.assign(element.style, style);
    Object.assign(element.dataset, dataset);
  }
  element.append(...content(children));
  return element;
}

export function setText(element, text) {
  const [safe = ""] = content([text]);
  if (element.textContent !== safe) element.textContent = safe;
}

const drawn = new WeakMap();

// reconcile makes a parent's children stand for a list of items. It draws only
// those that changed, and keeps the keyboard's place.
export function reconcile(parent, items, keyOf, draw) {
  const focused = parent.contains(document.activeElement) ? document.activeElement : null;
  const old = new Map([...parent.children].map((child) => [drawn.get(child).key, child]));
  let refocus;
  const children = items.map((item) => {
    const key = keyOf(item), value = JSON.stringify(item), before = old.get(key);
    const child = before && drawn.get(before).value === value ? before : draw(item);
    drawn.set(child, { key, value });
    if (before?.contains(focused)) refocus = stops(child)[stops(before).indexOf(focused)];
    return child;
  });
  const kept = new Set(children);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
  if (refocus && refocus !== document.activeElement) refocus.focus({ preventScroll: true });
}

const stops = (element) => [...element.querySelectorAll("a, button, summary, [tabindex]")];

// show is reconcile for one value, or for none.
export const show = (parent, value, draw) => reconcile(parent, value ? [value] : [], () => "", draw);
