/** Cameras that differ from their profile. */
/** @import { Value } from "../../client/index.js" */
import { coalesced } from "../../state/coalesce.js";
import { fleet } from "../../state/fleet.js";
import { href } from "../../state/route.js";
import { client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action } from "../../ui/actions.js";
import { fill, h, view } from "../../ui/dom.js";
import { plain } from "../../ui/format.js";
import { empty, hint, row, table } from "../../ui/parts.js";
import { outcomes } from "./outcomes.js";

/** @typedef {Record<string, {expected: Value, actual: Value}>} Deviations */

export function driftPage() {
  return view("page", (signal) => {
    const [listing, report] = [h("div", "stack"), h("div", { "aria-live": "polite" })];

    /** @param {string} id */
    async function putRight(id) {
      const { profile } = await client.request("GET", `v1/cameras/${encodeURIComponent(id)}`);
      // Drift leaves out what a camera lacks, so this does too.
      const body = { profile, select: { ids: [id] }, partial: true };
      const result = await client.request("POST", "v1/fleet/apply", { body });
      fill(report, h("div", "card padded stack", h("h2", {}, "Last correction"), outcomes(result)));
    }

    /** @param {[string, Deviations]} entry */
    function card([id, deviations]) {
      const profile = fleet.cameras.get(id)?.profile;
      const rows = Object.entries(deviations).map(([name, { expected, actual }]) => {
        return [name, plain(expected), h("span", "attention", plain(actual))];
      });
      const fix = action("Put right", () => putRight(id), { kind: "primary", label: `Put right ${id}` });
      const title = h(
        "div",
        "heading",
        h("h2", {}, h("a", { href: href("cameras", id) }, id)),
        profile && hint("against ", h("a", { href: href("profiles", profile) }, profile)),
        session.may("operator") && h("div", "tools", row(fix)),
      );
      return h("div", "card padded stack even", title, table(`Drift of ${id}`, ["Feature", "Profile", "Camera"], rows));
    }

    const reload = coalesced(async () => {
      /** @type {{cameras: Record<string, Deviations>, unchecked: string[]}} */
      const { cameras, unchecked } = await client.request("GET", "v1/fleet/drift");
      const cards = Object.entries(cameras).map(card);
      fill(
        listing,
        unchecked.length > 0 && h("p", "banner warn", `Cannot be checked at present: ${unchecked.join(", ")}.`),
        cards.length ? cards : empty("No drift", "Every camera that was checked agrees with its profile."),
      );
    });
    for (const type of ["snapshot", "drift", "state"]) fleet.addEventListener(type, reload, { signal });
    reload();
    const about = hint("Settings that differ from the camera's profile");
    return [h("div", "heading", h("h1", {}, "Drift"), about), listing, report];
  });
}
