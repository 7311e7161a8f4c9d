/** A profile as it is being edited. Edits outlive a visit to another page, and the browser asks before it drops them. */
/** @import { Feature, Value } from "../../client/index.js" */
import { session } from "../../state/session.js";
import { parseNumber, twoReadings } from "../../ui/format.js";

/** @typedef {Record<string, Value | null>} Values */
/**
 * @typedef {{name: string, version: number, saved_at: string, saved_by: string, cameras: string[], description: string,
 *   features: Values, families: Record<string, Values>, models: Record<string, Values>}} Profile
 */
/** @typedef {{scope: string, name: string, value: Value | null, typed?: string}} Line A scope is "", "families/BC" or "models/BC160M". */

const SECTIONS = /** @type {const} */ (["families", "models"]);

/** @type {Map<string, Draft>} The drafts that have edits, by their profiles' names. */
export const unsaved = new Map();
window.addEventListener("beforeunload", (event) => {
  if (unsaved.size) event.preventDefault();
});
let author = session.user?.name;
session.addEventListener("change", () => {
  if (!session.user) return;
  if (session.user.name !== author) unsaved.clear();
  author = session.user.name;
});

/** It fires `change` at any change, and `load` before that when all its lines have been replaced. */
export class Draft extends EventTarget {
  /** @type {Line[]} */
  lines = [];
  description = "";

  /** @param {Profile} profile */
  constructor(profile) {
    super();
    /** The version that the edits began from. */
    this.base = profile;
    /** @type {Profile | undefined} What the service has now; undefined once it is deleted. */
    this.newest = profile;
    this.load(profile);
  }

  get isEdited() {
    return asText(this.lines, this.description) !== asText(linesOf(this.base), this.base.description);
  }

  /** Whether someone else has saved or deleted the profile since the edits began. */
  get isOvertaken() {
    return !isSame(this.newest, this.base);
  }

  /** Call it after each edit of `lines` or `description`. */
  changed() {
    if (this.isEdited) unsaved.set(this.base.name, this);
    else unsaved.delete(this.base.name);
    this.dispatchEvent(new Event("change"));
  }

  /** Take the values of any version. @param {Profile} version */
  load(version) {
    this.lines = linesOf(version);
    this.description = version.description;
    this.dispatchEvent(new Event("load"));
    this.changed();
  }

  /** Drop the edits, and begin again from this version. */
  reset(version = this.newest ?? this.base) {
    this.base = version;
    this.load(version);
  }

  /** Note what the service has now. A draft without edits goes along with it. @param {Profile | undefined} newest */
  follow(newest) {
    const isNews = !isSame(newest, this.newest);
    this.newest = newest;
    if (newest && this.isOvertaken && !this.isEdited) this.reset();
    else if (isNews) this.changed();
  }

  /** The body that saves it. It throws for a row that cannot be saved as shown. @param {Record<string, Feature | undefined>} known */
  content(known) {
    /** @type {Record<string, any>} */
    const content = { description: this.description, features: {}, families: {}, models: {} };
    for (const [at, line] of this.lines.entries()) {
      if (isBlank(line)) continue;
      if (!line.name) throw new Error(`Row ${at + 1} has a value but no feature. Name one, or remove the row.`);
      const [part, key] = line.scope.split("/");
      if (key) content[part][key] ??= {};
      const values = key ? content[part][key] : content.features;
      if (Object.hasOwn(values, line.name)) {
        throw new Error(`${line.name} for ${scopeName(line.scope)} is there twice. Remove one.`);
      }
      values[line.name] = line.typed === undefined ? line.value : parse(line.typed, known[line.name]);
      if (!key && values[line.name] === null)
        throw new Error(`${line.name} has no value. Give one, or remove the row.`);
    }
    return content;
  }
}

/** @param {string} name */
export function profilePath(name) {
  return `v1/profiles/${encodeURIComponent(name)}`;
}

/** @param {string} scope */
export function scopeName(scope) {
  return scope.replace("families/", "Family ").replace("models/", "Model ") || "All cameras";
}

/** @param {Line} line */
export function textOf({ typed, value }) {
  return typed ?? String(value ?? "");
}

/** The number alone would not do, since a profile that is deleted and made again begins at 1. @param {Profile} [one] @param {Profile} [other] */
function isSame(one, other) {
  return one?.version === other?.version && one?.saved_at === other?.saved_at;
}

/** @param {Line} line */
function isBlank(line) {
  return !line.name && !textOf(line).trim();
}

/** @param {Line[]} lines @param {string} description */
function asText(lines, description) {
  const rows = lines.filter((line) => !isBlank(line)).map((line) => [line.scope, line.name, textOf(line)]);
  return JSON.stringify([description, rows]);
}

/** @param {Profile} profile @returns {Line[]} */
function linesOf(profile) {
  /** @param {string} scope @param {Values} values */
  const lines = (scope, values) => Object.entries(values).map(([name, value]) => ({ scope, name, value }));
  const special = SECTIONS.flatMap((part) =>
    Object.entries(profile[part]).flatMap(([k, v]) => lines(`${part}/${k}`, v)),
  );
  return [...lines("", profile.features), ...special];
}

/** Nothing at all takes a common value out for a family or model. @param {string} typed @param {Feature} [feature] */
function parse(typed, feature) {
  const text = typed.trim();
  if (feature?.type === "string") return typed;
  if (feature?.type === "boolean" && /^(on|off)$/i.test(text)) return /^on$/i.test(text);
  if (/^(true|false)$/i.test(text)) return /^true$/i.test(text);
  const question = twoReadings(text);
  if (question) throw new Error(question);
  return Number.isNaN(parseNumber(text)) ? text || null : parseNumber(text);
}
