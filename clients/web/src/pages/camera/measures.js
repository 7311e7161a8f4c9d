/** The strip under the picture: histogram, levels, focus, and for line scan the line profile. */
/** @import { CameraContext } from "./context.js" */
import { focus, fullScale, levels, lineProfile } from "../../picture/pixels.js";
import { Chart } from "../../ui/chart.js";
import { fill, h } from "../../ui/dom.js";
import { facts } from "../../ui/parts.js";

const PAUSE_MS = 250;

/** @param {CameraContext} camera */
export function measures(camera) {
  const [histogram, profile, figures] = [new Chart("Histogram"), new Chart("Line profile"), h("div")];
  const strip = h("div", { class: "measures", hidden: true }, histogram, profile, figures);
  let timer = 0;

  function measure() {
    timer = 0;
    const { frame } = camera.stage;
    if (!frame) return;
    const top = fullScale(frame);
    const found = levels(frame);
    strip.hidden = false;
    // Square roots keep a few bright pixels visible beside a large background.
    const heights = Array.from(found.histogram, Math.sqrt);
    histogram.draw([{ values: heights, kind: "area" }], Math.max(...heights), ["0", "Histogram", String(top)]);
    profile.hidden = !camera.can("line_scan");
    if (!profile.hidden) {
      const { x, step } = frame.source;
      profile.draw([{ values: lineProfile(frame) }], top, [`${x}`, "Line profile", `${x + (frame.width - 1) * step}`]);
    }
    const saturated = h("span", found.saturated > 0.01 ? "attention" : "", `${(100 * found.saturated).toFixed(1)} %`);
    const shown = facts([
      ["Mean", found.mean.toFixed(1)],
      ["Range", `${found.least}–${found.most}`],
      ["Saturated", saturated],
      ["Focus", focus(frame).toFixed(2)],
    ]);
    fill(figures, shown);
  }

  camera.stage.addEventListener("frame", () => {
    if (!timer) timer = setTimeout(measure, strip.hidden ? 0 : PAUSE_MS);
  });
  return strip;
}
