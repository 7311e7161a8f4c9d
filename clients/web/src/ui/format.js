/** Values as people read and type them. */
/** @import { Value } from "../client/index.js" */

export { advice } from "./wording.js";

/** With no grouping, since a comma or a point would be read as the decimal mark. @param {Value | null | undefined} value */
export function plain(value) {
  if (typeof value === "boolean") return value ? "On" : "Off";
  if (typeof value === "number" && !Number.isInteger(value)) return String(Number(value.toFixed(3)));
  return String(value ?? "–");
}

/** @param {Value | null} value @param {string | null} unit */
export function withUnit(value, unit) {
  if (unit === "Hz" && typeof value === "number" && value >= 1e6) return `${plain(value / 1e6)} MHz`;
  return unit && value !== null ? `${plain(value)} ${unit}` : plain(value);
}

/** A comma is a decimal mark. NaN if it is not a number, or could be either of two. @param {string} text */
export function parseNumber(text) {
  const isNumber = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})?$/i.test(tidy(text));
  return isNumber && !twoReadings(text) ? Number(tidy(text).replace(",", ".")) : Number.NaN;
}

/** The question to ask about a number such as 20,000, whose mark may set off thousands or decimals. @param {string} text */
export function twoReadings(text) {
  // The pages print 1.125 themselves, but never 1.500.
  if (!/^[+-]?[1-9]\d{0,2}(,\d{3}|\.\d\d0)$/.test(tidy(text))) return null;
  const [large, small] = ["", "."].map((mark) => Number(tidy(text).replace(/[.,]/, mark)));
  return `Does ${text.trim()} mean ${large} or ${small}? Type the one that you mean.`;
}

/** @param {string} text */
function tidy(text) {
  return text.replace(/\s/g, "").replace("−", "-");
}

/** @param {string} text @param {string} what */
export function requireNumber(text, what) {
  const number = parseNumber(text);
  if (Number.isNaN(number)) throw new Error(twoReadings(text) ?? `${what} takes a number, such as 12 or 1.5 or 1,5.`);
  return number;
}

/** `waiting_for_sync` becomes "Waiting for sync". @param {string} code */
export function words(code) {
  return code.replace(/[_-]/g, " ").replace(/\b(ffc|lut)\b|^./g, (part) => part.toUpperCase());
}

/** @param {number} milliseconds */
export function age(milliseconds) {
  const seconds = Math.floor(milliseconds / 1000);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

/** Local time, as in 2026-01-31 06:00:00. @param {string | number} moment */
export function dateTime(moment) {
  return new Date(moment).toLocaleString("sv-SE");
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {number} value @param {number} least @param {number} most */
export function clamp(value, least, most) {
  return Math.max(least, Math.min(most, value));
}
