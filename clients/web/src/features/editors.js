/** The input that suits each kind of feature. */
/** @import { Feature, Value } from "../client/index.js" */
import { h, setText, whenDifferent } from "../ui/dom.js";
import { clamp, parseNumber, plain, twoReadings, withUnit } from "../ui/format.js";
import { numberInput, setOptions, textInput } from "../ui/parts.js";
import { sliderTrack } from "../ui/slider.js";
import { forPage } from "../ui/wording.js";
import { sliderScale } from "./slider.js";

/**
 * @typedef {object} Editor
 * @property {HTMLElement} input The one that the label names.
 * @property {HTMLElement[]} parts
 * @property {(feature: Feature, ownChange: boolean) => void} show
 * @property {() => boolean} [isBeingEdited]
 */
/** @typedef {{write: (value: Value) => void, refuse: (why: string) => void, revert: () => void}} Owner */

/** @param {Feature} feature @param {boolean} mayWrite @param {Owner} owner @returns {Editor} */
export function editorFor(feature, mayWrite, owner) {
  if (!mayWrite || feature.access === "ro") return reading();
  if (feature.type === "boolean") return toggle(owner);
  if (feature.choices) return choice(owner);
  return feature.type === "string" ? typed(textInput(), owner.write, owner) : number(feature, owner);
}

/** @returns {Editor} */
function reading() {
  const input = h("output", { "aria-live": "off" });
  return { input, parts: [input], show: ({ value, unit }) => setText(input, withUnit(value, unit) || "–") };
}

/** @param {Owner} owner @returns {Editor} */
function toggle(owner) {
  const input = h("input", { type: "checkbox", role: "switch" });
  input.addEventListener("change", () => owner.write(input.checked));
  return { input, parts: [input], show: ({ value }) => Object.assign(input, { checked: value === true }) };
}

/** @param {Owner} owner @returns {Editor} */
function choice(owner) {
  const input = h("select");
  /** @type {Feature["ruled_out"]} They can be picked, to learn why: a finger gets no tooltip. */
  let ruledOut = [];
  input.addEventListener("change", () => {
    const value = JSON.parse(input.value);
    const reason = ruledOut.find((each) => each.value === value)?.reason;
    if (reason) owner.refuse(forPage(reason));
    else owner.write(value);
  });
  const offer = whenDifferent((/** @type {string[][]} */ options) => setOptions(input, options));
  return {
    input,
    parts: [input],
    show({ value, choices, ruled_out = [], unit }) {
      ruledOut = ruled_out.filter((each) => each.value !== value);
      const option = (/** @type {Value | null} */ each, note = "") => [
        JSON.stringify(each),
        withUnit(each, unit) + note,
      ];
      const allowed = [...new Set([...(choices ?? []), value])].map((each) => option(each));
      offer([...allowed, ...ruledOut.map((each) => option(each.value, " (ruled out)"))]);
      if (input.value !== JSON.stringify(value)) input.value = JSON.stringify(value);
    },
  };
}

/** Written on Enter or on leaving; Escape gives up. @param {HTMLInputElement} input @param {(text: string) => void} commit @param {Owner} owner @returns {Editor} */
function typed(input, commit, owner) {
  let edited = false;
  /** @param {boolean} keep */
  function finish(keep) {
    if (!edited) return;
    edited = false;
    if (keep) commit(input.value);
    else owner.revert();
  }
  input.addEventListener("input", () => {
    edited = true;
  });
  // Going to another window blurs the field too, and half a number must not reach the camera.
  input.addEventListener("blur", () => document.activeElement === input || finish(true));
  input.addEventListener("keydown", ({ key }) => (key === "Enter" || key === "Escape") && finish(key === "Enter"));
  return {
    input,
    parts: [input],
    isBeingEdited: () => edited,
    show({ value }) {
      const text = value === null ? "" : plain(value);
      if (!edited && input.value !== text) input.value = text;
    },
  };
}

/** @param {Feature} first @param {Owner} owner @returns {Editor} */
function number(first, owner) {
  /** @param {string} text */
  function commit(text) {
    const value = parseNumber(text);
    if (Number.isNaN(value))
      owner.refuse(twoReadings(text) ?? "That is not a number. Type one such as 12 or 1.5 or 1,5.");
    else owner.write(value);
  }
  // A touch keyboard for decimals may have no minus.
  const input = numberInput("", { inputmode: Number(first.min) < 0 ? "text" : "decimal" });
  const box = typed(input, commit, owner);
  const slider = h("input", { type: "range", min: 0, "aria-label": `${first.name} slider` });
  const track = sliderTrack(slider);
  let scale = sliderScale(first);
  slider.addEventListener("input", () => {
    if (!scale) return;
    const value = scale.valueAt(slider.valueAsNumber);
    input.value = plain(value);
    owner.write(value);
  });
  return {
    ...box,
    parts: [track, h("span", "quantity", input, h("span", "unit", first.unit))],
    show(feature, ownChange) {
      box.show(feature, ownChange);
      input.title = `${plain(feature.min)} to ${withUnit(feature.max, feature.unit)}`;
      slider.setAttribute("aria-valuetext", withUnit(feature.value, feature.unit));
      if (track.classList.contains("held")) return;
      scale = sliderScale(feature);
      track.hidden = !scale;
      if (!scale) return;
      const rescaled = slider.max !== String(scale.positions);
      slider.max = String(scale.positions);
      // Were it put back to the camera's rounding, an arrow key might never get it to the next value.
      if (ownChange && !rescaled && document.activeElement === slider) return;
      slider.valueAsNumber = clamp(scale.positionOf(Number(feature.value)) || 0, 0, scale.positions);
    },
  };
}
