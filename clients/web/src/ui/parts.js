/** The small pieces that pages are made of. */
/** @import { Attributes, Child } from "./dom.js" */
import { fill, h } from "./dom.js";

/** @param {string} title @param {(Child | Child[])[]} children */
export function section(title, ...children) {
  return h("section", "section", h("h2", {}, title), ...children);
}

/** @param {(Child | Child[])[]} children */
export function row(...children) {
  return h("div", "row", ...children);
}

/** @param {Child[]} children */
export function hint(...children) {
  return h("p", "hint", ...children);
}

/** @param {string} title @param {string} text */
export function empty(title, text) {
  return h("div", "empty", h("strong", {}, title), hint(text));
}

/** @param {string} text @param {string} [tone] `good`, `warn` or `bad`. */
export function badge(text, tone = "") {
  return h("span", `badge ${tone}`, text);
}

/** @param {string} label @param {HTMLElement} control */
export function field(label, control) {
  return h("label", "field", h("span", {}, label), control);
}

/** @param {string} label @param {HTMLInputElement} box */
export function checkField(label, box) {
  return h("label", "check", box, label);
}

/** @param {string | number} [value] @param {Attributes} [attributes] */
export function textInput(value = "", attributes = {}) {
  return h("input", { type: "text", value, autocomplete: "off", spellcheck: "false", ...attributes });
}

/** Not type=number, which drops a decimal comma in many locales. @param {string | number} [value] @param {Attributes} [attributes] */
export function numberInput(value = "", attributes = {}) {
  return textInput(value, { class: "number", inputmode: "decimal", ...attributes });
}

/** @param {HTMLSelectElement} select @param {string[][]} options Each is a value, and perhaps its text. @param {string} [chosen] */
export function setOptions(select, options, chosen = select.value) {
  const items = options.map(([value, text = value]) => h("option", { value, selected: value === chosen }, text));
  return fill(select, items);
}

/** @param {string[][]} options @param {string} [chosen] @param {Attributes} [attributes] */
export function select(options, chosen = "", attributes = {}) {
  return setOptions(h("select", attributes), options, chosen);
}

/** @param {string} label @param {string[]} headings @param {(Child | Child[])[][]} rows */
export function table(label, headings, rows) {
  const heading = (/** @type {string} */ text) => h("th", { scope: "col" }, text || h("span", "unseen", "Actions"));
  const body = rows.map((cells) => h("tr", {}, ...cells.map((cell) => h("td", {}, cell))));
  const grid = h("table", {}, h("thead", {}, h("tr", {}, headings.map(heading))), h("tbody", {}, body));
  return h("div", { class: "table", role: "group", "aria-label": label, tabindex: 0 }, grid);
}

/** @param {[string, Child][]} pairs */
export function facts(pairs) {
  return h("dl", "facts", ...pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

/** @param {string} text */
export function code(text) {
  return h("span", "code", text);
}

/** For a list that each node of a cluster adds to. @param {string} what @param {string[]} nodes */
export function unreachableHint(what, nodes) {
  return (
    nodes.length > 0 && hint(`The ${what} of these nodes are missing, as they cannot be reached: ${nodes.join(", ")}.`)
  );
}
