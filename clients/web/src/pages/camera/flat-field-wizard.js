/** Dark, flat, look at the result, save. */
/** @import { Frame } from "../../client/index.js" */
/** @import { CameraContext } from "./context.js" */
import { fullScale, lineProfile } from "../../picture/pixels.js";
import { fleet } from "../../state/fleet.js";
import { client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action } from "../../ui/actions.js";
import { Chart } from "../../ui/chart.js";
import { fill, h, setText, track, whenDifferent } from "../../ui/dom.js";
import { advice, requireNumber } from "../../ui/format.js";
import { facts, field, hint, numberInput, row, select } from "../../ui/parts.js";

const STEPS = ["Dark", "Flat", "Save"];
const LOST =
  "This calibration may be gone: another user, a load or a power cut may have changed the working table. Start again.";

/** @typedef {{ok: boolean, warnings?: string[], status: {meaning: string, cure: string}[], flatness_before: number | null, flatness_after: number | null}} Calibration */
/** @typedef {{before: number[] | null, after: number[] | null, result: Calibration, banks: string[]}} Outcome */

/**
 * @param {CameraContext} camera @param {AbortSignal} signal
 * @param {(bank: string, ifVersion: string | undefined, warnings: string[]) => Promise<string | undefined>} save
 */
export function flatFieldWizard(camera, signal, save) {
  const progress = camera.draft("wizard", {
    step: 0,
    outcome: /** @type {Outcome | null} */ (null),
    /** Of the working table, as the last calibration left it. */
    version: /** @type {string | undefined} */ (undefined),
    warnings: /** @type {string[]} */ ([]),
    running: false,
    events: new EventTarget(),
  });
  const [wizard, error] = [h("div", "stack wizard"), h("p", { class: "error", role: "alert" })];

  /** By an event, since the tab may have been left and opened again while a step ran. @param {number} step */
  function goTo(step) {
    Object.assign(progress, { step, running: false });
    progress.events.dispatchEvent(new Event("step"));
  }

  /** @param {string} text @param {() => Promise<unknown>} work */
  function next(text, work) {
    async function run() {
      setText(error, "");
      progress.running = true;
      await work().catch((refusal) => setText(error, advice(refusal)));
      progress.running = false;
    }
    return action(text, run, { kind: "primary" });
  }

  /** @param {string} text @param {object} body */
  function simulate(text, body) {
    return camera.can("simulator") && action(text, () => camera.request("PATCH", "simulator", { body }));
  }

  /** @param {string} step @param {HTMLInputElement} target */
  async function calibrate(step, target) {
    const body = target.value.trim() ? { target: requireNumber(target.value, "The target") } : {};
    const ifVersion = progress.step > 0 ? progress.version : undefined;
    const answer = await camera.versioned("POST", `ffc/calibrate/${step}`, { body, ifVersion });
    /** @type {Calibration} */
    const result = answer.result;
    Object.assign(progress, { version: answer.version, warnings: result.warnings ?? [] });
    if (!result.ok) throw new Error(result.status.map(({ meaning, cure }) => `${meaning} ${cure}`).join(" "));
    return result;
  }

  function dark() {
    const target = numberInput("", { placeholder: 5 });
    const run = () => calibrate("dark", target).then(() => goTo(1));
    return [
      h("h3", { tabindex: -1 }, "Cover the lens"),
      hint("Set the exposure, gain and output mode first. Then let no light reach the sensor."),
      field("Dark target, 0 to 255", target),
      row(simulate("Cover the simulated lens", { lens_cap: true }), next("Calibrate dark", run)),
    ];
  }

  function flat() {
    const target = numberInput("", { placeholder: "auto" });
    async function run() {
      const before = await freshProfile(camera);
      const result = await calibrate("flat", target);
      /** @type {{banks: {name: string, writable: boolean}[]}} */
      const { banks } = await camera.request("GET", "ffc/banks");
      const names = banks.filter((bank) => bank.writable).map((bank) => bank.name);
      progress.outcome = { before, after: await freshProfile(camera), result, banks: names };
      goTo(2);
    }
    return [
      h("h3", { tabindex: -1 }, "Show a white target"),
      hint("Uncover the lens, and fill the line with an even white, a little out of focus and not saturated."),
      field("Target level, 0 to 255", target),
      row(simulate("Show simulated white", { lens_cap: false, scene: "white" }), next("Calibrate flat", run)),
    ];
  }

  function keep() {
    if (!progress.outcome) return [];
    const bank = select(progress.outcome.banks.map((name) => [name]));
    const run = () => save(bank.value, progress.version, progress.warnings).then((saved) => saved && goTo(3));
    return [
      h("h3", { tabindex: -1 }, "Check and save"),
      ...comparison(progress.outcome),
      session.may("admin")
        ? row(field("Bank", bank), next(progress.warnings.length ? "Save anyway" : "Save to bank", run))
        : hint("The correction is in use. An admin can save it to a bank, to keep it over a power cut."),
    ];
  }

  function done() {
    return [
      h("h3", { tabindex: -1 }, "Calibrated and saved"),
      ...(progress.outcome ? comparison(progress.outcome) : []),
    ];
  }

  /** A running step makes new versions itself, and the service refuses it if the table has changed before. */
  function isLost() {
    return progress.step > 0 && !progress.running && progress.version !== camera.version("ffc");
  }

  function show() {
    const steps = STEPS.map((name, at) => {
      return h("li", { class: at < progress.step ? "done" : "", "aria-current": at === progress.step && "step" }, name);
    });
    const mayRepeat = progress.step === 2 && !isLost();
    const again =
      progress.step > 0 &&
      row(
        mayRepeat && action("Repeat flat", () => goTo(1)),
        action("Start again", () => goTo(0)),
      );
    setText(error, "");
    const warnings = isLost() ? [LOST] : progress.step > 0 ? progress.warnings : [];
    const banners = warnings.map((text) => h("p", { class: "banner warn", role: "alert" }, text));
    const content = !isLost() && [dark, flat, keep, done][progress.step]();
    fill(wizard, h("ol", "steps", steps), banners, content, error, again);
  }

  const showIfChanged = whenDifferent(show);
  function update() {
    // One that has been saved is not lost, but it is no longer news.
    if (isLost() && progress.step === STEPS.length) progress.step = 0;
    showIfChanged([progress.step, isLost()]);
  }
  function stepped() {
    update();
    wizard.querySelector("h3")?.focus();
  }
  progress.events.addEventListener("step", stepped, { signal });
  track(fleet, signal, update);
  return wizard;
}

/** @param {Outcome} outcome */
function comparison({ before, after, result }) {
  if (!before || !after) return [hint("There were no frames, so the result could not be measured.")];
  const chart = new Chart("Line profile before and after");
  const axis = ["0", "Grey: before. Blue: after.", String(after.length - 1)];
  chart.draw([{ values: before, kind: "faint" }, { values: after }], 1, axis);
  const spread = facts([
    ["Spread before", `${result.flatness_before?.toFixed(1)} %`],
    ["Spread after", `${result.flatness_after?.toFixed(1)} %`],
  ]);
  return [chart, spread];
}

/** The profile of a frame that is exposed from now on, as parts of full scale. @param {CameraContext} camera */
async function freshProfile(camera) {
  if (!camera.status?.stream || ["stopped", "failed"].includes(camera.status.stream.state)) return null;
  const response = await client.fetch("GET", camera.path("snapshot.npy?fresh=true")).catch(() => null);
  if (!response) return null;
  const frame = parseNpy(await response.arrayBuffer(), response.headers.get("x-frame-pixel-format") ?? "");
  return Array.from(lineProfile(frame), (level) => level / fullScale(frame));
}

/** @param {ArrayBuffer} file @param {string} pixelFormat @returns {Pick<Frame, "data" | "width" | "height" | "bits">} */
function parseNpy(file, pixelFormat) {
  const start = 10 + new DataView(file).getUint16(8, true);
  const [, height, width] = new TextDecoder().decode(file.slice(10, start)).match(/\((\d+), (\d+)\)/) ?? [];
  const bits = Number(pixelFormat.replace(/\D/g, ""));
  const data = bits > 8 ? new Uint16Array(file, start) : new Uint8Array(file, start);
  return { data, bits, width: Number(width), height: Number(height) };
}
