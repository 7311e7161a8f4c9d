/** Flat-field correction: its state, the wizard, and the banks. */
/** @import { CameraContext } from "./context.js" */
import { namedControls } from "../../features/control.js";
import { session } from "../../state/session.js";
import { action, confirmed, mindingUnsaved, notifyDone } from "../../ui/actions.js";
import { h } from "../../ui/dom.js";
import { words } from "../../ui/format.js";
import { row, section, table } from "../../ui/parts.js";
import { flatFieldWizard } from "./flat-field-wizard.js";
import { loaded } from "./loaded.js";

/** @typedef {{name: string, writable: boolean, contents: string}} Bank */
/**
 * @typedef {object} State
 * @property {boolean} unsaved
 * @property {string | null} stale_reason
 * @property {{meaning: string, cure: string}[]} status
 * @property {{warnings?: string[]} | null} last_calibration
 */

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function flatFieldTab(camera, signal) {
  /** @type {string[]} What is wrong with the last calibration. */
  let doubts = [];

  async function warnings() {
    /** @type {State} */
    const { unsaved, stale_reason, status, last_calibration } = await camera.request("GET", "ffc");
    doubts = last_calibration?.warnings ?? [];
    const texts = [
      unsaved && "The working table is not saved, and would be lost in a power cut.",
      stale_reason,
      ...status.map(({ meaning, cure }) => `${meaning} ${cure}`),
    ];
    return texts.map((text) => text && h("p", "banner warn", text));
  }

  async function listing() {
    /** @type {{result: {banks: Bank[]}, version: string | undefined}} */
    const { result, version } = await camera.versioned("GET", "ffc/banks");
    const rows = result.banks.map(({ name, writable, contents }) => {
      const buttons = row(
        session.may("operator") && action("Load", () => load(name, version), { label: `Load bank ${name}` }),
        session.may("admin") && writable && action("Save", () => save(name, version), { label: `Save bank ${name}` }),
      );
      return [name, words(contents), buttons];
    });
    return [table("Banks", ["Bank", "Contents", ""], rows)];
  }

  // The banks' version also covers the working table, which a save writes and a load replaces.
  const [state, banks] = [warnings, listing].map((make) => loaded(camera, signal, make, "ffc_banks"));
  const refresh = () => Promise.all([state.refresh(), banks.refresh()]);

  /** @param {string} bank @param {string | undefined} ifVersion */
  async function save(bank, ifVersion, known = doubts) {
    const what = h("p", {}, "This writes the working table to the camera's flash, over what the bank holds.");
    const detail = h("div", "stack", what, ...known.map((text) => h("p", "banner warn", text)));
    if (!(await confirmed(`Save to bank ${bank}?`, detail, "Write to flash"))) return;
    await camera.request("POST", `ffc/banks/${bank}/save`, { ifVersion }).finally(refresh);
    return `The table is saved to bank ${bank}.`;
  }

  /** @param {string} bank @param {string | undefined} ifVersion */
  async function load(bank, ifVersion) {
    const done = await mindingUnsaved((query) =>
      camera.request("POST", `ffc/banks/${bank}/load`, { query, ifVersion }),
    );
    await refresh();
    notifyDone(`Bank ${bank} is now the working table.`, done.warnings);
  }

  return [
    session.may("operator") && section("Calibrate", flatFieldWizard(camera, signal, save)),
    section("Working table", state.element, namedControls(camera.features, ["FFCMode"])),
    section("Banks", banks.element),
  ];
}
