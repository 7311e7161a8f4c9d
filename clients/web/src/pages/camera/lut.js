/** The look-up table as a curve. */
/** @import { CameraContext } from "./context.js" */
import { namedControls } from "../../features/control.js";
import { action, attempt, download, fileAction } from "../../ui/actions.js";
import { Chart } from "../../ui/chart.js";
import { h, setText } from "../../ui/dom.js";
import { clamp, requireNumber } from "../../ui/format.js";
import { field, hint, numberInput, row, section } from "../../ui/parts.js";

const TOP = 4095;

/** @param {number} black @param {number} white @param {number} gamma */
function curve(black, white, gamma) {
  if (black === white || gamma <= 0) throw new Error("Black and white must differ, and gamma must be above 0.");
  const level = (/** @type {number} */ input) => clamp((input - black) / (white - black), 0, 1) ** gamma;
  return Array.from({ length: TOP + 1 }, (_, input) => Math.round(TOP * level(input)));
}

/** @param {CameraContext} camera */
export function lutTab(camera) {
  const lut = camera.draft("lut", { values: curve(0, TOP, 1), held: /** @type {number[] | null} */ (null) });
  const [chart, state] = [new Chart("Look-up table"), h("p", { class: "hint", role: "status" })];
  chart.className = "curve";

  function show() {
    const { values, held } = lut;
    chart.draw([{ values: held ?? [0], kind: "faint" }, { values }], TOP, ["0", "Input", String(TOP)]);
    if (!held) setText(state, "The camera's table has not been read. This curve is a draft.");
    else if (held.every((value, at) => value === values[at])) setText(state, "This is the camera's table.");
    else setText(state, "Not written yet. The grey curve is the camera's.");
  }

  async function read() {
    const { values } = await camera.request("GET", "lut");
    Object.assign(lut, { values, held: [...values] });
    show();
  }

  async function write() {
    const values = [...lut.values];
    await camera.request("PUT", "lut", { body: { values } });
    lut.held = values;
    show();
    return "The table is written.";
  }

  const shape = { Black: numberInput(0), White: numberInput(TOP), Gamma: numberInput(1) };
  function reshape() {
    const [black, white, gamma] = Object.entries(shape).map(([name, input]) => requireNumber(input.value, name));
    lut.values = curve(black, white, gamma);
    show();
  }
  const fields = Object.entries(shape).map(([name, input]) => field(name, input));
  drawByHand(chart, () => lut.values, show);
  show();
  return [
    section(
      "Look-up table",
      namedControls(camera.features, ["LUTEnable"]),
      chart,
      state,
      h("div", { class: "row", change: () => attempt(reshape) }, fields),
      hint("Set these three, or draw on the curve."),
      row(action("Read from camera", read), action("Write to camera", write, { kind: "primary" })),
      row(
        action("Save .csv", () => download(camera.path("lut?format=csv"), `${camera.id}-lut.csv`)),
        fileAction("Write a file…", ".csv,.json", (body) => camera.request("PUT", "lut", { body }).then(read)),
      ),
    ),
  ];
}

/** @param {Chart} chart @param {() => number[]} values @param {() => void} changed */
function drawByHand({ plot }, values, changed) {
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
    for (let x = Math.min(x0, x1); x <= Math.max(x0, x1); x++) {
      values()[x] = x0 === x1 ? y1 : Math.round(y0 + ((y1 - y0) * (x - x0)) / (x1 - x0));
    }
    last = [x1, y1];
    changed();
  });
}
