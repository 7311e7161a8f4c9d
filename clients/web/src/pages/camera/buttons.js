/** Buttons that a camera's page and its panel both have. */
import { fleet } from "../../state/fleet.js";
import { cameraPath, client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action } from "../../ui/actions.js";
import { setText, track } from "../../ui/dom.js";

/** @param {string} id @param {AbortSignal} signal */
export function acquisitionButton(id, signal) {
  if (!session.may("operator")) return null;
  const isStopped = () => fleet.cameras.get(id)?.stream?.state === "stopped";
  const button = action("Stop", async () => {
    await client.request("POST", cameraPath(id, `acquisition/${isStopped() ? "start" : "stop"}`));
    fleet.refresh();
  });
  track(fleet, signal, () => {
    button.hidden = !fleet.cameras.get(id)?.stream;
    setText(button, isStopped() ? "Start" : "Stop");
  });
  return button;
}

/** @param {string} id */
export function triggerButton(id) {
  const fire = () => client.request("POST", cameraPath(id, "trigger"));
  return session.may("operator") && action("Trigger", fire, { kind: "primary" });
}
