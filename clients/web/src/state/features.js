/** One camera's features, kept up to date. It fires `change`, and `recovered` when a cause of refusals has gone. */
/** @import { Feature, Value } from "../client/index.js" */
import { coalesced } from "./coalesce.js";
import { fleet } from "./fleet.js";
import { cameraPath, client } from "./service.js";

export class Features extends EventTarget {
  /** @type {Record<string, Feature | undefined>} */
  all = {};
  /** That of the values in `all`, or 0 before they have come. */
  revision = 0;
  /** @type {Record<string, Value | null>} Heard while the descriptions were on their way, and so perhaps newer. */
  #heard = {};
  #heardRevision = 0;
  /** @type {string[]} */
  #obstacles = [];

  /** @param {string} camera @param {AbortSignal} signal */
  constructor(camera, signal) {
    super();
    this.camera = camera;
    this.signal = signal;
    /** @param {Event} event */
    const hear = (event) => {
      const { detail } = /** @type {CustomEvent} */ (event);
      if (detail.type === "snapshot" || detail.camera === camera) this.#take(detail);
    };
    for (const type of ["snapshot", "state", "features"]) fleet.addEventListener(type, hear, { signal });
    for (const type of ["state", "change"]) fleet.addEventListener(type, () => this.#noteObstacles(), { signal });
    this.#noteObstacles();
    this.#refresh();
  }

  /** @param {Record<string, Value>} values @param {{discard?: boolean}} [query] */
  async change(values, query) {
    this.#take(await client.set(this.camera, values, query));
  }

  #noteObstacles() {
    const { state = "", stream } = fleet.cameras.get(this.camera) ?? {};
    const present = Object.entries({
      service: fleet.connection !== "connected",
      link: !["online", "waiting_for_sync"].includes(state),
      job: [...fleet.jobs.values()].some((job) => job.camera === this.camera),
      stream: ["stopped", "no_frames", "failed"].includes(stream?.state ?? ""),
    }).flatMap(([name, isPresent]) => (isPresent ? [name] : []));
    const hasRecovered = this.#obstacles.some((name) => !present.includes(name));
    this.#obstacles = present;
    if (hasRecovered && !present.includes("service") && !present.includes("link")) {
      this.dispatchEvent(new Event("recovered"));
    }
  }

  /** @param {{values?: Record<string, Value | null>, revision?: number}} news */
  #take({ values = {}, revision = 0 }) {
    Object.assign(this.#heard, values);
    this.#heardRevision = Math.max(this.#heardRevision, revision);
    if (this.revision) this.revision = Math.max(this.revision, revision);
    this.#show(values);
    // Ranges and choices move with the values, and no event tells of them.
    this.#refresh();
  }

  /** @param {Record<string, Value | null>} values */
  #show(values) {
    for (const [name, value] of Object.entries(values)) {
      const feature = this.all[name];
      if (feature) feature.value = value;
    }
    this.dispatchEvent(new Event("change"));
  }

  #refresh = coalesced(async () => {
    const status = fleet.cameras.get(this.camera);
    if (this.signal.aborted || !status || (!status.revision && status.state !== "online")) return;
    [this.#heard, this.#heardRevision] = [{}, 0];
    const { features, revision } = await client.request("GET", cameraPath(this.camera, "features"));
    [this.all, this.revision] = [features, Math.max(revision, this.#heardRevision)];
    this.#show(this.#heard);
  });
}
