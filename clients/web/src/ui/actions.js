/** Things that the user asks for: buttons that wait, questions beforehand, and word of how it went. */
/** @import { Child } from "./dom.js" */
import { CamlinkError } from "../client/index.js";
import { client } from "../state/service.js";
import { fill, h } from "./dom.js";
import { advice } from "./format.js";
import { row } from "./parts.js";
import { forPage } from "./wording.js";

const SUCCESS_SHOWN_MS = 5000;
const READING_MS = 1000;

export const notices = h("div", { class: "notices", role: "status" });

/** @type {Element | null} What the first click of a double click landed on. */
let firstClicked = null;
// The first click may have moved the page, and the second is not meant for whatever has come under the pointer.
window.addEventListener(
  "click",
  (event) => {
    const control = event.target instanceof Element ? event.target.closest("button, a, input[type=checkbox]") : null;
    if (event.detail === 1) firstClicked = control;
    if (event.detail < 2 || !control || control === firstClicked) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

/** An error stays until the user goes on, or another error comes. @param {string} text @param {"good" | "bad"} tone */
export function notify(text, tone = "good") {
  const notice = h("div", `notice ${tone}`, h("span", {}, text));
  notice.append(h("button", { class: "quiet", "aria-label": "Dismiss", click: () => notice.remove() }, "×"));
  fill(notices, tone === "good" && notices.querySelector(".bad"), notice);
  if (tone === "good") setTimeout(() => notice.remove(), SUCCESS_SHOWN_MS);
}

/** Work that succeeded with warnings stays on show, as an error does. @param {string} text @param {string[]} warnings */
export function notifyDone(text, warnings) {
  notify([text, ...warnings.map(forPage)].join(" "), warnings.length ? "bad" : "good");
}

/**
 * For a failure that is written beside a control: repeat it as a notice if that place is off the screen, or leaves
 * it before the failure can be read.
 * @param {Element} place @param {string} text
 */
export function notifyIfUnseen(place, text) {
  function isSeen() {
    const { height, top, bottom } = place.getBoundingClientRect();
    return height > 0 && bottom > 0 && top < innerHeight;
  }
  if (isSeen()) setTimeout(() => isSeen() || notify(text, "bad"), READING_MS);
  else notify(text, "bad");
}

/** @param {() => unknown} work A string that it returns is shown as its success. */
export async function attempt(work) {
  try {
    const result = await work();
    if (typeof result === "string") notify(result);
  } catch (error) {
    notify(advice(error), "bad");
  }
}

/**
 * A button that takes a double click as one, and no second press until its work is done.
 * @param {string} text @param {() => unknown} work @param {{kind?: string, label?: string}} [options]
 */
export function action(text, work, { kind, label } = {}) {
  const button = h("button", { type: "button", class: kind, "aria-label": label }, text);
  button.addEventListener("click", async (event) => {
    // Not `disabled`, which would lose the keyboard's place.
    if (event.detail > 1 || button.hasAttribute("aria-disabled")) return;
    button.setAttribute("aria-disabled", "true");
    notices.replaceChildren();
    await attempt(work);
    button.removeAttribute("aria-disabled");
  });
  return button;
}

/** @param {string} text @param {string} accept @param {(file: File) => unknown} work */
export function fileAction(text, accept, work) {
  const input = h("input", { type: "file", accept, hidden: true });
  input.addEventListener("change", () => {
    const file = input.files?.[0];
    if (file) attempt(() => work(file)).then(() => Object.assign(input, { value: "" }));
  });
  const button = action(text, () => input.click());
  return h("span", {}, button, input);
}

/** @param {string} question @param {Child} detail @param {string} verb @returns {Promise<boolean>} */
export function confirmed(question, detail, verb) {
  const dialog = h("dialog", { "aria-label": question });
  const cancel = h("button", { autofocus: true, click: () => dialog.close() }, "Cancel");
  const accept = h("button", { class: "primary", click: () => dialog.close("yes") }, verb);
  document.body.append(fill(dialog, h("h2", {}, question), h("div", {}, detail), row(cancel, accept)));
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}

/**
 * Ask before work that would lose an unsaved calibration.
 * @template T @param {(query: {discard?: boolean}) => Promise<T>} work
 */
export async function mindingUnsaved(work) {
  try {
    return await work({});
  } catch (error) {
    if (!(error instanceof CamlinkError && error.code === "unsaved_data")) throw error;
    const detail = "The flat-field table has not been saved to a bank, and this would replace it.";
    if (await confirmed("Discard the unsaved calibration?", detail, "Discard")) return work({ discard: true });
    throw new Error("Nothing was changed. Save the calibration to a bank first.");
  }
}

/** Fetched rather than linked, so that a refusal is shown and not saved. @param {string} path @param {string} name */
export async function download(path, name, method = "GET") {
  saveFile(await (await client.fetch(method, path)).blob(), name);
}

/** @param {Blob} content @param {string} name */
export function saveFile(content, name) {
  const url = URL.createObjectURL(content);
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
