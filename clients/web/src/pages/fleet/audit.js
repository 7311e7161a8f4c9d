/** Who changed what, and when. */
/** @import { Value } from "../../client/index.js" */
import { coalesced } from "../../state/coalesce.js";
import { fleet } from "../../state/fleet.js";
import { remember, remembered } from "../../state/route.js";
import { client } from "../../state/service.js";
import { action, attempt, download } from "../../ui/actions.js";
import { fill, h, view } from "../../ui/dom.js";
import { dateTime, plain, words } from "../../ui/format.js";
import { badge, empty, field, hint, row, select, table, textInput, unreachableHint } from "../../ui/parts.js";
import { forPage } from "../../ui/wording.js";

/**
 * @typedef {{time: string, who: string, via: string, camera: string | null, action: string, subject: string | null,
 *   old: Value | null, new: Value | null, outcome: string, detail: string | null}} Entry
 */

const HEADINGS = ["Time", "Who", "Camera", "Action", "Subject", "Change", "Outcome"];
const TYPING_MS = 400;
const LAST_DAY = "2999-12-31";

/** When a local day begins, or a later one. A year that is only half typed counts as no date. @param {string} day */
function midnight(day, daysLater = 0) {
  if (!/^[12]\d{3}-/.test(day)) return "";
  const moment = new Date(`${day}T00:00`);
  moment.setDate(moment.getDate() + daysLater);
  return moment.toISOString();
}

/** @param {Entry} entry */
function cells(entry) {
  const change = entry.old === null && entry.new === null ? "" : `${plain(entry.old)} → ${plain(entry.new)}`;
  const outcome = entry.outcome === "ok" ? "OK" : badge(words(entry.outcome), "bad");
  const time = h("time", {}, dateTime(entry.time));
  const detail = entry.detail && hint(forPage(entry.detail));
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
      camera: select([["", "All cameras"], ...cameras], remembered("camera")),
      search: textInput(remembered("search"), { type: "search", placeholder: "Who, feature, action…", maxlength: 100 }),
      from: textInput(remembered("from"), { type: "date", max: LAST_DAY }),
      to: textInput(remembered("to"), { type: "date", max: LAST_DAY }),
    };
    function query() {
      const { camera, search, from, to } = filters;
      const all = {
        camera: camera.value,
        search: search.value,
        since: midnight(from.value),
        until: midnight(to.value, 1),
      };
      return Object.fromEntries(Object.entries(all).filter(([, value]) => value));
    }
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
      else if (Object.keys(query()).length) fill(listing, gap, empty("No entry matches", "Change the filters."));
      else fill(listing, gap || empty("No entries", "Every change to a camera, a profile or a token is listed here."));
    }

    const older = action("Show older", () => load(next));
    older.hidden = true;
    const reload = coalesced(() => attempt(load), TYPING_MS);
    const fields = Object.entries(filters).map(([name, input]) => {
      input.addEventListener("input", () => {
        remember(name, input.value);
        reload();
      });
      return field(words(name), input);
    });
    const save = () => download(`v1/audit?${new URLSearchParams({ ...query(), format: "csv" })}`, "audit.csv");
    const tools = h("div", "row tools", action("Refresh", load), action("Save .csv", save));
    reload();
    return [h("div", "heading", h("h1", {}, "Audit trail"), tools), row(fields), listing, row(older)];
  });
}
