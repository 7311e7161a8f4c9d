/** How the picture lies on the sensor, from the features that SFNC names for it. */
/** @import { Feature } from "../client/index.js" */
/** @import { Point, Rectangle } from "./viewport.js" */
import { clamp } from "../ui/format.js";

/** @typedef {Record<string, Feature | undefined>} All */
/** @typedef {Record<"x" | "y", {offset: number, merged: number, mirror: number | null}>} Layout */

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

/**
 * Along each axis: the window's offset, how many of the sensor's pixels make one, and if reversed, the last index.
 * @param {All} all @returns {Layout}
 */
export function layoutOf(all) {
  const value = (/** @type {string} */ name, absent = 0) => Number(all[name]?.value ?? absent);
  const [x, y] = AXES.map(({ size, letter, way }) => {
    const merged = value(`Binning${way}`, 1) * value(`Decimation${way}`, 1);
    const mirror = value(`Reverse${letter}`) ? Math.floor(value(`Sensor${size}`) / merged) - 1 : null;
    return { offset: value(`Offset${letter}`), merged, mirror };
  });
  return { x, y };
}

/** Whether they differ by no more than their offsets. @param {Layout} one @param {Layout} other */
export function haveSamePixels(one, other) {
  return AXES.every(({ at }) => one[at].merged === other[at].merged && one[at].mirror === other[at].mirror);
}

/**
 * The nearest window that the camera takes. Both rectangles are in the pixels of a picture with this layout.
 * @param {All} all @param {Layout} layout @param {Rectangle} dragged
 */
export function snapWindow(all, layout, dragged) {
  const snapped = { x: 0, y: 0, width: Number(all.Width?.value), height: Number(all.Height?.value) };
  for (const { at, side, size, offset, whole } of windowAxes(all)) {
    snapped[side] = onStep(dragged[side], size, whole);
    snapped[at] = onStep(dragged[at] + layout[at].offset, offset, whole - snapped[side]) - layout[at].offset;
  }
  return snapped;
}

/** @param {All} all @param {Layout} layout @param {Rectangle} snapped */
export function windowValues(all, layout, snapped) {
  const pairs = windowAxes(all).flatMap(({ at, side, size, offset }) => [
    [size.name, snapped[side]],
    [offset.name, snapped[at] + layout[at].offset],
  ]);
  return Object.fromEntries(pairs);
}

/** The values for the whole sensor. @param {All} all */
export function wholeWindow(all) {
  const [layout, everything] = [layoutOf(all), { x: -Infinity, y: -Infinity, width: Infinity, height: Infinity }];
  return windowValues(all, layout, snapWindow(all, layout, everything));
}

/** @param {Layout} layout @param {Point} pixel @returns {Point} */
export function toSensor(layout, pixel) {
  const [x, y] = AXES.map(({ at }) => flip(pixel[at] + layout[at].offset, layout[at]) * layout[at].merged);
  return { x, y };
}

/** @param {Layout} layout @param {Point} pixel @returns {Point} */
export function fromSensor(layout, pixel) {
  const [x, y] = AXES.map(({ at }) => flip(Math.floor(pixel[at] / layout[at].merged), layout[at]) - layout[at].offset);
  return { x, y };
}

/** Whether each pixel of the picture is one pixel of the sensor. @param {All} all */
export function isUnbinned(all) {
  return AXES.every(({ way }) => Number(all[`Binning${way}`]?.value ?? 1) === 1);
}

/** @param {number} index @param {Layout["x"]} axis */
function flip(index, { mirror }) {
  return mirror === null ? index : mirror - index;
}

/** @param {number} value @param {Feature} feature @param {number} most */
function onStep(value, feature, most) {
  const [least, step] = [feature.min ?? 0, feature.step ?? 1];
  return least + step * clamp(Math.round((value - least) / step), 0, Math.floor((most - least) / step));
}
