/** Select cameras, see the differences, apply. */
/** @import { Profile } from "./profile-editor.js" */
import { fleet } from "../../state/fleet.js";
import { client } from "../../state/service.js";
import { action } from "../../ui/actions.js";
import { runningJobs } from "../../ui/condition.js";
import { fill, h, track, whenDifferent } from "../../ui/dom.js";
import { counted, words } from "../../ui/format.js";
import { checkField, hint, row, section, table } from "../../ui/parts.js";
import { cameraFilters, filteredCameras, labelsOf } from "../filters.js";
import { outcomes } from "./outcomes.js";

/** @param {Profile} profile @param {() => boolean} isEdited @param {() => unknown} applied @param {AbortSignal} signal */
export function applying(profile, isEdited, applied, signal) {
  const selected = new Set(profile.cameras);
  const [choices, report] = [h("div", "choices"), h("div", { class: "stack", "aria-live": "polite" })];
  const atomic = h("input", { type: "checkbox", change: forgetPlan });
  const partial = h("input", { type: "checkbox", change: forgetPlan });
  /** A camera that the filters hide is never written to. */
  const ids = () => filteredCameras().flatMap(({ id }) => (selected.has(id) ? [id] : []));
  const order = () => ({
    profile: profile.name,
    select: { ids: ids() },
    atomic: atomic.checked,
    partial: partial.checked,
  });

  function forgetPlan() {
    fill(report);
  }

  const list = whenDifferent((/** @type {string[][]} */ cameras) => {
    const rows = cameras.map(([id, ...about]) => {
      const box = h("input", { type: "checkbox", checked: selected.has(id) });
      box.addEventListener("change", () => {
        selected[box.checked ? "add" : "delete"](id);
        forgetPlan();
      });
      return [checkField(id, box), ...about];
    });
    fill(choices, table("Cameras", ["Camera", "Model", "Labels", "State", "Profile"], rows));
  });
  function update() {
    list(filteredCameras().map((c) => [c.id, c.model ?? "–", labelsOf(c), words(c.state), c.profile ?? "–"]));
  }

  /** @param {boolean} checked */
  function selectAll(checked) {
    for (const box of choices.querySelectorAll("input")) if (box.checked !== checked) box.click();
  }

  async function preview() {
    if (isEdited()) throw new Error("The profile has edits that are not saved. Save them first.");
    const body = order();
    if (!body.select.ids.length) throw new Error("Select a camera first.");
    const plan = await client.request("POST", "v1/fleet/apply", { body: { ...body, dry_run: true } });
    const go = action(`Apply to ${counted(body.select.ids.length, "camera")}`, () => apply(body), { kind: "primary" });
    fill(report, h("h3", {}, "Dry run"), hint("Nothing has been written."), outcomes(plan), row(go));
    report.scrollIntoView({ block: "nearest" });
  }

  /** @param {object} body Exactly what the dry run was made for. */
  async function apply(body) {
    const result = await client.request("POST", "v1/fleet/apply", { body });
    fill(report, h("h3", {}, result.ok ? "Applied" : "Not every camera took it"), outcomes(result));
    fleet.refresh();
    await applied();
  }

  const filters = cameraFilters(signal, () => {
    forgetPlan();
    update();
  });
  track(fleet, signal, update);
  const parts = [
    row(
      filters,
      action("Select all", () => selectAll(true)),
      action("Select none", () => selectAll(false)),
    ),
    choices,
    row(action("Dry run", preview), checkField("All or none", atomic), checkField("Skip what a camera lacks", partial)),
    report,
    runningJobs(signal, (job) => !job.camera),
  ];
  return h("div", "card padded", section("Apply", parts));
}
