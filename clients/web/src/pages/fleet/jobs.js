/** Work that takes a while. */
/** @import { Job } from "../../client/index.js" */
import { coalesced } from "../../state/coalesce.js";
import { fleet } from "../../state/fleet.js";
import { client } from "../../state/service.js";
import { runningJobs } from "../../ui/condition.js";
import { fill, h, view } from "../../ui/dom.js";
import { words } from "../../ui/format.js";
import { badge, code, empty, hint, table, unreachableHint } from "../../ui/parts.js";

const TONES = { running: "", succeeded: "good", failed: "bad", cancelled: "" };

export function jobsPage() {
  return view("page", (signal) => {
    const ended = h("div");
    /** @param {Job} job */
    function cells({ id, kind, camera, state, error }) {
      return [words(kind), camera ?? "Fleet", badge(words(state), TONES[state]), error?.detail, code(id)];
    }
    const reload = coalesced(async () => {
      /** @type {{jobs: Job[], unreachable: string[]}} */
      const { jobs, unreachable } = await client.request("GET", "v1/jobs");
      const gap = unreachableHint("jobs", unreachable);
      const rows = jobs.filter((job) => job.state !== "running").map(cells);
      const headings = ["Job", "Camera", "Outcome", "Detail", "Id"];
      if (rows.length) fill(ended, gap, h("div", "card", table("Ended jobs", headings, rows.reverse())));
      else fill(ended, gap || (!jobs.length && empty("No jobs", "None has run since the service started.")));
    }, 500);
    for (const type of ["snapshot", "job"]) fleet.addEventListener(type, reload, { signal });
    reload();
    const about = hint("Work that takes over two seconds");
    return [h("div", "heading", h("h1", {}, "Jobs"), about), runningJobs(signal, () => true), ended];
  });
}
