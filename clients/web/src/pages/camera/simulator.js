/** The world around a simulated camera. */
/** @import { CameraContext } from "./context.js" */
import { coalesced } from "../../state/coalesce.js";
import { fleet } from "../../state/fleet.js";
import { attempt } from "../../ui/actions.js";
import { h, setText, track, whenDifferent } from "../../ui/dom.js";
import { requireNumber } from "../../ui/format.js";
import { hint, numberInput, section, select, setOptions } from "../../ui/parts.js";
import { sliderTrack } from "../../ui/slider.js";

/** @typedef {Record<string, any>} Controls The simulator's, with its faults among them. */

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function simulatorTab(camera, signal) {
  /** @type {((now: Controls) => void)[]} Controls are updated in place, since one may be in the user's hand. */
  const updates = [];
  /** @type {Controls | null} */
  let waiting = null;
  const holder = h("div", { class: "stack", hidden: true });

  /** Send the changes that wait, if any, and show how everything stands. */
  async function exchange() {
    const body = waiting;
    waiting = null;
    if (body) await attempt(() => camera.request("PATCH", "simulator", { body }));
    const { faults, ...rest } = await camera.request("GET", "simulator");
    if (waiting) return;
    for (const update of updates) update({ ...rest, ...faults });
    holder.hidden = false;
  }
  const sync = coalesced(() => attempt(exchange), 50);

  /** @param {string} name @param {unknown} value */
  function change(name, value) {
    waiting = { ...waiting, [name]: value };
    sync();
  }
  /** @param {string} name @param {unknown} value */
  const miswire = (name, value) => change("faults", { ...waiting?.faults, [name]: value });

  /** @param {string} label @param {HTMLElement[]} parts */
  const line = (label, ...parts) => h("label", "setting", h("span", {}, label), h("span", "editor", parts));

  /** @param {string} label @param {string} name */
  function toggle(label, name, set = change) {
    const box = h("input", { type: "checkbox", role: "switch" });
    box.addEventListener("change", () => set(name, box.checked));
    updates.push((now) => Object.assign(box, { checked: now[name] }));
    return line(label, box);
  }

  /** @param {string} label @param {string} name @param {(number | null)[]} values @param {string} first Its text. */
  function fault(label, name, values, first) {
    const list = select([], "", { change: () => miswire(name, JSON.parse(list.value)) });
    updates.push((now) => {
      if (list.value === String(now[name])) return;
      const offered = [...new Set([...values, now[name]])].map(String);
      const options = offered.map((value, at) => [value, at ? value : first]);
      setOptions(list, options, String(now[name]));
    });
    return line(label, list);
  }

  function light() {
    const slider = h("input", { type: "range", min: 0, max: 4, step: 0.05 });
    const level = h("span", { class: "level", "aria-hidden": "true" });
    slider.addEventListener("input", () => {
      setText(level, `× ${slider.valueAsNumber.toFixed(2)}`);
      change("light", slider.valueAsNumber);
    });
    updates.push((now) => {
      Object.assign(slider, { max: Math.max(Number(slider.max), now.light), value: now.light });
      setText(level, `× ${now.light.toFixed(2)}`);
    });
    return line("Light", sliderTrack(slider), level);
  }

  function scene() {
    const scenes = Object.entries({ moving: "Moving goods", white: "White target" });
    const list = select(scenes, "", { change: () => change("scene", list.value) });
    updates.push((now) => Object.assign(list, { value: now.scene }));
    return line("In view", list);
  }

  function pulses() {
    const rate = numberInput();
    rate.addEventListener("change", () => {
      rate.defaultValue = rate.value;
      attempt(() => change("cc1_hz", requireNumber(rate.value, "The rate"))).then(sync);
    });
    updates.push((now) => {
      const isBeingTyped = rate === document.activeElement && rate.value !== rate.defaultValue;
      if (!isBeingTyped) Object.assign(rate, { value: now.cc1_hz, defaultValue: now.cc1_hz });
    });
    return line("Pulses on CC1", h("span", "quantity", rate, h("span", "unit", "Hz")));
  }

  const wiring = [toggle("Power", "power"), toggle("Cable", "cable"), pulses()];
  const miswiring = [
    fault("Grabber's taps", "grabber_taps", [0, 1, 2, 3, 4, 8], "The camera's"),
    toggle("Swapped taps", "swapped_taps", miswire),
    toggle("Taps in zones", "tap_zones", miswire),
    fault("Bits shifted up by", "bit_shift", [0, -4, -2, -1, 1, 2, 4], "None"),
    fault("Stuck bit", "stuck_bit", [null, ...Array(12).keys()], "None"),
    toggle("Stuck high", "stuck_high", miswire),
    fault("On tap", "stuck_tap", [...Array(9).keys()], "Every tap"),
    fault("Extra pixels a line", "width_error", [0, -16, -1, 1, 16], "None"),
  ];
  holder.append(
    section("Scene", h("div", {}, light(), scene(), toggle("Lens cap", "lens_cap"))),
    section("Wiring", h("div", {}, wiring), hint("Pull the cable or cut the power, and watch the camera come back.")),
    section("Miswiring", h("div", {}, miswiring), hint("Check frames, on the Link tab, names each.")),
  );
  const follow = whenDifferent(sync);
  track(fleet, signal, () => follow(camera.version("simulator")));
  return [holder];
}
