/** Work that takes a while. */
/** @import { Job } from "../../client/index.js" */
import { client } from "../../state/service.js";
import { attempt } from "../../ui/actions.js";
import { runningJobs } from "../../ui/condition.js";
import { fill, h, view, whenDifferent } from "../../ui/dom.js";
import { advice, dateTime, words } from "../../ui/format.js";
import { badge, empty, hint, table, unreachableHint } from "../../ui/parts.js";
import { forPage } from "../../ui/wording.js";
import { keepCurrent } from "./keep-current.js";
import { outcomes } from "./outcomes.js";

const HEADINGS = ["Outcome", "Job", "Started", "Who", "Detail"];

export function jobsPage() {
  return view("page", (signal) => {
    const listing = h("div", "stack");
    const show = whenDifferent((/** @type {{ended: Job[], any: boolean, unreachable: string[]}} */ found) => {
      const gap = unreachableHint("jobs", found.unreachable);
      const rows = found.ended.map(cells);
      if (rows.length) fill(listing, gap, h("div", "card", table("Ended jobs", HEADINGS, rows)));
      else fill(listing, gap || (!found.any && empty("No jobs", "None has run since the service started.")));
    });
    /** @param {{jobs: Job[], unreachable: string[]}} answer */
    function take({ jobs, unreachable }) {
      const ended = jobs.filter((job) => job.state !== "running");
      ended.sort((one, other) => (other.started_at ?? "").localeCompare(one.started_at ?? ""));
      show({ ended, any: jobs.length > 0, unreachable });
    }
    const trouble = keepCurrent(signal, ["job"], "v1/jobs", take, 500);
    const about = hint("Applies from these pages, and any work that takes over two seconds");
    return [h("div", "heading", h("h1", {}, "Jobs"), about), trouble, runningJobs(signal, () => true), listing];
  });
}

/** @param {Job} job */
function cells(job) {
  const details = [job.error && advice(job.error), ...(job.warnings ?? []).map(forPage)];
  return [
    verdict(job),
    [job.dry_run ? "Dry run" : words(job.kind), hint(job.profile ? `Profile ${job.profile}` : (job.camera ?? "Fleet"))],
    job.started_at && h("time", {}, dateTime(job.started_at)),
    job.started_by,
    [details.filter(Boolean).join(" "), cameraOutcomes(job)],
  ];
}

/** A job that ran to its end may still have failed at what it was for. @param {Job} job */
function verdict({ state, ok, warnings, outcomes: counts = {} }) {
  if (state === "cancelled") return badge("Cancelled");
  if (state === "succeeded" && ok !== false)
    return warnings?.length ? badge("Warning", "warn") : badge("Succeeded", "good");
  const inPart = state === "succeeded" && (counts.changed || counts.unchanged || counts.would_change);
  return badge(inPart ? "Partly failed" : "Failed", "bad");
}

/** An apply's counts, which open to each camera's outcome. @param {Job} job */
function cameraOutcomes({ id, state, outcomes: counts = {} }) {
  const summary = Object.entries(counts).map(([outcome, count]) => `${count} ${words(outcome).toLowerCase()}`);
  if (state !== "succeeded" || !summary.length) return summary.length > 0 && hint(summary.join(", "));
  const body = h("div");
  const load = async () => fill(body, outcomes((await client.request("GET", `v1/jobs/${id}`)).result.cameras));
  const toggle = () => body.firstChild || attempt(load);
  return h("details", { toggle }, h("summary", {}, summary.join(", ")), body);
}
