/** The link's counters, the check of the picture path, and the link's last exchanges. */
/** @import { CameraContext } from "./context.js" */
import { fleet } from "../../state/fleet.js";
import { session } from "../../state/session.js";
import { action, attempt, confirmed, download } from "../../ui/actions.js";
import { fill, h, setText, track, whenDifferent } from "../../ui/dom.js";
import { dateTime, plain, words } from "../../ui/format.js";
import { checkField, code, facts, hint, row, section, table } from "../../ui/parts.js";
import { frameCheck } from "./frame-check.js";

const SHOWN = 100;

/** @typedef {{timestamp_ns: number, words: string, outcome: string, milliseconds: number, sent: string, received: string}} Exchange */

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function linkTab(camera, signal) {
  const counters = h("div");
  const count = whenDifferent((/** @type {Record<string, number | string | null | undefined>} */ figures) => {
    fill(counters, facts(Object.entries(figures).map(([name, value]) => [words(name), plain(value)])));
  });
  let isReleased = false;
  const handover = action("Release the link", async () => {
    const detail = "The service lets go of the port for another program, until you reclaim it.";
    if (isReleased) await camera.request("POST", "reclaim");
    else if (await confirmed("Release the link?", detail, "Release")) await camera.request("POST", "release");
  });
  track(fleet, signal, () => {
    const { link, stream } = camera.status ?? {};
    const frames = stream && {
      frames: stream.frames,
      frames_lost: stream.lost,
      buffers_rejected: stream.rejected,
      viewers: stream.local_viewers ? `${stream.viewers} (${stream.local_viewers} in shared memory)` : stream.viewers,
    };
    count({ ...link, ...frames });
    isReleased = camera.status?.state === "released";
    setText(handover, isReleased ? "Reclaim the link" : "Release the link");
  });
  const figures = section("Counters", counters, session.may("admin") && row(handover));
  return [figures, frameCheck(camera, signal), trace(camera)];
}

/** @param {CameraContext} camera */
function trace(camera) {
  const listing = h("div");
  const reads = h("input", { type: "checkbox", change: () => attempt(reload) });
  const bytes = h("input", { type: "checkbox", change: () => attempt(reload) });

  /** @param {Exchange} exchange */
  function cells(exchange) {
    const wire = bytes.checked ? [hint(code(`→ ${exchange.sent}`)), hint(code(`← ${exchange.received}`))] : [];
    const text = h("span", exchange.outcome === "ok" ? "" : "error", exchange.words);
    return [code(dateTime(exchange.timestamp_ns / 1e6).slice(11)), [text, ...wire], exchange.milliseconds.toFixed(1)];
  }

  /** @param {boolean} background @returns {Promise<Exchange[]>} */
  async function newest(background) {
    return (await camera.request("GET", "trace", { query: { background } })).exchanges.slice(-SHOWN).reverse();
  }

  async function reload() {
    // Routine reads fill their list within seconds, so the writes, failures and raw reads before them follow it.
    const recent = reads.checked ? await newest(true) : [];
    const since = recent.at(-1)?.timestamp_ns ?? Infinity;
    const exchanges = [...recent, ...(await newest(false)).filter((each) => each.timestamp_ns < since)];
    const none = !exchanges.length && hint("There has been no write, failure or raw read yet.");
    fill(listing, table("Trace", ["Time", "Exchange", "ms"], exchanges.map(cells)), none);
  }

  attempt(reload);
  const save = action("Save .json", () => download(camera.path("trace"), `${camera.id}-trace.json`));
  const tools = row(action("Refresh", reload), save, checkField("Routine reads", reads), checkField("Bytes", bytes));
  return section("Trace, newest first", tools, listing);
}
