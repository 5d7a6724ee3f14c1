// Builds elements. Text always goes in as text, so no name from the plant can become markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @param {string} spec a tag and its classes, such as "span.chip.ok"
 * @param {Record<string, string | boolean | ((event: Event) => void)>} attributes `on…` are listeners
 * @param {...Child} children
 */
export function el(spec, attributes = {}, ...children) {
  const [tag, ...classes] = spec.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (typeof value === "boolean") element.toggleAttribute(name, value);
    else element.setAttribute(name, value);
  }
  fill(element, ...children);
  return element;
}

/**
 * @param {Element} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => child || []));
}

/** @type {WeakMap<Element, string>} */
const drawnFrom = new WeakMap();

/**
 * Fills an element only if `facts` differ from last time, so that a poll disturbs no click or focus.
 * @param {Element} element
 * @param {unknown} facts
 * @param {() => Child[]} draw
 */
export function redraw(element, facts, draw) {
  const key = JSON.stringify(facts);
  if (drawnFrom.get(element) === key) return;
  drawnFrom.set(element, key);
  const focused = element.contains(document.activeElement) && document.activeElement?.id;
  fill(element, ...draw());
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

/**
 * A box with a heading.
 * @param {string} id
 * @param {string} title
 * @param {Child} tools what stands beside the heading
 * @param {...Child} children
 */
export function panel(id, title, tools, ...children) {
  return el("section.panel", { id }, el("header", {}, el("h2", {}, title), tools), ...children);
}

/**
 * A field that narrows a list.
 * @param {string} label
 * @param {(matches: (text: string) => boolean) => void} narrow
 */
export function search(label, narrow) {
  /** @param {Event} event */
  const oninput = (event) => {
    const words = /** @type {HTMLInputElement} */ (event.target).value.trim().toLowerCase();
    narrow((text) => text.toLowerCase().includes(words));
  };
  return el("input.search", { type: "search", placeholder: label, "aria-label": label, oninput });
}
