/** Buttons that a camera's page and its panel both have. */
import { fleet } from "../../state/fleet.js";
import { cameraPath, client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action } from "../../ui/actions.js";
import { conditionOf } from "../../ui/condition.js";
import { setText, track } from "../../ui/dom.js";

/** @param {string} id @param {AbortSignal} signal */
export function acquisitionButton(id, signal) {
  if (!session.may("operator")) return null;
  // As the label has it, which may be a moment behind another user's press.
  let isStopped = false;
  const button = action("Stop", async () => {
    await client.request("POST", cameraPath(id, `acquisition/${isStopped ? "start" : "stop"}`));
    fleet.refresh();
  });
  track(fleet, signal, () => {
    button.hidden = !fleet.cameras.get(id)?.stream;
    isStopped = fleet.cameras.get(id)?.stream?.state === "stopped";
    setText(button, isStopped ? "Start" : "Stop");
  });
  return button;
}

/** @param {string} id */
export function triggerButton(id) {
  const fire = () => client.request("POST", cameraPath(id, "trigger"));
  return session.may("operator") && action("Trigger", fire, { kind: "primary" });
}

/**
 * A camera in external sync that is silent from the start has told no features, so it has no control for TriggerMode.
 * This stands in for it, whenever the service gives that as the cure.
 * @param {string} id @param {AbortSignal} signal
 */
export function wakeButton(id, signal) {
  if (!session.may("operator")) return null;
  const button = action("Set TriggerMode to Off", () => client.set(id, { TriggerMode: "Off" }));
  track(fleet, signal, () => {
    const camera = fleet.cameras.get(id);
    button.hidden = !(camera?.state === "offline" && conditionOf(camera).reason.includes("TriggerMode to Off"));
  });
  return button;
}
