/** Cameras that differ from their profile. */
/** @import { Value } from "../../client/index.js" */
import { fleet } from "../../state/fleet.js";
import { href } from "../../state/route.js";
import { session } from "../../state/session.js";
import { action } from "../../ui/actions.js";
import { fill, h, view, whenDifferent } from "../../ui/dom.js";
import { advice, counted, plain } from "../../ui/format.js";
import { empty, hint, row, table } from "../../ui/parts.js";
import { keepCurrent } from "./keep-current.js";
import { sendApply } from "./outcomes.js";

/** @typedef {Record<string, {expected: Value, actual: Value}>} Deviations */
/** @typedef {{profile: string, version: number}} Basis */
/** @typedef {{cameras: Record<string, Deviations>, unchecked: string[], checked: Record<string, Basis>}} Report */

export function driftPage() {
  return view("page", (signal) => {
    const listing = h("div", "stack");
    const show = whenDifferent((/** @type {[Report, string[]]} */ [{ cameras, checked }, all]) => {
      const others = all.filter((id) => !Object.hasOwn(checked, id));
      const unchecked = others.filter((id) => fleet.cameras.get(id)?.profile);
      const unassigned = others.filter((id) => !fleet.cameras.get(id)?.profile);
      const drifted = Object.keys(cameras).filter((id) => Object.hasOwn(checked, id));
      fill(
        listing,
        unchecked.length > 0 && h("p", "banner warn", `Cannot be checked at present: ${unchecked.join(", ")}.`),
        drifted.map((id) => card(id, cameras[id], checked[id])),
        !drifted.length && noDrift(all.length - others.length, all.length),
        unassigned.length > 0 && hint(`Not checked, as they have no profile: ${unassigned.join(", ")}.`),
      );
    });
    const trouble = keepCurrent(signal, ["drift", "state", "profile", "assignment"], "v1/fleet/drift", (report) =>
      show([report, [...fleet.cameras.keys()]]),
    );
    const about = hint("Settings that differ from the camera's profile");
    return [h("div", "heading", h("h1", {}, "Drift"), about), trouble, listing];
  });
}

/** @param {number} checked @param {number} all */
function noDrift(checked, all) {
  if (!checked) return empty("No camera was checked", "A camera is checked while it is online and has a profile.");
  if (checked === all) return empty("No drift", "Every camera agrees with its profile.");
  return empty(`No drift in ${checked} of ${counted(all, "camera")}`, "The others were not checked.");
}

/** @param {string} id @param {Deviations} deviations @param {Basis} basis */
function card(id, deviations, basis) {
  const rows = Object.entries(deviations).map(([name, { expected, actual }]) => {
    return [name, plain(expected), h("span", "attention", plain(actual))];
  });
  const fix = action("Put right", () => putRight(id, basis), { kind: "primary", label: `Put right ${id}` });
  const title = h(
    "div",
    "heading",
    h("h2", {}, h("a", { href: href("cameras", id) }, id)),
    hint("against ", h("a", { href: href("profiles", basis.profile) }, basis.profile), `, version ${basis.version}`),
    session.may("operator") && h("div", "tools", row(fix)),
  );
  return h("div", "card padded stack even", title, table(`Drift of ${id}`, ["Feature", "Profile", "Camera"], rows));
}

/** @param {string} id @param {Basis} basis The version that the card shows. */
async function putRight(id, basis) {
  // Drift leaves out what a camera lacks, so this does too.
  const { error, changes } = (await sendApply({ ...basis, partial: true }, [id])).cameras[id];
  if (error) throw new Error(`${id} was not put right. ${advice(error)}`);
  const moves = Object.entries(changes).map(([name, { from, to }]) => `${name} ${plain(from)} → ${plain(to)}`);
  return `${id} is put right${moves.length ? `: ${moves.join(", ")}` : ""}.`;
}
