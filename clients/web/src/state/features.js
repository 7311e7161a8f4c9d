/** One camera's features, kept up to date. It fires `change`. */
/** @import { Feature, Value } from "../client/index.js" */
import { coalesced } from "./coalesce.js";
import { fleet } from "./fleet.js";
import { client } from "./service.js";

export class Features extends EventTarget {
  /** @type {Record<string, Feature | undefined>} */
  all = {};
  /** @type {Record<string, Value | null>} Heard while the descriptions were on their way, and so perhaps newer. */
  #heard = {};

  /** @param {string} camera @param {AbortSignal} signal */
  constructor(camera, signal) {
    super();
    this.camera = camera;
    this.signal = signal;
    /** @param {Event} event */
    const hear = (event) => {
      const { detail } = /** @type {CustomEvent} */ (event);
      if (detail.type === "snapshot" || detail.camera === camera) this.#take(detail.values ?? {});
    };
    for (const type of ["snapshot", "state", "features"]) fleet.addEventListener(type, hear, { signal });
    this.#refresh();
  }

  /** @param {Record<string, Value>} values @param {{discard?: boolean}} [query] */
  async change(values, query) {
    this.#take((await client.set(this.camera, values, query)).values);
  }

  /** @param {Record<string, Value | null>} values */
  #take(values) {
    Object.assign(this.#heard, values);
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
    this.#heard = {};
    this.all = await client.features(this.camera);
    this.#show(this.#heard);
  });
}
