/** A slider's positions for a feature's range. */
/** @import { Feature } from "../client/index.js" */
import { clamp } from "../ui/format.js";

const POSITIONS = 400;

/** Null if there is no range to slide over. @param {Feature} feature */
export function sliderScale({ min, max, step, type, unit }) {
  if (min === null || max === null || max <= min) return null;
  const tidy = (/** @type {number} */ value) => clamp(Number(value.toPrecision(4)), min, max);
  // Times and rates span decades.
  if (type === "float" && min > 0 && (unit === "µs" || unit === "Hz")) {
    const span = Math.log(max / min);
    return {
      positions: POSITIONS,
      positionOf: (/** @type {number} */ value) => (POSITIONS * Math.log(value / min)) / span,
      valueAt: (/** @type {number} */ at) => (at === POSITIONS ? max : tidy(min * Math.exp((span * at) / POSITIONS))),
    };
  }
  const exact = type === "integer" || (step !== null && (max - min) / step <= 2 * POSITIONS);
  const stride = exact ? (step ?? 1) : (max - min) / POSITIONS;
  return {
    positions: Math.round((max - min) / stride),
    positionOf: (/** @type {number} */ value) => (value - min) / stride,
    valueAt: (/** @type {number} */ at) => (exact ? Math.min(min + at * stride, max) : tidy(min + at * stride)),
  };
}
