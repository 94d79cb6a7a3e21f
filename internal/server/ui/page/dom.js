// Building blocks. Strings only ever become text nodes or attributes.

/** @typedef {Record<string, string | number>} Attributes */

/**
 * Finds an element that index.html is known to have.
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @returns {T}
 */
export function find(selector, kind) {
  const found = document.querySelector(selector);
  if (!(found instanceof kind)) throw new Error(`the page lacks ${selector}`);
  return found;
}

/**
 * @template {Element} T
 * @param {T} element
 * @param {Attributes} attributes
 * @param {(Node | string)[]} [children]
 * @returns {T}
 */
export function fill(element, attributes, children = []) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @type {(tag: string, attributes?: Attributes, ...children: (Node | string)[]) => HTMLElement} */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: Attributes, ...children: (Node | string)[]) => SVGElement} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * Leaves equal text alone, so that a selection lasts and a screen reader does not repeat it.
 * @param {Element} element
 * @param {string} text
 * @param {import("./cluster.js").Tone} [tone]
 */
export function say(element, text, tone) {
  if (element.textContent !== text) element.textContent = text;
  if (tone) element.setAttribute("data-tone", tone);
}

/**
 * Gives a function that builds again only when its key changes. What was built
 * keeps its focus and its selection in between.
 * @template T
 * @returns {(key: unknown, build: () => T) => T}
 */
export function keeper() {
  /** @type {{key: string, built: T} | undefined} */
  let kept;
  return (parts, build) => {
    const key = JSON.stringify(parts);
    if (kept?.key !== key) kept = { key, built: build() };
    return kept.built;
  };
}

/** @type {(id: string, colour: number) => HTMLElement} */
export const chip = (id, colour) => html("span", { class: "chip", "data-colour": colour, title: id }, id);

/** @type {(n: number) => string} */
export const figure = (n) => n.toLocaleString("en");
