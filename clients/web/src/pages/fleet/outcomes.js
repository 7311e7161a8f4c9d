/** Sending an apply, and its answer or that of its dry run as a table of differences. */
/** @import { Value } from "../../client/index.js" */
/** @import { Problem } from "../../client/types.js" */
import { href } from "../../state/route.js";
import { client } from "../../state/service.js";
import { h } from "../../ui/dom.js";
import { advice, plain, words } from "../../ui/format.js";
import { badge, hint, table } from "../../ui/parts.js";
import { forPage } from "../../ui/wording.js";

/** @typedef {{outcome: string, changes: Record<string, {from: Value, to: Value}>, lacking: string[], warnings?: string[], error: Problem | null}} Outcome */
/** @typedef {{ok: boolean, cameras: Record<string, Outcome>}} Applied */
/** @typedef {{profile: string, version: number, atomic?: boolean, partial: boolean, dry_run?: boolean}} ApplyRequest */

/** @type {Record<string, string | undefined>} */
const TONES = { changed: "good", failed: "bad", in_doubt: "bad", rolled_back: "warn", skipped: "warn" };

/**
 * One that writes is always a job, so that the Jobs page has its outcome even if this answer is lost.
 * @param {ApplyRequest} request @param {string[]} ids @returns {Promise<Applied>}
 */
export function sendApply(request, ids) {
  const headers = request.dry_run ? undefined : { Prefer: "respond-async" };
  return client.request("POST", "v1/fleet/apply", { body: { ...request, select: { ids } }, headers });
}

/** @param {Applied["cameras"]} cameras */
export function outcomes(cameras) {
  const rows = Object.entries(cameras).flatMap(([id, { outcome, changes, lacking, warnings = [], error }]) => {
    const who = [h("a", { href: href("cameras", id) }, id), badge(words(outcome), TONES[outcome])];
    const lines = [
      ...Object.entries(changes).map(([name, { from, to }]) => [name, plain(from), h("strong", {}, plain(to))]),
      ...(lacking.length ? [[hint(`Lacks ${lacking.join(", ")}`), "", ""]] : []),
      ...warnings.map((warning) => [hint(forPage(warning)), "", ""]),
      ...(error ? [[h("span", "error", advice(error)), "", ""]] : []),
    ];
    return (lines.length ? lines : [["–", "", ""]]).map((line, at) => [...(at ? ["", ""] : who), ...line]);
  });
  return table("Differences", ["Camera", "Outcome", "Feature", "From", "To"], rows);
}
