/** Profiles: the list, the chosen one's editor, and applying it. */
/** @import { Profile } from "./profile-draft.js" */
import { fleet } from "../../state/fleet.js";
import { href } from "../../state/route.js";
import { client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action } from "../../ui/actions.js";
import { fill, h, view, whenDifferent } from "../../ui/dom.js";
import { counted } from "../../ui/format.js";
import { empty, field, hint, section, select, textInput } from "../../ui/parts.js";
import { applying } from "./apply.js";
import { keepCurrent } from "./keep-current.js";
import { Draft, profilePath, unsaved } from "./profile-draft.js";
import { profileEditor } from "./profile-editor.js";

// The service's own rule. It cannot answer for a name with a slash, which is another address to it.
const NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_ .-]{0,63}$/u;

/** @param {string} wanted */
export function profilesPage(wanted) {
  return view("page", (signal) => {
    const [list, detail] = [h("nav", { class: "menu", "aria-label": "Profiles" }), h("div", "stack")];
    /** @type {Map<string, Profile>} */
    let profiles = new Map();
    /** @type {Draft | undefined} */
    let draft;
    let chosen = wanted;

    const showList = whenDifferent((/** @type {string[][]} */ entries) => {
      const links = entries.map(([name, about]) =>
        h("a", { href: href("profiles", name), "aria-current": String(name === chosen) }, name, hint(about)),
      );
      fill(list, links);
    });

    const showDetail = whenDifferent((/** @type {[string, boolean]} */ [name, exists]) => {
      const profile = profiles.get(name);
      const its = exists ? (unsaved.get(name) ?? (profile && new Draft(profile))) : undefined;
      draft = its;
      if (its) {
        its.addEventListener("change", () => queueMicrotask(update), { signal });
        const parts = view("stack", (own) => [profileEditor(its, own), session.may("operator") && applying(its, own)]);
        fill(detail, parts);
      } else if (name) fill(detail, empty(`There is no profile named ${name}`, "Choose one from the list."));
      else fill(detail, empty("No profiles yet", "A profile is a set of values to apply to many cameras."));
    });

    function update() {
      const names = [...new Set([...profiles.keys(), ...unsaved.keys()])];
      chosen ||= names[0] ?? "";
      showList(names.map((name) => [name, summary(profiles.get(name), unsaved.has(name))]));
      showDetail([chosen, names.includes(chosen)]);
    }

    const trouble = keepCurrent(signal, ["profile", "assignment"], "v1/profiles", (answer) => {
      profiles = new Map(answer.profiles.map((/** @type {Profile} */ each) => [each.name, each]));
      update();
      draft?.follow(profiles.get(chosen));
    });
    const left = h("div", "stack", list, session.may("admin") && creating());
    return [h("div", "heading", h("h1", {}, "Profiles")), trouble, h("div", "master-detail", left, detail)];
  });
}

/** @param {Profile | undefined} profile @param {boolean} isEdited */
function summary(profile, isEdited) {
  const stored = profile ? `Version ${profile.version} · ${counted(profile.cameras.length, "camera")}` : "Deleted";
  return isEdited ? `${stored} · edits not saved` : stored;
}

function creating() {
  const name = textInput();
  const source = select([["", "Nothing"], ...[...fleet.cameras.keys()].map((id) => [id, `Camera ${id}`])]);
  async function create() {
    const chosen = name.value.trim();
    if (!chosen) throw new Error("Give the profile a name.");
    if (!NAME.test(chosen)) {
      throw new Error(
        "A profile's name is up to 64 letters, digits, spaces and . _ -, and begins with a letter or a digit.",
      );
    }
    const [path, headers] = [profilePath(chosen), { "If-Match": '"0"' }];
    if (source.value) await client.request("POST", `${path}/capture`, { body: { camera: source.value }, headers });
    else await client.request("PUT", path, { body: { features: {} }, headers });
    location.hash = `${href("profiles", chosen)}?new`;
  }
  const fields = [field("Name", name), field("Start from", source), action("Create", create)];
  return h("div", "card padded", section("New profile", fields));
}
