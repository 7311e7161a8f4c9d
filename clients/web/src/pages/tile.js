/** One camera on the wall. */
import { Preview } from "../picture/preview.js";
import { fleet } from "../state/fleet.js";
import { href } from "../state/route.js";
import { conditionOf, showCondition } from "../ui/condition.js";
import { h, setText, track, View } from "../ui/dom.js";
import { labelsOf } from "./filters.js";

export class Tile extends View {
  /** @param {string} id @param {() => number} rate */
  constructor(id, rate) {
    super();
    const [state, about] = [h("span"), h("p", "about")];
    const [fps, lost, drift] = [h("span"), h("span"), h("span")];
    const title = h("div", "title", h("h2", {}, id), state);
    const caption = h("div", "caption", title, about, h("p", "figures", fps, lost, drift));
    this.append(h("a", { href: href("cameras", id) }, new Preview(id, rate), caption));
    track(fleet, this.signal, () => {
      const camera = fleet.cameras.get(id);
      if (!camera) return;
      const { stream, profile } = camera;
      const { tone, reason } = conditionOf(camera);
      this.dataset.tone = tone;
      this.title = reason;
      showCondition(state, camera);
      setText(about, [camera.model, labelsOf(camera)].filter(Boolean).join(" · "));
      setText(fps, `${stream && fleet.connection === "connected" ? stream.fps.toFixed(1) : "–"} fps`);
      setText(lost, `${stream?.lost ?? 0} lost`);
      const drifted = fleet.driftOf(camera);
      if (drifted) setText(drift, drifted.length ? `${drifted.length} drifted` : "No drift");
      else setText(drift, profile ? "Drift unknown" : "No profile");
      lost.classList.toggle("attention", !!stream?.lost);
      drift.classList.toggle("attention", !!drifted?.length);
    });
  }
}
customElements.define("cam-tile", Tile);
