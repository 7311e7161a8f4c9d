/** Flat-field correction: its state, the wizard, and the banks. */
/** @import { CameraContext } from "./context.js" */
import { namedControls } from "../../features/control.js";
import { session } from "../../state/session.js";
import { action, confirmed, mindingUnsaved } from "../../ui/actions.js";
import { h } from "../../ui/dom.js";
import { words } from "../../ui/format.js";
import { row, section, table } from "../../ui/parts.js";
import { flatFieldWizard } from "./flat-field-wizard.js";
import { loaded } from "./loaded.js";

/** @typedef {{name: string, writable: boolean, contents: string}} Bank */

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function flatFieldTab(camera, signal) {
  const state = loaded(camera, signal, async () => {
    /** @type {{unsaved: boolean, stale_reason: string | null, status: {meaning: string, cure: string}[]}} */
    const { unsaved, stale_reason, status } = await camera.request("GET", "ffc");
    const warnings = [
      unsaved && "The working table is not saved, and would be lost in a power cut.",
      stale_reason,
      ...status.map(({ meaning, cure }) => `${meaning} ${cure}`),
    ];
    return warnings.map((text) => text && h("p", "banner warn", text));
  });
  const banks = loaded(camera, signal, async () => {
    const { banks: all } = await camera.request("GET", "ffc/banks");
    return [table("Banks", ["Bank", "Contents", ""], all.map(cells))];
  });
  const changed = () => Promise.all([state.reload(), banks.reload()]);

  /** @param {string} bank */
  async function save(bank) {
    const detail = "This writes the working table to the camera's flash, over what the bank holds.";
    if (!(await confirmed(`Save to bank ${bank}?`, detail, "Write to flash"))) return;
    await camera.request("POST", `ffc/banks/${bank}/save`);
    await changed();
    return `The table is saved to bank ${bank}.`;
  }

  /** @param {string} bank */
  async function load(bank) {
    await mindingUnsaved((query) => camera.request("POST", `ffc/banks/${bank}/load`, { query }));
    await changed();
    return `Bank ${bank} is loaded.`;
  }

  /** @param {Bank} bank */
  function cells({ name, writable, contents }) {
    const buttons = row(
      session.may("operator") && action("Load", () => load(name), { label: `Load bank ${name}` }),
      session.may("admin") && writable && action("Save", () => save(name), { label: `Save bank ${name}` }),
    );
    return [name, words(contents), buttons];
  }

  return [
    session.may("operator") && section("Calibrate", flatFieldWizard(camera, signal, { changed, save })),
    section("Working table", state.element, namedControls(camera.features, ["FFCMode"])),
    section("Banks", banks.element),
  ];
}
