/** What the parts of a camera's page share. */
import { Stage } from "../../picture/stage.js";
import { Features } from "../../state/features.js";
import { fleet } from "../../state/fleet.js";
import { cameraPath, client } from "../../state/service.js";

export class CameraContext {
  /** @type {Map<string, object>} */
  #drafts = new Map();

  /** @param {string} id @param {AbortSignal} signal */
  constructor(id, signal) {
    this.id = id;
    this.features = new Features(id, signal);
    this.stage = new Stage(this.features);
  }

  get status() {
    return fleet.cameras.get(this.id);
  }

  /** Whether its link is open, so that its procedures can be asked for. */
  get reachable() {
    return fleet.connection === "connected" && ["online", "waiting_for_sync"].includes(this.status?.state ?? "");
  }

  /** @param {string} capability */
  can(capability) {
    return !!this.status?.capabilities.includes(capability);
  }

  /** @param {string} rest */
  path(rest) {
    return cameraPath(this.id, rest);
  }

  /** @param {string} method @param {string} rest @param {Parameters<typeof client.request>[2]} [options] */
  request(method, rest, options) {
    return client.request(method, this.path(rest), options);
  }

  /** Work in progress, which outlives a visit to another tab. @template {object} T @param {string} name @param {T} first */
  draft(name, first) {
    if (!this.#drafts.has(name)) this.#drafts.set(name, first);
    return /** @type {T} */ (this.#drafts.get(name));
  }
}
