/** Where each frame lay on the sensor. A triggered or stopped camera's frame may be older than its present window. */
/** @import { Features } from "../state/features.js" */
/** @import { Layout } from "./sensor.js" */
import { track } from "../ui/dom.js";
import { layoutOf } from "./sensor.js";

const KEPT = 1000;

export class Layouts {
  /** @type {{first: number, last: number, layout: Layout}[]} Newest first, with the revisions at which each was seen. */
  #spans = [];

  /** @param {Features} features */
  constructor(features) {
    track(features, features.signal, () => {
      const { all, revision } = features;
      const [layout, span] = [layoutOf(all), this.#spans[0]];
      if (span && span.last <= revision && JSON.stringify(span.layout) === JSON.stringify(layout)) span.last = revision;
      else this.#spans = [{ first: revision, last: revision, layout }, ...this.#spans.slice(0, KEPT)];
    });
  }

  /** Undefined if this page has not seen the settings of that revision. @param {number} revision */
  at(revision) {
    return this.#spans.find(({ first, last }) => first <= revision && revision <= last)?.layout;
  }
}
