/** The look-up table as a curve. */
/** @import { CameraContext } from "./context.js" */
import { namedControls } from "../../features/control.js";
import { action, fileAction, saveFile } from "../../ui/actions.js";
import { Chart } from "../../ui/chart.js";
import { h, setText, track } from "../../ui/dom.js";
import { advice, clamp, requireNumber } from "../../ui/format.js";
import { field, hint, numberInput, row, section } from "../../ui/parts.js";
import { TableCopy } from "./table-copy.js";

const TOP = 4095;
const STRAIGHT = { Black: 0, White: TOP, Gamma: 1 };

/** @param {number} black @param {number} white @param {number} gamma */
function curve(black, white, gamma) {
  if (black === white || gamma <= 0) throw new Error("Black and white must differ, and gamma must be above 0.");
  const level = (/** @type {number} */ input) => clamp((input - black) / (white - black), 0, 1) ** gamma;
  return Array.from({ length: TOP + 1 }, (_, input) => Math.round(TOP * level(input)));
}

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function lutTab(camera, signal) {
  const lut = TableCopy.of(camera, { name: "lut", key: "values", noun: "table", first: curve(0, TOP, 1) });
  /** @type {Record<string, string>} What stands in the three fields. An empty one has its value of `STRAIGHT`. */
  const typed = camera.draft("lut shape", {});
  const [chart, error] = [new Chart("Look-up table"), h("p", { class: "error", role: "alert" })];
  chart.className = "curve";
  const inputs = Object.entries(STRAIGHT).map(([name, usual]) => numberInput("", { name, placeholder: usual }));

  /** The curve that the fields describe. It throws if one of them is wrong. */
  function shaped() {
    const [black, white, gamma] = inputs.map((input) => requireNumber(input.value || input.placeholder, input.name));
    return curve(black, white, gamma);
  }

  /** Shows what is wrong with the fields, or returns their curve. */
  function checked() {
    try {
      setText(error, "");
      return shaped();
    } catch (problem) {
      setText(error, advice(problem));
    }
  }

  function reshape() {
    for (const { name, value } of inputs) typed[name] = value;
    lut.edit(checked() ?? lut.content);
  }

  function showFields() {
    for (const input of inputs) input.value = typed[input.name] ?? "";
    checked();
  }

  /** The fields do not describe a curve that came from the camera. @param {Promise<string | void>} work */
  async function replaced(work) {
    const [before, said] = [String(lut.content), await work];
    if (String(lut.content) === before) return said;
    for (const name of Object.keys(typed)) delete typed[name];
    showFields();
    return said;
  }

  function save() {
    const lines = ["index,value", ...lut.content.map((value, index) => `${index},${value}`), ""];
    saveFile(new Blob([lines.join("\r\n")], { type: "text/csv" }), `${camera.id}-lut.csv`);
  }

  track(lut, signal, () => {
    const axis = ["0", lut.held && lut.isEdited ? "Input. Grey: as last read or written." : "Input", String(TOP)];
    chart.draw([{ values: lut.held ?? [0], kind: "faint" }, { values: lut.content }], TOP, axis);
  });
  drawByHand(chart, lut);
  showFields();
  const fields = inputs.map((input) => field(input.name, input));
  return [
    section(
      "Look-up table",
      namedControls(camera.features, ["LUTEnable"]),
      chart,
      lut.status(signal),
      h("div", { class: "row", input: reshape }, fields),
      error,
      hint("A change to these three makes a new curve. You can also draw on it."),
      row(
        action("Read from camera", () => replaced(lut.read())),
        action("Write to camera", () => shaped() && lut.write(), { kind: "primary" }),
      ),
      row(
        action("Save .csv", () => shaped() && save()),
        fileAction("Write a file…", ".csv,.json", (file) => replaced(lut.writeFile(file))),
      ),
    ),
  ];
}

/** @param {Chart} chart @param {TableCopy<number[]>} lut */
function drawByHand({ plot }, lut) {
  /** @param {PointerEvent} event */
  function placeOf({ clientX, clientY }) {
    const { left, bottom, width, height } = plot.getBoundingClientRect();
    return [(clientX - left) / width, (bottom - clientY) / height].map((part) => Math.round(TOP * clamp(part, 0, 1)));
  }
  let last = [0, 0];
  plot.addEventListener("pointerdown", (event) => {
    plot.setPointerCapture(event.pointerId);
    last = placeOf(event);
  });
  plot.addEventListener("pointermove", (event) => {
    if (!plot.hasPointerCapture(event.pointerId)) return;
    const [[x0, y0], [x1, y1]] = [last, placeOf(event)];
    const values = [...lut.content];
    for (let x = Math.min(x0, x1); x <= Math.max(x0, x1); x++) {
      values[x] = x0 === x1 ? y1 : Math.round(y0 + ((y1 - y0) * (x - x0)) / (x1 - x0));
    }
    last = [x1, y1];
    lut.edit(values);
  });
}
