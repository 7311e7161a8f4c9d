/** The list of defect pixels, picked on the picture. */
/** @import { Point } from "../../picture/viewport.js" */
/** @import { CameraContext } from "./context.js" */
import { namedControls } from "../../features/control.js";
import { isUnbinned, toSensor } from "../../picture/sensor.js";
import { action, attempt } from "../../ui/actions.js";
import { fill, h, track } from "../../ui/dom.js";
import { counted, requireNumber } from "../../ui/format.js";
import { field, hint, numberInput, row, section, table } from "../../ui/parts.js";

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function defectsTab(camera, signal) {
  const { stage, features } = camera;
  // Null until it is read, since a write replaces the camera's whole list.
  const list = camera.draft("defects", { pixels: /** @type {Point[] | null} */ (null), edited: false });
  const listing = h("div", "stack");
  const [x, y] = [numberInput(), numberInput()];
  const add = () => toggle({ x: requireNumber(x.value, "x"), y: requireNumber(y.value, "y") }, true);
  const editing = h("div", "stack", row(field("x", x), field("y", y), action("Add", add)), listing);
  const writing = action("Write to camera", write, { kind: "primary" });

  function mark() {
    stage.marks = signal.aborted ? [] : (list.pixels ?? []);
    stage.classList.toggle("picking", !signal.aborted && !!list.pixels);
    stage.redraw();
  }

  function show() {
    const pixels = list.pixels ?? [];
    editing.hidden = writing.hidden = !list.pixels;
    const rows = pixels.map((pixel) => {
      const remove = action("Remove", () => toggle(pixel), { label: `Remove ${pixel.x}, ${pixel.y}` });
      return [String(pixel.x), String(pixel.y), row(remove)];
    });
    const summary = hint(`${counted(pixels.length, "pixel")}${list.edited ? ", not written yet" : ""}.`);
    fill(listing, summary, rows.length > 0 && table("Defect pixels", ["Sensor x", "Sensor y", ""], rows));
    mark();
  }

  /** @param {Point} pixel */
  function toggle(pixel, keep = false) {
    if (!list.pixels) return;
    const others = list.pixels.filter((each) => each.x !== pixel.x || each.y !== pixel.y);
    list.pixels = keep || others.length === list.pixels.length ? [...others, pixel] : others;
    list.edited = true;
    show();
  }

  function pick() {
    const pixel = stage.pixelUnderPointer;
    if (!pixel || !list.pixels) return;
    if (!isUnbinned(features.all)) throw new Error("A binned pixel is several of the sensor's. Set binning to 1.");
    toggle(toSensor(stage.requireLayout(), pixel));
  }

  async function read() {
    /** @type {{pixels: number[][]}} */
    const { pixels } = await camera.request("GET", "defect-pixels");
    Object.assign(list, { pixels: pixels.map(([x, y]) => ({ x, y })), edited: false });
    show();
  }

  async function write() {
    await camera.request("PUT", "defect-pixels", { body: { pixels: list.pixels?.map(({ x, y }) => [x, y]) } });
    list.edited = false;
    show();
    return "The list is written.";
  }

  stage.addEventListener("pick", () => attempt(pick), { signal });
  signal.addEventListener("abort", mark);
  track(features, signal, mark);
  show();
  return [
    section(
      "Defect pixels",
      namedControls(features, ["DefectPixelCorrectionEnable"]),
      hint("Read the camera's list. Then zoom in, and click a pixel of the picture to add or remove it."),
      row(action("Read from camera", read), writing),
      editing,
    ),
  ];
}
