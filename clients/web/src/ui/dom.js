/** Making elements. Strings become text nodes, never markup. */

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes | string} [attributes] A string is the class. A function listens to the event of that name.
 * @param {(Child | Child[])[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(typeof attributes === "string" ? { class: attributes } : attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : String(value));
  }
  return fill(element, ...children);
}

/** @template {Element} E @param {E} element @param {(Child | Child[])[]} children */
export function fill(element, ...children) {
  element.replaceChildren(.../** @type {(Node | string)[]} */ (children.flat().filter(Boolean)));
  return element;
}

/** Leaves equal text alone, which spares layout, selections and screen readers. @param {Node} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Call `update` now, and at each `change` of the source.
 * @param {EventTarget} source @param {AbortSignal} signal @param {() => unknown} update
 */
export function track(source, signal, update) {
  source.addEventListener("change", update, { signal });
  update();
}

/** Wrap `build` so that it runs only when its data differs from the last. @template T @param {(data: T) => unknown} build */
export function whenDifferent(build) {
  /** @type {string | undefined} */
  let last;
  return (/** @type {T} */ data) => {
    const key = JSON.stringify([data]);
    if (key === last) return;
    last = key;
    build(data);
  };
}

/** An element whose listeners, timers and sockets end, through its signal, when it leaves the page. */
export class View extends HTMLElement {
  #life = new AbortController();
  signal = this.#life.signal;

  disconnectedCallback() {
    this.#life.abort();
  }
}
customElements.define("cam-view", View);

/** @param {string} className @param {(signal: AbortSignal) => (Child | Child[])[]} build */
export function view(className, build) {
  const element = new View();
  element.className = className;
  return fill(element, ...build(element.signal));
}

/** @param {number} milliseconds @param {AbortSignal} signal @param {() => unknown} work */
export function every(milliseconds, signal, work) {
  const timer = setInterval(() => document.hidden || work(), milliseconds);
  signal.addEventListener("abort", () => clearInterval(timer));
}
