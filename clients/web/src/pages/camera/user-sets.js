/** The settings in the camera's flash. */
/** @import { CameraContext } from "./context.js" */
import { session } from "../../state/session.js";
import { action, confirmed, mindingUnsaved } from "../../ui/actions.js";
import { h } from "../../ui/dom.js";
import { words } from "../../ui/format.js";
import { badge, checkField, hint, row, section, table } from "../../ui/parts.js";
import { loaded } from "./loaded.js";

/** @typedef {{number: number, contents: string, startup: boolean | null, erasable: boolean}} UserSet */

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function userSetsTab(camera, signal) {
  /** @param {number} number */
  async function load(number) {
    await mindingUnsaved((query) => camera.request("POST", `user-sets/${number}/load`, { query }));
    await list.reload();
    return `Set ${number} is loaded.`;
  }

  /** @param {number} number */
  async function save(number) {
    const startup = h("input", { type: "checkbox" });
    const warning = "This writes the present settings to the camera's flash, over what the set holds.";
    const detail = h("div", "stack", h("p", {}, warning), checkField("Also start with this set", startup));
    if (!(await confirmed(`Save to set ${number}?`, detail, "Write to flash"))) return;
    const saved = await camera.request("POST", `user-sets/${number}/save`, { query: { startup: startup.checked } });
    await list.reload();
    return [`Set ${number} is saved.`, ...saved.warnings].join(" ");
  }

  /** @param {number} number */
  async function erase(number) {
    if (!(await confirmed(`Erase set ${number}?`, "It cannot be brought back.", "Erase"))) return;
    await camera.request("DELETE", `user-sets/${number}`);
    await list.reload();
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

  const list = loaded(camera, signal, async () => {
    const { sets } = await camera.request("GET", "user-sets");
    return [table("User sets", ["Set", "Contents", ""], sets.map(cells))];
  });
  const about = hint("A change lasts until the camera loses power. A user set keeps the settings in its flash.");
  return [section("User sets", about, list.element)];
}
