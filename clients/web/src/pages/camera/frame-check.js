/** The check of a camera's picture path, on its Link tab. */
/** @import { CameraContext } from "./context.js" */
import { fleet } from "../../state/fleet.js";
import { session } from "../../state/session.js";
import { action, confirmed } from "../../ui/actions.js";
import { fill, h, track, whenDifferent } from "../../ui/dom.js";
import { counted, dateTime, words } from "../../ui/format.js";
import { badge, hint, row, section } from "../../ui/parts.js";

/**
 * @typedef {object} FrameCheck
 * @property {boolean} ok
 * @property {"correct" | "size_and_rate_only" | "inconclusive" | "wrong"} verdict
 * @property {string} summary
 * @property {{kind: string, meaning: string, cure: string}[]} findings
 * @property {string[]} unchecked
 * @property {number} width
 * @property {number} height
 * @property {string} pixel_format
 * @property {number} taps
 * @property {number | null} expected_fps
 * @property {number | null} measured_fps
 * @property {number} lost
 * @property {number} revision
 */

const TONES = { correct: "good", size_and_rate_only: "", inconclusive: "warn", wrong: "bad" };
const WARNING =
  "The camera shows test patterns for some seconds. Clients get no frames meanwhile, and triggers are missed. " +
  "Its settings are then put back.";

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function frameCheck(camera, signal) {
  if (!camera.can("frames") || !session.may("operator")) return null;
  /** @type {{result: FrameCheck, at: number} | null} */
  let last = null;
  // Both are followed from the press on, since an event can overtake the result.
  let interrupted = false;
  let newestRevision = 0;

  const outcome = h("div", { class: "stack", role: "status", "aria-label": "Result of the check" });
  const show = whenDifferent((/** @type {typeof last | "outdated"} */ shown) => {
    if (shown === "outdated") fill(outcome, hint("The settings or the connection have changed. Check again."));
    else fill(outcome, shown ? report(shown.result, shown.at) : []);
  });
  function update() {
    interrupted ||= fleet.connection !== "connected";
    show(last && (interrupted || newestRevision > last.result.revision) ? "outdated" : last);
  }

  /** @param {Event} event */
  function hear(event) {
    const { detail } = /** @type {CustomEvent} */ (event);
    if (detail.type !== "snapshot" && detail.camera !== camera.id) return;
    if (detail.type === "features") newestRevision = detail.revision;
    else if (detail.type !== "stats") interrupted = true;
    else if (last?.result.ok && ["failed", "no_frames"].includes(detail.stream?.state)) interrupted = true;
  }
  for (const type of ["snapshot", "state", "features", "stats"]) fleet.addEventListener(type, hear, { signal });
  track(fleet, signal, update);

  const check = action("Check frames", async () => {
    if (!(await confirmed("Check the frames?", WARNING, "Check"))) return;
    [last, interrupted, newestRevision] = [null, false, 0];
    update();
    last = { result: await camera.request("POST", "check-frames"), at: Date.now() };
    update();
  });
  const about = hint("Proves the cable and the grabber's set-up with the camera's test patterns.");
  return section("Picture path", row(check, about), outcome);
}

/** @param {FrameCheck} result @param {number} at */
function report(result, at) {
  const { verdict, measured_fps: measured, expected_fps: expected } = result;
  const format = `${result.width} × ${result.height} ${result.pixel_format} on ${counted(result.taps, "tap")}`;
  const rate = measured === null ? "" : `, ${measured.toFixed(1)} of ${expected?.toFixed(1)} fps, ${result.lost} lost`;
  return [
    row(badge(words(verdict), TONES[verdict]), h("span", {}, result.summary)),
    ...result.findings.map(({ meaning, cure }) => h("p", {}, h("strong", {}, meaning), ` ${cure}`)),
    ...result.unchecked.map((sentence) => h("p", {}, sentence)),
    hint(`Checked at ${dateTime(at)}: ${format}${rate}.`),
  ];
}
