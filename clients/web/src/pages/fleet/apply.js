/** Select cameras, see the differences, apply. */
/** @import { Child } from "../../ui/dom.js" */
/** @import { Applied, ApplyRequest } from "./outcomes.js" */
/** @import { Draft } from "./profile-draft.js" */
import { CamlinkError } from "../../client/index.js";
import { fleet } from "../../state/fleet.js";
import { href } from "../../state/route.js";
import { action, notifyIfUnseen } from "../../ui/actions.js";
import { conditionOf, runningJobs } from "../../ui/condition.js";
import { fill, h, setText, track, whenDifferent } from "../../ui/dom.js";
import { advice, counted } from "../../ui/format.js";
import { checkField, hint, row, section, table } from "../../ui/parts.js";
import { cameraFilters, filteredCameras, labelsOf } from "../filters.js";
import { outcomes, sendApply } from "./outcomes.js";

/** @param {Draft} draft @param {AbortSignal} signal */
export function applying(draft, signal) {
  const selected = new Set(draft.base.cameras);
  const [choices, hidden] = [h("div", "choices"), h("p", "banner warn")];
  const report = h("div", { class: "stack", "aria-live": "polite" });
  const [atomic, partial] = [0, 1].map(() => h("input", { type: "checkbox", change: choiceChanged }));
  /** A camera that the filters hide is never written to. */
  const ids = () => filteredCameras().flatMap(({ id }) => (selected.has(id) ? [id] : []));
  /** @type {{cameras: string[]} | null} The dry run that is under way or on show, with its cameras once it is answered. */
  let plan = null;

  /** @param {string} title @param {Child[]} parts */
  function show(title, ...parts) {
    fill(report, h("h3", {}, title), parts).scrollIntoView({ block: "nearest" });
  }

  /** Take down a dry run that no longer says what Apply would do. @param {string} why */
  function endPlan(why) {
    if (plan) fill(report, hint(`${why} Press “Dry run” again.`));
    plan = null;
  }

  function choiceChanged() {
    endPlan("Your choice has changed.");
    update();
  }

  const list = whenDifferent((/** @type {string[][]} */ cameras) => {
    const rows = cameras.map(([id, ...about]) => {
      const box = h("input", { type: "checkbox", checked: selected.has(id) });
      box.addEventListener("change", () => {
        selected[box.checked ? "add" : "delete"](id);
        choiceChanged();
      });
      return [checkField(id, box), ...about];
    });
    fill(choices, table("Cameras", ["Camera", "Model", "Labels", "State", "Profile"], rows));
  });
  function update() {
    list(filteredCameras().map((c) => [c.id, c.model ?? "–", labelsOf(c), conditionOf(c).text, c.profile ?? "–"]));
    const shown = new Set(ids());
    const leftOut = [...selected].filter((id) => fleet.cameras.has(id) && !shown.has(id));
    setText(hidden, leftOut.length ? `Ticked, but hidden by the filters and so left out: ${leftOut.join(", ")}.` : "");
  }

  /** @param {boolean} checked */
  function selectAll(checked) {
    if (checked) for (const { id } of filteredCameras()) selected.add(id);
    else selected.clear();
    for (const box of choices.querySelectorAll("input")) box.checked = checked;
    choiceChanged();
  }

  async function preview() {
    if (draft.isEdited) throw new Error("The profile has edits that are not saved. Save or discard them first.");
    if (!ids().length) throw new Error("Select a camera first.");
    const { name, version } = draft.base;
    const request = { profile: name, version, atomic: atomic.checked, partial: partial.checked };
    const mine = { cameras: /** @type {string[]} */ ([]) };
    plan = mine;
    fill(report);
    const foreseen = await sendApply({ ...request, dry_run: true }, ids());
    if (plan !== mine) return;
    mine.cameras = Object.keys(foreseen.cameras);
    const fit = mine.cameras.filter((id) => !["failed", "skipped"].includes(foreseen.cameras[id].outcome));
    const go = action(`Apply to ${counted(fit.length, "camera")}`, () => apply(request, fit, foreseen), {
      kind: "primary",
    });
    const why = request.atomic ? "With “All or none”, no camera is written while one fails." : "No camera can take it.";
    const next = fit.length ? row(go) : h("p", "error", why);
    show(`Dry run of version ${version}`, hint("Nothing has been written."), outcomes(foreseen.cameras), next);
  }

  /** @param {ApplyRequest} request @param {string[]} fit Those that passed the dry run. @param {Applied} foreseen */
  async function apply(request, fit, foreseen) {
    plan = null;
    show("Applying…");
    try {
      const { ok, cameras } = await sendApply(request, fit);
      const tookIt = Object.values(cameras).some(
        ({ outcome }) => !["failed", "skipped", "rolled_back"].includes(outcome),
      );
      const title = ok && foreseen.ok ? "Applied" : tookIt ? "Not every camera took it" : "No camera took it";
      show(title, outcomes({ ...foreseen.cameras, ...cameras }));
      if (!ok) notifyIfUnseen(report, `${request.profile}: ${title}. The Jobs page has the details.`);
    } catch (error) {
      const refused = error instanceof CamlinkError && [403, 412, 429].includes(error.status);
      const jobs = h("a", { href: href("jobs") }, "the Jobs page");
      const doubt = !refused && hint("Cameras may have been written. Look at ", jobs, ", or press “Dry run” again.");
      show(refused ? "Not applied" : "The outcome is not known", h("p", "error", advice(error)), doubt);
      notifyIfUnseen(report, advice(error));
    }
  }

  /** @param {Event} event */
  function cameraChanged(event) {
    const { camera, values } = /** @type {CustomEvent} */ (event).detail;
    const matters = !values || draft.lines.some(({ name }) => name in values);
    if (matters && plan?.cameras.includes(camera)) endPlan(`The camera ${camera} has changed.`);
  }

  for (const type of ["state", "features"]) fleet.addEventListener(type, cameraChanged, { signal });
  fleet.addEventListener("snapshot", () => endPlan("The cameras may have changed."), { signal });
  draft.addEventListener("change", () => endPlan("The profile has changed."), { signal });
  track(fleet, signal, update);
  const parts = [
    row(
      cameraFilters(signal, choiceChanged),
      action("Select all", () => selectAll(true)),
      action("Select none", () => selectAll(false)),
    ),
    choices,
    hidden,
    row(action("Dry run", preview), checkField("All or none", atomic), checkField("Skip what a camera lacks", partial)),
    report,
    runningJobs(signal, (job) => !job.camera),
  ];
  return h("div", "card padded", section("Apply", parts));
}
