/** The settings in the camera's flash. */
/** @import { CameraContext } from "./context.js" */
import { session } from "../../state/session.js";
import { action, confirmed, mindingUnsaved, notifyDone } from "../../ui/actions.js";
import { h } from "../../ui/dom.js";
import { words } from "../../ui/format.js";
import { badge, field, hint, row, section, select, table } from "../../ui/parts.js";
import { loaded } from "./loaded.js";

/** @typedef {{number: number, contents: string, startup: boolean | null, erasable: boolean}} UserSet */
/** @typedef {{sets: UserSet[], unsaved_tables: string[], unsaved_startup: number | null}} UserSets */

/** @type {Record<string, string>} */
const TABLES = { defect_pixels: "the defect pixels", sequencer: "the sequence" };

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function userSetsTab(camera, signal) {
  async function make() {
    const { result, version } = await camera.versioned("GET", "user-sets");
    return listing(camera, result, version, () => list.refresh());
  }
  const list = loaded(camera, signal, make, "user_sets");
  const about = hint("A change lasts until the camera loses power. A user set keeps the settings in its flash.");
  return [section("User sets", about, list.element)];
}

/**
 * @param {CameraContext} camera @param {UserSets} answer
 * @param {string | undefined} ifVersion The answer's version. @param {() => Promise<unknown>} refresh
 */
function listing(camera, { sets, unsaved_tables = [], unsaved_startup = null }, ifVersion, refresh) {
  const unsaved = unsaved_tables.map((name) => TABLES[name] ?? words(name)).join(" and ");
  const choosesStartup = sets.length > 2;

  /** @param {string} method @param {string} path @param {import("../../client/types.js").Query} [query] */
  const send = (method, path, query) =>
    camera.request(method, `user-sets/${path}`, { query, ifVersion }).finally(refresh);

  /** @param {number} number */
  async function load(number) {
    const detail = `A load replaces ${unsaved} with what is in flash. Saving any set keeps them.`;
    if (unsaved && !(await confirmed("Discard the unsaved tables?", detail, "Discard and load"))) return;
    await mindingUnsaved((query) => send("POST", `${number}/load`, query));
    return `Set ${number} is loaded.`;
  }

  /** @param {number} number */
  async function save(number) {
    const present = unsaved_startup ?? sets.find((set) => set.startup)?.number ?? 0;
    const offered = [...new Set([present, number, 0])];
    const startup = select(offered.map((each) => [String(each), each ? `Set ${each}` : "The factory's set"]));
    const warning = "This writes the present settings to the camera's flash, over what the set holds.";
    const detail = h("div", "stack", h("p", {}, warning), choosesStartup && field("Start with", startup));
    if (!(await confirmed(`Save to set ${number}?`, detail, "Write to flash"))) return;
    const { warnings } = await send("POST", `${number}/save`, choosesStartup ? { start_with: startup.value } : {});
    notifyDone(`Set ${number} is saved.`, warnings);
  }

  /** @param {number} number */
  async function erase(number) {
    if (!(await confirmed(`Erase set ${number}?`, "It cannot be brought back.", "Erase"))) return;
    await send("DELETE", `${number}`);
    return `Set ${number} is erased.`;
  }

  /** @param {UserSet} set */
  function cells({ number, contents, startup, erasable }) {
    /** @param {string} verb @param {(number: number) => unknown} work */
    const button = (verb, work) => action(verb, () => work(number), { label: `${verb} set ${number}` });
    const mayWrite = session.may("admin") && contents !== "factory";
    const buttons = row(
      session.may("operator") && contents !== "empty" && button("Load", load),
      mayWrite && button("Save", save),
      mayWrite && erasable && contents !== "empty" && button("Erase", erase),
    );
    return [String(number), [words(contents), " ", startup && badge("Startup")], buttons];
  }

  const notInFlash = [unsaved, unsaved_startup !== null && `the choice to start with set ${unsaved_startup}`];
  const pending = notInFlash.filter(Boolean).join("; ");
  const withOneSet = sets[1].erasable ? "erase set 1" : "load set 0 and save it as set 1";
  const wayBack = choosesStartup ? "save any set, and choose it under “Start with”" : withOneSet;
  return [
    pending && h("p", "banner warn", `Not in flash until a set is saved: ${pending}.`),
    session.may("admin") && !sets[0].startup && hint(`To start with the factory's set, ${wayBack}.`),
    table("User sets", ["Set", "Contents", ""], sets.map(cells)),
  ];
}
