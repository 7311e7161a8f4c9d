/** A camera's condition in a word or two, and the progress of its jobs. */
/** @import { Camera, Job } from "../client/index.js" */
/** @import { Child } from "./dom.js" */
import { fleet } from "../state/fleet.js";
import { client } from "../state/service.js";
import { session } from "../state/session.js";
import { action } from "./actions.js";
import { fill, h, setText, track, whenDifferent } from "./dom.js";
import { words } from "./format.js";
import { forPage } from "./wording.js";

/** @type {Record<string, string | undefined>} */
const TONES = { offline: "bad", mismatch: "bad", failed: "bad", no_frames: "bad", waiting_for_sync: "warn" };

/** @param {Camera | undefined} camera */
export function conditionOf(camera) {
  if (!camera || fleet.connection !== "connected") return { text: "Unknown", tone: "", reason: "" };
  const stream = camera.state === "online" && camera.stream?.state !== "streaming" ? camera.stream : null;
  const { state, reason } = stream ?? camera;
  const warning = state === "online" ? camera.stream?.reason : null;
  const tone = state === "online" ? (warning ? "warn" : "good") : (TONES[state] ?? "");
  return { text: words(state), tone, reason: forPage(reason ?? warning ?? "") };
}

/** @param {HTMLElement} badge @param {Camera | undefined} camera */
export function showCondition(badge, camera) {
  const { text, tone } = conditionOf(camera);
  badge.className = `badge ${tone}`;
  setText(badge, text);
}

/** @param {AbortSignal} signal */
export function connectionBanner(signal) {
  const banner = h("div", { class: "banner bad", role: "alert" });
  const text = "No connection to the service. Nothing here is current. Reconnecting…";
  track(fleet, signal, () => setText(banner, fleet.connection === "lost" ? text : ""));
  return banner;
}

/** Shown while there is a text. @param {AbortSignal} signal @param {Child} button @param {() => string} text */
export function troubleBanner(signal, button, text) {
  const lines = h("p", { tabindex: 0 });
  const banner = h("div", "banner warn trouble", lines, button);
  track(fleet, signal, () => {
    setText(lines, text());
    banner.hidden = !lines.textContent;
  });
  return banner;
}

/** The running jobs that fit, each with its progress and a way to cancel it. @param {AbortSignal} signal @param {(job: Job) => boolean} fits */
export function runningJobs(signal, fits) {
  const list = h("div", "jobs");
  /** @type {Map<string, ReturnType<typeof jobLine>>} */
  let lines = new Map();
  const rebuild = whenDifferent((/** @type {string[]} */ ids) => {
    lines = new Map(ids.map((id) => [id, jobLine(/** @type {Job} */ (fleet.jobs.get(id)))]));
    fill(list, ...[...lines.values()].map((line) => line.element));
  });
  track(fleet, signal, () => {
    const jobs = [...fleet.jobs.values()].filter(fits);
    rebuild(jobs.map((job) => job.id));
    for (const job of jobs) lines.get(job.id)?.show(job);
  });
  return list;
}

/** @param {Job} job */
function jobLine({ id, kind, camera }) {
  const bar = h("progress", { "aria-label": words(kind) });
  const doing = h("span", "hint");
  const cancel = session.may("operator") && action("Cancel", () => client.request("DELETE", `v1/jobs/${id}`));
  return {
    element: h("div", "job", h("strong", {}, words(kind)), camera && h("span", {}, camera), bar, doing, cancel),
    show(/** @type {Job} */ job) {
      bar.value = job.progress;
      setText(doing, `${Math.round(100 * job.progress)} %, ${job.doing}`);
    },
  };
}
