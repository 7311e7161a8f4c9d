/** The bar over the picture: zoom, the saturation overlay, the window, and the pixel under the pointer. */
/** @import { CameraContext } from "./context.js" */
import { ZOOM_STEP } from "../../picture/gestures.js";
import { fullScale } from "../../picture/pixels.js";
import { layoutOf, snapWindow, wholeWindow, windowAxes, windowValues } from "../../picture/sensor.js";
import { session } from "../../state/session.js";
import { action, attempt, mindingUnsaved } from "../../ui/actions.js";
import { h, setText, track } from "../../ui/dom.js";

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function pictureTools(camera, signal) {
  const { stage } = camera;
  /** @param {string} text @param {string} label @param {number} factor */
  function zoom(text, label, factor) {
    function click() {
      stage.viewport.zoomBy(factor);
      stage.redraw();
    }
    return h("button", { "aria-label": label, title: label, click }, text);
  }
  const zooms = [zoom("−", "Zoom out", 1 / ZOOM_STEP), zoom("Fit", "Fit", 0), zoom("+", "Zoom in", ZOOM_STEP)];
  const saturation = toggle("Saturation", (on) => stage.showSaturation(on));
  const readout = h("span", "readout");
  stage.addEventListener("view", () => setText(readout, describe(camera)));
  const windowing = session.may("operator") && windowTools(camera, signal);
  return h("div", "toolbar", h("div", "joined", zooms), saturation.button, windowing, readout);
}

/** @param {CameraContext} camera */
function describe({ stage }) {
  const { frame, selection, pixelUnderPointer: pixel } = stage;
  if (!frame) return "";
  if (selection) return `Window ${selection.width} × ${selection.height}`;
  if (stage.selector) return "Drag a rectangle";
  if (pixel) return `x ${pixel.x}  y ${pixel.y}  value ${pixel.count} / ${fullScale(frame)}`;
  const percent = Math.round(100 * stage.viewport.scale);
  return `${frame.source.width} × ${frame.source.height}  ${frame.pixel_format}  ${percent} %`;
}

/** @param {CameraContext} camera @param {AbortSignal} signal */
function windowTools({ stage, features }, signal) {
  /** @param {Record<string, number>} values */
  const write = (values) => mindingUnsaved((query) => features.change(values, query));
  /** @type {NonNullable<typeof stage.selector>} */
  const selector = {
    snap: (dragged) => snapWindow(features.all, stage.layout ?? layoutOf(features.all), dragged),
    choose(snapped) {
      select.set(false);
      attempt(() => write(windowValues(features.all, stage.requireLayout(), snapped)));
    },
  };
  const select = toggle("Window", (on) => {
    if (on && !windowAxes(features.all).length) {
      throw new Error(features.all.Width?.reason ?? "This camera's window cannot be set at present.");
    }
    if (on) stage.requireLayout();
    Object.assign(stage, { selector: on ? selector : null, selection: null });
    stage.classList.toggle("selecting", on);
    stage.redraw();
  });
  document.addEventListener("keydown", ({ key }) => key === "Escape" && select.set(false), { signal });
  const whole = action("Full", () => write(wholeWindow(features.all)), { label: "Full sensor" });
  track(features, signal, () => {
    whole.disabled = windowAxes(features.all).every(({ size, whole: most }) => size.value === most);
  });
  return h("div", "joined", select.button, whole);
}

/** @param {string} text @param {(on: boolean) => void} onChange It may throw to refuse. */
function toggle(text, onChange) {
  const button = h("button", { "aria-pressed": "false" }, text);
  /** @param {boolean} on */
  function set(on) {
    onChange(on);
    button.setAttribute("aria-pressed", String(on));
  }
  button.addEventListener("click", () => attempt(() => set(button.getAttribute("aria-pressed") !== "true")));
  return { button, set };
}
