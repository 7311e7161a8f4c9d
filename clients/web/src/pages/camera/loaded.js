/** @import { CameraContext } from "./context.js" */
import { fleet } from "../../state/fleet.js";
import { fill, h, track, whenDifferent } from "../../ui/dom.js";
import { advice } from "../../ui/format.js";
import { hint } from "../../ui/parts.js";

/**
 * A part that needs an answer from the camera. It is made again when the camera comes back.
 * @param {CameraContext} camera @param {AbortSignal} signal
 * @param {() => Promise<import("../../ui/dom.js").Child[]>} make
 */
export function loaded(camera, signal, make) {
  const element = h("div", "stack");
  async function reload() {
    if (!camera.reachable) fill(element, hint("This is available while the camera is online."));
    else fill(element, await make().catch((error) => [h("p", "error", advice(error))]));
  }
  const follow = whenDifferent(reload);
  track(fleet, signal, () => follow(camera.reachable));
  return { element, reload };
}
