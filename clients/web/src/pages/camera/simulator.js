/** The world around a simulated camera. */
/** @import { CameraContext } from "./context.js" */
import { coalesced } from "../../state/coalesce.js";
import { attempt } from "../../ui/actions.js";
import { h, setText } from "../../ui/dom.js";
import { requireNumber } from "../../ui/format.js";
import { hint, numberInput, section, select } from "../../ui/parts.js";
import { sliderTrack } from "../../ui/slider.js";

/** @param {CameraContext} camera */
export function simulatorTab(camera) {
  /** @type {Record<string, unknown>} */
  let waiting = {};
  const send = coalesced(() => {
    const body = waiting;
    waiting = {};
    return attempt(() => camera.request("PATCH", "simulator", { body }));
  }, 50);
  /** @param {string} name @param {unknown} value */
  function change(name, value) {
    waiting[name] = value;
    send();
  }

  /** @param {string} label @param {HTMLElement[]} parts */
  const line = (label, ...parts) => h("label", "setting", h("span", {}, label), h("span", "editor", parts));

  /** @param {Record<string, any>} faults */
  function miswirings(faults) {
    /** @param {string} name @param {unknown} value */
    const set = (name, value) => change("faults", Object.assign({}, waiting.faults, { [name]: value }));
    /** @param {string} label @param {string} name */
    function toggle(label, name) {
      const box = h("input", { type: "checkbox", role: "switch", checked: faults[name] });
      box.addEventListener("change", () => set(name, box.checked));
      return line(label, box);
    }
    /** @param {string} label @param {string} name @param {(number | null)[]} values @param {string} first Its text. */
    function choice(label, name, values, first) {
      const offered = [...new Set([...values, faults[name]])].map(String);
      const options = offered.map((value, at) => [value, at ? value : first]);
      const list = select(options, String(faults[name]), { change: () => set(name, JSON.parse(list.value)) });
      return line(label, list);
    }
    return [
      choice("Grabber's taps", "grabber_taps", [0, 1, 2, 3, 4, 8], "The camera's"),
      toggle("Swapped taps", "swapped_taps"),
      toggle("Taps in zones", "tap_zones"),
      choice("Bits shifted up by", "bit_shift", [0, -4, -2, -1, 1, 2, 4], "None"),
      choice("Stuck bit", "stuck_bit", [null, ...Array(12).keys()], "None"),
      toggle("Stuck high", "stuck_high"),
      choice("On tap", "stuck_tap", [...Array(9).keys()], "Every tap"),
      choice("Extra pixels a line", "width_error", [0, -16, -1, 1, 16], "None"),
    ];
  }

  /** @param {Record<string, any>} now */
  function controls(now) {
    /** @param {string} label @param {string} name */
    function toggle(label, name) {
      const box = h("input", { type: "checkbox", role: "switch", checked: now[name] });
      box.addEventListener("change", () => change(name, box.checked));
      return line(label, box);
    }
    const light = h("input", { type: "range", min: 0, max: Math.max(4, now.light), step: 0.05, value: now.light });
    const level = h("span", { class: "level", "aria-hidden": "true" }, `× ${now.light.toFixed(2)}`);
    light.addEventListener("input", () => {
      setText(level, `× ${light.valueAsNumber.toFixed(2)}`);
      change("light", light.valueAsNumber);
    });
    const scenes = Object.entries({ moving: "Moving goods", white: "White target" });
    const scene = select(scenes, now.scene, { change: () => change("scene", scene.value) });
    const pulses = numberInput(now.cc1_hz);
    pulses.addEventListener("change", () => attempt(() => change("cc1_hz", requireNumber(pulses.value, "The rate"))));
    const rate = line("Pulses on CC1", h("span", "quantity", pulses, h("span", "unit", "Hz")));
    const wiring = [toggle("Power", "power"), toggle("Cable", "cable"), rate];
    return [
      section(
        "Scene",
        h("div", {}, line("Light", sliderTrack(light), level), line("In view", scene), toggle("Lens cap", "lens_cap")),
      ),
      section("Wiring", h("div", {}, wiring), hint("Pull the cable or cut the power, and watch the camera come back.")),
      section("Miswiring", h("div", {}, miswirings(now.faults)), hint("Check frames, on the Link tab, names each.")),
    ];
  }

  const holder = h("div", "stack");
  attempt(async () => holder.append(...controls(await camera.request("GET", "simulator"))));
  return [holder];
}
