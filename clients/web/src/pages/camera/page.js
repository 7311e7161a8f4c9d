/** One camera: its picture on the left, and the chosen tab on the right. */
/** @import { Child } from "../../ui/dom.js" */
import { fleet } from "../../state/fleet.js";
import { currentRoute, href } from "../../state/route.js";
import { session } from "../../state/session.js";
import { action } from "../../ui/actions.js";
import { conditionOf, runningJobs, showCondition, troubleBanner } from "../../ui/condition.js";
import { fill, h, setText, track, view, whenDifferent } from "../../ui/dom.js";
import { empty } from "../../ui/parts.js";
import { forPage } from "../../ui/wording.js";
import { labelsOf } from "../filters.js";
import { backupTab } from "./backup.js";
import { acquisitionButton, wakeButton } from "./buttons.js";
import { captureTab } from "./capture.js";
import { CameraContext } from "./context.js";
import { defectsTab } from "./defects.js";
import { featuresTab } from "./features.js";
import { flatFieldTab } from "./flat-field.js";
import { linkTab } from "./link.js";
import { lutTab } from "./lut.js";
import { measures } from "./measures.js";
import { pictureTools } from "./picture-tools.js";
import { registersTab } from "./registers.js";
import { sequencerTab } from "./sequencer.js";
import { simulatorTab } from "./simulator.js";
import { userSetsTab } from "./user-sets.js";

/**
 * @type {{path: string, title: string, needs?: string, operators?: boolean, wide?: boolean,
 *   build: (camera: CameraContext, signal: AbortSignal) => (Child | Child[])[]}[]}
 */
const TABS = [
  { path: "features", title: "Features", build: featuresTab },
  { path: "capture", title: "Capture", build: captureTab },
  { path: "flat-field", title: "Flat field", build: flatFieldTab, needs: "ffc" },
  { path: "lut", title: "LUT", build: lutTab, needs: "lut", operators: true },
  { path: "defects", title: "Defects", build: defectsTab, needs: "defect_pixels", operators: true },
  { path: "sequencer", title: "Sequencer", build: sequencerTab, needs: "sequencer", operators: true },
  { path: "user-sets", title: "User sets", build: userSetsTab, needs: "user_sets" },
  { path: "backup", title: "Backup", build: backupTab },
  { path: "registers", title: "Registers", build: registersTab, wide: true },
  { path: "link", title: "Link", build: linkTab, wide: true },
  { path: "simulator", title: "Simulator", build: simulatorTab, needs: "simulator", operators: true },
];

const PANEL_FEATURES = ["ExposureTime", "Gain", "TriggerMode", "TriggerSource"];

/** @param {string} id */
export function cameraPage(id) {
  return view("whole", (signal) => {
    const holder = h("div", "whole");
    const show = whenDifferent((/** @type {boolean} */ exists) => {
      const missing = empty(`There is no camera named ${id}`, "It may have been removed from the configuration.");
      fill(holder, exists ? view("camera", (its) => layout(new CameraContext(id, its), its)) : missing);
    });
    track(fleet, signal, () => show(fleet.cameras.has(id)));
    return [holder];
  });
}

/** @param {CameraContext} camera @param {AbortSignal} signal */
function layout(camera, signal) {
  const tabs = h("nav", { class: "tabs", "aria-label": "Camera" });
  const side = h("div", { class: "side card", role: "region", tabindex: 0 });
  const offer = whenDifferent((/** @type {typeof TABS} */ offered) => {
    fill(tabs, ...offered.map(({ path, title }) => h("a", { href: href("cameras", camera.id, path) }, title)));
  });
  const open = whenDifferent((/** @type {(typeof TABS)[number]} */ tab) => {
    side.classList.toggle("wide", !!tab.wide);
    side.setAttribute("aria-label", tab.title);
    fill(
      side,
      view("stack", (its) => tab.build(camera, its)),
    ).scrollTo(0, 0);
  });
  function update() {
    const offered = TABS.filter(
      ({ needs, operators }) => (!needs || camera.can(needs)) && (!operators || session.may("operator")),
    );
    const chosen = offered.find(({ path }) => path === currentRoute().parts[2]) ?? offered[0];
    offer(offered);
    open(chosen);
    for (const [at, link] of [...tabs.children].entries()) {
      link.setAttribute("aria-current", String(offered[at] === chosen));
    }
  }
  track(fleet, signal, update);
  window.addEventListener("hashchange", update, { signal });

  const trouble = troubleBanner(signal, wakeButton(camera.id, signal), () => {
    const { reason } = conditionOf(camera.status);
    const isOld = camera.status?.state !== "online" && camera.status?.revision;
    return reason && isOld ? `${reason} The values are the last known.` : reason;
  });
  const warnings = warningsBanner(camera, signal);
  const jobs = runningJobs(signal, (job) => job.camera === camera.id);
  const tools = pictureTools(camera, signal);
  const watch = h("div", "watch card", tools, trouble, warnings, camera.stage, jobs, measures(camera));
  return [heading(camera, signal), tabs, h("div", "workbench", watch, side)];
}

/** @param {CameraContext} camera @param {AbortSignal} signal */
function warningsBanner(camera, signal) {
  const dismiss = action("Dismiss", async () => {
    const { warnings } = await camera.request("DELETE", "warnings");
    fleet.refresh();
    return warnings.length ? "What is left stays until its cause is gone." : undefined;
  });
  return troubleBanner(signal, session.may("operator") && dismiss, () =>
    fleet.connection === "connected" ? forPage(camera.status?.warnings.join("\n") ?? "") : "",
  );
}

/** @param {CameraContext} camera @param {AbortSignal} signal */
function heading(camera, signal) {
  const [state, about, figures] = [h("span"), h("span", "hint about"), h("span", "hint figures")];
  const drift = h("a", { class: "badge warn", href: href("drift") });
  track(fleet, signal, () => {
    const { status } = camera;
    if (!status) return;
    const { vendor, model, serial, stream } = status;
    showCondition(state, status);
    const name = [vendor, model].filter(Boolean).join(" ");
    setText(about, [name, serial && `No. ${serial}`, labelsOf(status)].filter(Boolean).join(" · "));
    const current = stream && fleet.connection === "connected";
    setText(figures, current ? `${stream.fps.toFixed(1)} fps · ${stream.lost} lost` : "");
    setText(drift, fleet.driftOf(status)?.length ? `${status.drift.length} drifted` : "");
  });
  const panel = h("a", "button", "Panel");
  track(camera.features, signal, () => {
    // A camera that has not been read yet may turn out to have them.
    const { all, revision } = camera.features;
    const names = PANEL_FEATURES.filter((name) => (revision ? all[name]?.access === "rw" : name !== "TriggerSource"));
    const controls = [...names, names.includes("TriggerMode") && "trigger", "acquisition"].filter(Boolean);
    panel.href = `panel/${encodeURIComponent(camera.id)}?controls=${controls}`;
  });
  const tools = h("div", "row tools", figures, acquisitionButton(camera.id, signal), panel);
  return h("div", "heading", h("h1", {}, camera.id), state, drift, about, tools);
}
