/** How the picture lies on the sensor, from the features that SFNC names for it. */
/** @import { Feature } from "../client/index.js" */
/** @import { Point, Rectangle } from "./viewport.js" */
import { clamp } from "../ui/format.js";

/** @typedef {Record<string, Feature | undefined>} All */

const AXES = /** @type {const} */ ([
  { at: "x", side: "width", size: "Width", letter: "X", way: "Horizontal" },
  { at: "y", side: "height", size: "Height", letter: "Y", way: "Vertical" },
]);

/** The directions in which the window can be set at present. @param {All} all */
export function windowAxes(all) {
  return AXES.flatMap(({ at, side, size: name, letter }) => {
    const [size, offset] = [all[name], all[`Offset${letter}`]];
    if (!size || !offset || [size, offset].some((f) => f.access !== "rw" || !f.available || f.stale)) return [];
    return [{ at, side, size, offset, whole: Number(offset.max) + Number(size.value) }];
  });
}

/** The nearest window that the camera takes, in the present picture's pixels. @param {All} all @param {Rectangle} dragged */
export function snapWindow(all, dragged) {
  const snapped = { x: 0, y: 0, width: Number(all.Width?.value), height: Number(all.Height?.value) };
  for (const { at, side, size, offset, whole } of windowAxes(all)) {
    snapped[side] = onStep(dragged[side], size, whole);
    snapped[at] = onStep(dragged[at] + Number(offset.value), offset, whole - snapped[side]) - Number(offset.value);
  }
  return snapped;
}

/** @param {All} all @param {Rectangle} snapped */
export function windowValues(all, snapped) {
  const pairs = windowAxes(all).flatMap(({ at, side, size, offset }) => [
    [size.name, snapped[side]],
    [offset.name, snapped[at] + Number(offset.value)],
  ]);
  return Object.fromEntries(pairs);
}

/** @param {All} all */
export function wholeWindow(all) {
  return snapWindow(all, { x: -Infinity, y: -Infinity, width: Infinity, height: Infinity });
}

/** @param {All} all @param {Point} pixel @returns {Point} */
export function toSensor(all, pixel) {
  const [x, y] = readouts(all).map(({ at, offset, merged, flip }) => flip(pixel[at] + offset) * merged);
  return { x, y };
}

/** @param {All} all @param {Point} pixel @returns {Point} */
export function fromSensor(all, pixel) {
  const [x, y] = readouts(all).map(({ at, offset, merged, flip }) => flip(Math.floor(pixel[at] / merged)) - offset);
  return { x, y };
}

/** Whether each pixel of the picture is one pixel of the sensor. @param {All} all */
export function isUnbinned(all) {
  return AXES.every(({ way }) => Number(all[`Binning${way}`]?.value ?? 1) === 1);
}

/** @param {All} all */
function readouts(all) {
  const value = (/** @type {string} */ name, absent = 0) => Number(all[name]?.value ?? absent);
  return AXES.map(({ at, size, letter, way }) => {
    const merged = value(`Binning${way}`, 1) * value(`Decimation${way}`, 1);
    const last = Math.floor(value(`Sensor${size}`) / merged) - 1;
    const flip = (/** @type {number} */ index) => (value(`Reverse${letter}`) ? last - index : index);
    return { at, merged, flip, offset: value(`Offset${letter}`) };
  });
}

/** @param {number} value @param {Feature} feature @param {number} most */
function onStep(value, feature, most) {
  const [least, step] = [feature.min ?? 0, feature.step ?? 1];
  return least + step * clamp(Math.round((value - least) / step), 0, Math.floor((most - least) / step));
}
