/** The answer to an apply, or to its dry run, as a table of differences. */
/** @import { Value } from "../../client/index.js" */
import { href } from "../../state/route.js";
import { h } from "../../ui/dom.js";
import { plain, words } from "../../ui/format.js";
import { badge, hint, table } from "../../ui/parts.js";

/** @typedef {{outcome: string, changes: Record<string, {from: Value, to: Value}>, lacking: string[], error: {detail: string} | null}} Outcome */

/** @type {Record<string, string | undefined>} */
const TONES = { changed: "good", failed: "bad", in_doubt: "bad", rolled_back: "warn", skipped: "warn" };

/** @param {{cameras: Record<string, Outcome>}} answer */
export function outcomes({ cameras }) {
  const rows = Object.entries(cameras).flatMap(([id, { outcome, changes, lacking, error }]) => {
    const who = [h("a", { href: href("cameras", id) }, id), badge(words(outcome), TONES[outcome])];
    const lines = [
      ...Object.entries(changes).map(([name, { from, to }]) => [name, plain(from), h("strong", {}, plain(to))]),
      ...(lacking.length ? [[hint(`Lacks ${lacking.join(", ")}`), "", ""]] : []),
      ...(error ? [[h("span", "error", error.detail), "", ""]] : []),
    ];
    return (lines.length ? lines : [["–", "", ""]]).map((line, at) => [...(at ? ["", ""] : who), ...line]);
  });
  return table("Differences", ["Camera", "Outcome", "Feature", "From", "To"], rows);
}
