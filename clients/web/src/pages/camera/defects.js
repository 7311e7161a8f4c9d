/** The list of defect pixels, picked on the picture. */
/** @import { CameraContext } from "./context.js" */
import { namedControls } from "../../features/control.js";
import { isUnbinned, toSensor } from "../../picture/sensor.js";
import { action, attempt } from "../../ui/actions.js";
import { fill, h, track } from "../../ui/dom.js";
import { counted, requireNumber } from "../../ui/format.js";
import { field, hint, numberInput, row, section, table } from "../../ui/parts.js";
import { TableCopy } from "./table-copy.js";

/** @typedef {number[][]} Pixels Each is x and y on the sensor. */

/** @param {Pixels} pixels @param {Pixels} others */
function without(pixels, others) {
  const gone = new Set(others.map(String));
  return pixels.filter((pixel) => !gone.has(String(pixel)));
}

/** @type {import("./table-copy.js").Kind<Pixels>} */
const DEFECTS = {
  name: "defect_pixels",
  key: "pixels",
  noun: "list",
  first: [],
  merge: (draft, old, fresh) => [...without(fresh, without(old, draft)), ...without(draft, [...old, ...fresh])],
};

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function defectsTab(camera, signal) {
  const { stage, features } = camera;
  // It cannot be edited until it is read, since a write replaces the camera's whole list.
  const list = TableCopy.of(camera, DEFECTS);
  const listing = h("div", "stack");
  const [x, y] = [numberInput(), numberInput()];
  const addTyped = () => add([requireNumber(x.value, "x"), requireNumber(y.value, "y")]);
  const editing = h("div", "stack", row(field("x", x), field("y", y), action("Add", addTyped)), listing);
  const writing = action("Write to camera", () => list.write(), { kind: "primary" });

  /** @param {number[]} pixel */
  const add = (pixel) => list.edit([...list.content, ...without([pixel], list.content)]);
  /** @param {number[]} pixel */
  const remove = (pixel) => list.edit(without(list.content, [pixel]));

  function mark() {
    stage.marks = signal.aborted ? [] : list.content.map(([x, y]) => ({ x, y }));
    stage.classList.toggle("picking", !signal.aborted && !!list.held);
    stage.redraw();
  }

  function show() {
    editing.hidden = writing.hidden = !list.held;
    const rows = list.content.map((pixel) => {
      const button = action("Remove", () => remove(pixel), { label: `Remove ${pixel.join(", ")}` });
      return [...pixel.map(String), row(button)];
    });
    const summary = hint(`${counted(rows.length, "pixel")}.`);
    fill(listing, summary, rows.length > 0 && table("Defect pixels", ["Sensor x", "Sensor y", ""], rows));
    mark();
  }

  function pick() {
    if (!stage.pixelUnderPointer || !list.held) return;
    if (!isUnbinned(features.all)) throw new Error("A binned pixel is several of the sensor's. Set binning to 1.");
    const { x, y } = toSensor(stage.requireLayout(), stage.pixelUnderPointer);
    if (without([[x, y]], list.content).length) add([x, y]);
    else remove([x, y]);
  }

  stage.addEventListener("pick", () => attempt(pick), { signal });
  signal.addEventListener("abort", mark);
  track(features, signal, mark);
  track(list, signal, show);
  const reading = action("Read from camera", () => list.read());
  return [
    section(
      "Defect pixels",
      namedControls(features, ["DefectPixelCorrectionEnable"]),
      hint("Read the camera's list. Then zoom in, and click a pixel of the picture to add or remove it."),
      row(reading, writing),
      list.status(signal),
      editing,
    ),
  ];
}
