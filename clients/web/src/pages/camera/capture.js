/** Snapshots and triggers. */
/** @import { CameraContext } from "./context.js" */
import { featureControls } from "../../features/control.js";
import { fleet } from "../../state/fleet.js";
import { session } from "../../state/session.js";
import { action, download } from "../../ui/actions.js";
import { every, fill, h, track, whenDifferent } from "../../ui/dom.js";
import { dateTime } from "../../ui/format.js";
import { facts, hint, row, section } from "../../ui/parts.js";
import { triggerButton } from "./buttons.js";

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function captureTab(camera, signal) {
  const name = (/** @type {string} */ type) => `${camera.id}-${dateTime(Date.now()).replace(/\D/g, "")}.${type}`;
  const snapshots = ["png", "tiff", "npy", "jpg"].map((type) =>
    action(type.toUpperCase(), () => download(camera.path(`snapshot.${type}`), name(type))),
  );
  const fireAndSave = () => download(camera.path("trigger?format=png"), name("png"), "POST");
  const maySave = session.may("operator") && camera.can("frames");

  const counts = h("div");
  const count = whenDifferent((/** @type {import("../../client/index.js").Camera["triggers"]} */ triggers) => {
    const shown = facts([
      ["Triggers sent", `${triggers.sent}`],
      ["Frames", `${triggers.frames}`],
      ["Missed", `${triggers.missed}`],
    ]);
    fill(counts, shown);
  });
  track(fleet, signal, () => camera.status && count(camera.status.triggers));
  // No event carries these counts.
  every(1000, signal, () => fleet.connection === "connected" && fleet.refresh());

  return [
    camera.can("frames") &&
      section("Snapshot", hint("Save the newest frame. TIFF and NPY hold the camera's exact counts."), row(snapshots)),
    section(
      "Trigger",
      featureControls(camera.features, (all) => all.filter((feature) => feature.category === "Trigger")),
      row(triggerButton(camera.id), maySave && action("Trigger and save", fireAndSave)),
      counts,
    ),
  ];
}
