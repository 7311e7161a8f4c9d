/** What the parts of a camera's page share. */
import { Stage } from "../../picture/stage.js";
import { Features } from "../../state/features.js";
import { fleet } from "../../state/fleet.js";
import { cameraPath, client } from "../../state/service.js";

export class CameraContext {
  /** @type {Map<string, object>} */
  #drafts = new Map();
  /** @type {Map<string, string>} Versions from answers, which may come before their events. */
  #answered = new Map();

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
  async request(method, rest, options) {
    return (await this.versioned(method, rest, options)).result;
  }

  /** @param {string} method @param {string} rest @param {Parameters<typeof client.request>[2]} [options] */
  async versioned(method, rest, options) {
    const answer = await client.versioned(method, this.path(rest), options);
    const name = answer.version?.split("-")[0] ?? "";
    if (isLater(answer.version, this.version(name))) this.#answered.set(name, answer.version);
    return answer;
  }

  /** The newest version that is known of a table or a list. @param {string} name */
  version(name) {
    const [answered, heard] = [this.#answered.get(name), this.status?.versions?.[name]];
    return isLater(answered, heard) ? answered : heard;
  }

  /** Work in progress, which outlives a visit to another tab. @template {object} T @param {string} name @param {T} first */
  draft(name, first) {
    if (!this.#drafts.has(name)) this.#drafts.set(name, first);
    return /** @type {T} */ (this.#drafts.get(name));
  }
}

/**
 * A version reads NAME-RUN-NUMBER, and only those of one run can be compared.
 * @param {string | undefined} version @param {string | undefined} other @returns {version is string}
 */
function isLater(version, other) {
  const [[, run, number], [, otherRun, otherNumber]] = [version, other].map((each) => each?.split("-") ?? []);
  return run === otherRun && Number(number) > Number(otherNumber);
}
