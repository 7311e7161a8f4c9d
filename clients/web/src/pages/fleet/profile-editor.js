/** A profile's values as a table to edit. */
/** @import { Feature } from "../../client/index.js" */
/** @import { Draft, Line, Profile } from "./profile-draft.js" */
import { fleet } from "../../state/fleet.js";
import { href } from "../../state/route.js";
import { client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action, confirmed } from "../../ui/actions.js";
import { fill, h, setText, track } from "../../ui/dom.js";
import { dateTime, plain } from "../../ui/format.js";
import { field, hint, row, section, select, table, textInput } from "../../ui/parts.js";
import { profilePath, scopeName, textOf } from "./profile-draft.js";

const HEADINGS = ["Feature", "Value", "For"];

/** @param {Draft} draft @param {AbortSignal} signal */
export function profileEditor(draft, signal) {
  const [about, body] = [hint(), h("div", "stack")];
  /** @type {Record<string, Feature | undefined>} */
  const known = {};
  const names = h("datalist", { id: "feature-names" });
  /** @type {(() => void)[]} Each shows a line's unit and choices, which arrive later. */
  const describers = [];

  /** @param {Line} line @param {number} at @param {string[][]} scopes */
  function cells(line, at, scopes) {
    const name = textInput(line.name, { list: names.id, "aria-label": `Feature ${at + 1}` });
    const [unit, choices] = [h("span", "unit"), h("datalist", { id: `choices-${at}` })];
    const value = textInput(textOf(line), { list: choices.id, "aria-label": `Value ${at + 1}` });
    const scope = select(scopes, line.scope, { "aria-label": `Cameras for ${at + 1}` });
    describers[at] = () => {
      const feature = known[line.name];
      const offered = feature?.type === "boolean" ? [true, false] : (feature?.choices ?? []);
      setText(unit, feature?.unit ?? "");
      fill(choices, ...offered.map((choice) => h("option", { value: String(choice) })));
    };
    /** @param {Partial<Line>} change */
    function edit(change) {
      Object.assign(line, change);
      if ("name" in change) describers[at]();
      draft.changed();
    }
    name.addEventListener("input", () => edit({ name: name.value.trim() }));
    value.addEventListener("input", () => edit({ typed: value.value }));
    scope.addEventListener("change", () => edit({ scope: scope.value }));
    describers[at]();
    function drop() {
      draft.lines.splice(at, 1);
      show();
      draft.changed();
    }
    const remove = action("Remove", drop, { label: `Remove ${at + 1}`, kind: "quiet" });
    return [name, h("span", "quantity", value, unit, choices), scope, row(remove)];
  }

  function show() {
    const { lines } = draft;
    setText(about, versionName(draft.base));
    if (!session.may("admin")) {
      const rows = lines.map(({ scope, name, value }) => [name, plain(value), scopeName(scope)]);
      fill(body, h("p", {}, draft.description), table("Values", HEADINGS, rows));
      return;
    }
    const description = textInput(draft.description, { maxlength: 1000 });
    description.addEventListener("input", () => {
      draft.description = description.value;
      draft.changed();
    });
    const scopes = scopesOf(lines).map((scope) => [scope, scopeName(scope)]);
    const rows = lines.map((line, at) => cells(line, at, scopes));
    const grid = rows.length > 0 && h("div", "values", table("Values", [...HEADINGS, ""], rows));
    fill(body, field("Description", description), grid);
  }

  function add() {
    draft.lines.push({ scope: "", name: "", value: null });
    show();
    body.querySelector("tbody")?.lastElementChild?.querySelector("input")?.focus();
  }

  draft.addEventListener("load", show, { signal });
  show();
  const isAdmin = session.may("admin");
  if (isAdmin) {
    writableFeatures().then((features) => {
      for (const feature of features) known[feature.name] ??= feature;
      fill(names, ...Object.keys(known).map((value) => h("option", { value })));
      for (const describe of describers) describe();
    });
  }
  const controls = isAdmin ? [names, ...editorControls(draft, known, add, signal)] : [];
  return h("div", "card padded", section(draft.base.name, about, body, controls));
}

/**
 * The buttons, and beneath them how the draft stands.
 * @param {Draft} draft @param {Record<string, Feature | undefined>} known @param {() => void} add
 * @param {AbortSignal} signal
 */
function editorControls(draft, known, add, signal) {
  const { name } = draft.base;
  const [standing, history] = [h("p", { class: "banner warn", role: "status" }), h("div")];

  async function save() {
    const [body, { newest }] = [draft.content(known), draft];
    const replaced = draft.isOvertaken && newest && `${versionName(newest)}. Its changes are not in your values.`;
    if (replaced && !(await confirmed("Replace the newer version?", replaced, "Replace"))) return;
    const headers = { "If-Match": `"${newest?.version ?? 0}"` };
    draft.newest = await client.request("PUT", profilePath(name), { body, headers });
    draft.reset();
    return "The profile is saved. No camera changes until you apply it.";
  }

  async function remove() {
    if (!(await confirmed(`Delete ${name}?`, "All its versions go. Its cameras keep their settings.", "Delete")))
      return;
    await client.request("DELETE", profilePath(name));
    draft.reset();
    location.hash = `${href("profiles")}?deleted=${encodeURIComponent(name)}`;
  }

  async function listVersions() {
    /** @type {{profiles: Profile[]}} */
    const { profiles } = await client.request("GET", `${profilePath(name)}/versions`);
    if (profiles.length < 2) return "There is no earlier version.";
    const rows = profiles.slice(1).map((each) => {
      const button = action("Open", () => goBack(each), { label: `Open version ${each.version}` });
      return [versionName(each), row(button)];
    });
    fill(history, h("div", "values", table("Earlier versions", ["Earlier version", ""], rows)));
  }

  /** @param {Profile} version */
  async function goBack(version) {
    const detail = `The values of version ${version.version} take their place.`;
    if (draft.isEdited && !(await confirmed("Discard your edits?", detail, "Discard"))) return;
    draft.reset();
    draft.load(version);
    return `These are the values of version ${version.version}. Save makes them the newest version.`;
  }

  const discard = action("Discard edits", () => draft.reset());
  track(draft, signal, () => {
    const { newest, isEdited } = draft;
    const meanwhile = newest ? `${newest.saved_by} has saved version ${newest.version}` : "the profile was deleted";
    discard.hidden = !isEdited;
    setText(
      standing,
      isEdited ? `These edits are not saved.${draft.isOvertaken ? ` Meanwhile, ${meanwhile}.` : ""}` : "",
    );
  });
  draft.addEventListener("load", () => fill(history), { signal });
  const buttons = row(
    action("Add a value", add),
    action("Save", save, { kind: "primary" }),
    action("Earlier versions", listVersions),
    action("Delete", remove),
    discard,
  );
  return [buttons, standing, history];
}

/** @param {Profile} profile */
function versionName({ version, saved_at, saved_by }) {
  return `Version ${version}, saved ${dateTime(saved_at)} by ${saved_by}`;
}

/** @param {Line[]} lines */
function scopesOf(lines) {
  const ofFleet = [...fleet.cameras.values()].flatMap(({ family, model }) => [
    family ? `families/${family}` : "",
    model ? `models/${model}` : "",
  ]);
  return [...new Set(["", ...ofFleet, ...lines.map((line) => line.scope)])].sort();
}

/** From one camera of each model, as suggestions. */
async function writableFeatures() {
  const read = [...fleet.cameras.values()].filter((camera) => camera.revision);
  const ids = [...new Map(read.map((camera) => [camera.model, camera.id])).values()];
  const lists = await Promise.all(ids.map((id) => client.features(id).then(Object.values, () => [])));
  return /** @type {Feature[]} */ (lists.flat()).filter((feature) => feature.access === "rw" && !feature.identity);
}
