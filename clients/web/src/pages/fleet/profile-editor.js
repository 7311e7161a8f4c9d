/** A profile's values as a table to edit. */
/** @import { Feature, Value } from "../../client/index.js" */
import { fleet } from "../../state/fleet.js";
import { href } from "../../state/route.js";
import { client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action, confirmed } from "../../ui/actions.js";
import { fill, h, setText } from "../../ui/dom.js";
import { dateTime, parseNumber, plain } from "../../ui/format.js";
import { field, hint, row, section, select, table, textInput } from "../../ui/parts.js";

/** @typedef {Record<string, Value | null>} Values */
/**
 * @typedef {{name: string, version: number, saved_at: string, saved_by: string, cameras: string[], description: string,
 *   features: Values, families: Record<string, Values>, models: Record<string, Values>}} Profile
 */
/** @typedef {{scope: string, name: string, value: Value | null, typed?: string}} Line A scope is "", "families/BC" or "models/BC160M". */

const SECTIONS = /** @type {const} */ (["families", "models"]);
const HEADINGS = ["Feature", "Value", "For"];

/** @param {string} name */
export function profilePath(name) {
  return `v1/profiles/${encodeURIComponent(name)}`;
}

/** @param {Profile} profile @param {() => Promise<void>} reload */
export function profileEditor(profile, reload) {
  const lines = linesOf(profile);
  const description = textInput(profile.description);
  /** @type {Record<string, Feature | undefined>} */
  const known = {};
  const content = () => contentOf(lines, description.value, known);
  const saved = JSON.stringify(content());
  const about = hint(`Version ${profile.version}, saved ${dateTime(profile.saved_at)} by ${profile.saved_by}`);
  /** @param {import("../../ui/dom.js").Child[]} parts */
  const finish = (...parts) => ({
    element: h("div", "card padded", section(profile.name, about, ...parts)),
    isEdited: () => JSON.stringify(content()) !== saved,
  });
  if (!session.may("admin")) {
    const rows = lines.map(({ scope, name, value }) => [name, plain(value), scopeName(scope)]);
    return finish(h("p", {}, profile.description), table("Values", HEADINGS, rows));
  }

  const [grid, names] = [h("div", "values"), h("datalist", { id: "feature-names" })];
  const scopes = scopesOf(lines).map((scope) => [scope, scopeName(scope)]);
  /** @type {(() => void)[]} Each shows a line's unit and choices, which arrive later. */
  const describers = [];

  /** @param {Line} line @param {number} at */
  function cells(line, at) {
    const name = textInput(line.name, { list: names.id, "aria-label": `Feature ${at + 1}` });
    const value = textInput(line.typed ?? String(line.value ?? ""), { "aria-label": `Value ${at + 1}` });
    const scope = select(scopes, line.scope, { "aria-label": `Cameras for ${at + 1}` });
    const [unit, choices] = [h("span", "unit"), h("datalist", { id: `choices-${at}` })];
    value.setAttribute("list", choices.id);
    function describe() {
      const feature = known[line.name];
      const offered = feature?.type === "boolean" ? [true, false] : (feature?.choices ?? []);
      setText(unit, feature?.unit ?? "");
      fill(choices, ...offered.map((choice) => h("option", { value: String(choice) })));
    }
    name.addEventListener("input", () => {
      line.name = name.value.trim();
      describe();
    });
    value.addEventListener("input", () => Object.assign(line, { typed: value.value }));
    scope.addEventListener("change", () => Object.assign(line, { scope: scope.value }));
    describers[at] = describe;
    describe();
    function drop() {
      lines.splice(at, 1);
      show();
    }
    const remove = action("Remove", drop, { label: `Remove ${at + 1}`, kind: "quiet" });
    return [name, h("span", "quantity", value, unit, choices), scope, row(remove)];
  }

  function show() {
    fill(grid, lines.length > 0 && table("Values", [...HEADINGS, ""], lines.map(cells)));
  }

  function add() {
    lines.push({ scope: "", name: "", value: null });
    show();
    grid.querySelector("tbody")?.lastElementChild?.querySelector("input")?.focus();
  }

  async function save() {
    const keys = lines.filter((line) => line.name).map((line) => `${line.name} for ${scopeName(line.scope)}`);
    const twice = keys.find((key, at) => keys.indexOf(key) !== at);
    if (twice) throw new Error(`${twice} is there twice. Remove one.`);
    const headers = { "If-Match": `"${profile.version}"` };
    await client.request("PUT", profilePath(profile.name), { body: content(), headers });
    await reload();
    return "The profile is saved. No camera changes until you apply it.";
  }

  async function remove() {
    if (!(await confirmed(`Delete ${profile.name}?`, "Its cameras keep their settings.", "Delete"))) return;
    await client.request("DELETE", profilePath(profile.name));
    location.hash = `${href("profiles")}?deleted=${encodeURIComponent(profile.name)}`;
  }

  show();
  writableFeatures().then((features) => {
    for (const feature of features) known[feature.name] ??= feature;
    fill(names, ...Object.keys(known).map((value) => h("option", { value })));
    for (const describe of describers) describe();
  });
  const buttons = row(action("Add a value", add), action("Save", save, { kind: "primary" }), action("Delete", remove));
  return finish(field("Description", description), grid, names, buttons);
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

/** @param {Line[]} lines @param {string} description @param {Record<string, Feature | undefined>} known */
function contentOf(lines, description, known) {
  /** @type {Record<string, any>} */
  const content = { description, features: {}, families: {}, models: {} };
  for (const { scope, name, value, typed } of lines.filter((line) => line.name)) {
    const [part, key] = scope.split("/");
    if (scope) content[part][key] ??= {};
    (scope ? content[part][key] : content.features)[name] = typed === undefined ? value : parse(typed, known[name]);
  }
  return content;
}

/** Nothing at all takes a common value out for a family or model. @param {string} typed @param {Feature} [feature] */
function parse(typed, feature) {
  const text = typed.trim();
  if (feature?.type === "string") return typed;
  if (feature?.type === "boolean" && /^(on|off)$/i.test(text)) return /^on$/i.test(text);
  if (/^(true|false)$/i.test(text)) return /^true$/i.test(text);
  return Number.isNaN(parseNumber(text)) ? text || null : parseNumber(text);
}

/** @param {Line[]} lines */
function scopesOf(lines) {
  const ofFleet = [...fleet.cameras.values()].flatMap(({ family, model }) => [
    family ? `families/${family}` : "",
    model ? `models/${model}` : "",
  ]);
  return [...new Set(["", ...ofFleet, ...lines.map((line) => line.scope)])].sort();
}

/** @param {string} scope */
function scopeName(scope) {
  return scope.replace("families/", "Family ").replace("models/", "Model ") || "All cameras";
}

/** From one camera of each model, as suggestions. */
async function writableFeatures() {
  const read = [...fleet.cameras.values()].filter((camera) => camera.revision);
  const ids = [...new Map(read.map((camera) => [camera.model, camera.id])).values()];
  const lists = await Promise.all(ids.map((id) => client.features(id).then(Object.values, () => [])));
  return /** @type {Feature[]} */ (lists.flat()).filter((feature) => feature.access === "rw" && !feature.identity);
}
