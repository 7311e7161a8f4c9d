/** @import { CameraContext } from "./context.js" */
import { fleet } from "../../state/fleet.js";
import { fill, h, track, whenDifferent } from "../../ui/dom.js";
import { advice } from "../../ui/format.js";
import { hint } from "../../ui/parts.js";

/**
 * A part that needs an answer from the camera. It is made again when the camera comes back, and at each new version.
 * @param {CameraContext} camera @param {AbortSignal} signal
 * @param {() => Promise<import("../../ui/dom.js").Child[]>} make
 * @param {string} [name] Which of the camera's `versions` to follow.
 */
export function loaded(camera, signal, make, name = "") {
  const element = h("div", "stack");
  let loading = Promise.resolve();
  async function load() {
    const version = camera.version(name) ?? "";
    if (!camera.reachable) fill(element, hint("This is available while the camera is online."));
    else fill(element, await make().catch((error) => [h("p", "error", advice(error))]));
    element.dataset.version = version;
  }
  function reload() {
    // In turn, so that a slow answer cannot replace a newer one.
    loading = loading.then(load);
    return loading;
  }
  const follow = whenDifferent(reload);
  /** Reloads only if it is out of date. */
  function refresh() {
    follow([camera.reachable, camera.version(name)]);
    return loading;
  }
  track(fleet, signal, refresh);
  return { element, reload, refresh };
}
