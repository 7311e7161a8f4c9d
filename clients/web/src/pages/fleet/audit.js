/** Who changed what, and when. */
/** @import { Value } from "../../client/index.js" */
import { fleet } from "../../state/fleet.js";
import { remember, remembered } from "../../state/route.js";
import { client } from "../../state/service.js";
import { action, attempt, download } from "../../ui/actions.js";
import { fill, h, view } from "../../ui/dom.js";
import { dateTime, plain, words } from "../../ui/format.js";
import { badge, empty, hint, row, select, table, textInput, unreachableHint } from "../../ui/parts.js";

/**
 * @typedef {{time: string, who: string, via: string, camera: string | null, action: string, subject: string | null,
 *   old: Value | null, new: Value | null, outcome: string, detail: string | null}} Entry
 */

const HEADINGS = ["Time", "Who", "Camera", "Action", "Subject", "Change", "Outcome"];

/** @param {Entry} entry */
function cells(entry) {
  const change = entry.old === null && entry.new === null ? "" : `${plain(entry.old)} → ${plain(entry.new)}`;
  const outcome = entry.outcome === "ok" ? "OK" : badge(words(entry.outcome), "bad");
  const time = h("time", {}, dateTime(entry.time));
  const detail = entry.detail && hint(entry.detail);
  return [
    time,
    `${entry.who} (${entry.via})`,
    entry.camera,
    words(entry.action),
    entry.subject,
    [change, detail],
    outcome,
  ];
}

export function auditPage() {
  return view("page", () => {
    const listing = h("div", "stack");
    const cameras = [...new Set([...fleet.cameras.keys(), remembered("camera")])].filter(Boolean).map((id) => [id]);
    const filters = {
      camera: select([["", "All cameras"], ...cameras], remembered("camera"), { "aria-label": "Camera" }),
      who: textInput(remembered("who"), { placeholder: "Who", "aria-label": "Who", size: 10 }),
      subject: textInput(remembered("subject"), { placeholder: "Subject", "aria-label": "Subject", size: 12 }),
    };
    const query = () =>
      Object.fromEntries(Object.entries(filters).flatMap(([k, { value }]) => (value ? [[k, value]] : [])));
    /** @type {Entry[]} */
    let entries = [];
    /** @type {number | undefined} */
    let next;
    let requests = 0;

    /** @param {number} [before] */
    async function load(before) {
      const request = ++requests;
      const page = await client.request("GET", "v1/audit", { query: { ...query(), before } });
      if (request !== requests) return;
      entries = before ? [...entries, ...page.entries] : page.entries;
      next = page.next_before ?? undefined;
      older.hidden = !next;
      const gap = unreachableHint("entries", page.unreachable);
      if (entries.length) fill(listing, gap, h("div", "card", table("Audit trail", HEADINGS, entries.map(cells))));
      else fill(listing, gap || empty("No entries", "Every change to a camera, a profile or a token is listed here."));
    }

    const older = action("Show older", () => load(next));
    older.hidden = true;
    for (const [name, input] of Object.entries(filters)) {
      input.addEventListener("change", () => {
        remember(name, input.value);
        attempt(load);
      });
    }
    const save = () => download(`v1/audit?${new URLSearchParams({ ...query(), format: "csv" })}`, "audit.csv");
    const tools = h("div", "row tools", Object.values(filters), action("Refresh", load), action("Save .csv", save));
    attempt(load);
    return [h("div", "heading", h("h1", {}, "Audit trail"), tools), listing, row(older)];
  });
}
