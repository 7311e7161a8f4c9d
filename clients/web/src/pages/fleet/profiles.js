/** Profiles: the list, the chosen one's editor, and applying it. */
/** @import { Profile } from "./profile-editor.js" */
import { fleet } from "../../state/fleet.js";
import { href } from "../../state/route.js";
import { client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action, attempt } from "../../ui/actions.js";
import { fill, h, view } from "../../ui/dom.js";
import { counted } from "../../ui/format.js";
import { empty, field, hint, section, select, textInput } from "../../ui/parts.js";
import { applying } from "./apply.js";
import { profileEditor, profilePath } from "./profile-editor.js";

/** @param {string} wanted */
export function profilesPage(wanted) {
  return view("page", () => {
    const [list, detail] = [h("nav", { class: "menu", "aria-label": "Profiles" }), h("div", "stack")];
    /** @type {Profile[]} */
    let profiles = [];
    const chosen = () => (wanted ? profiles.find((profile) => profile.name === wanted) : profiles[0]);

    async function reloadList() {
      ({ profiles } = await client.request("GET", "v1/profiles"));
      const links = profiles.map(({ name, version, cameras }) => {
        const about = hint(`Version ${version} · ${counted(cameras.length, "camera")}`);
        return h("a", { href: href("profiles", name), "aria-current": String(name === chosen()?.name) }, name, about);
      });
      fill(list, links);
    }

    async function reload() {
      await reloadList();
      const profile = chosen();
      if (profile)
        fill(
          detail,
          view("stack", (signal) => parts(profile, signal)),
        );
      else if (wanted) fill(detail, empty(`There is no profile named ${wanted}`, "Choose one from the list."));
      else fill(detail, empty("No profiles yet", "A profile is a set of values to apply to many cameras."));
    }

    /** @param {Profile} profile @param {AbortSignal} signal */
    function parts(profile, signal) {
      const editor = profileEditor(profile, reload);
      return [editor.element, session.may("operator") && applying(profile, editor.isEdited, reloadList, signal)];
    }

    attempt(reload);
    const left = h("div", "stack", list, session.may("admin") && creating(() => profiles));
    return [h("div", "heading", h("h1", {}, "Profiles")), h("div", "master-detail", left, detail)];
  });
}

/** @param {() => Profile[]} existing */
function creating(existing) {
  const name = textInput();
  const source = select([["", "Nothing"], ...[...fleet.cameras.keys()].map((id) => [id, `Camera ${id}`])]);
  async function create() {
    const chosen = name.value.trim();
    if (!chosen) throw new Error("Give the profile a name.");
    if (existing().some((profile) => profile.name === chosen)) throw new Error(`There is already a profile ${chosen}.`);
    if (source.value)
      await client.request("POST", `${profilePath(chosen)}/capture`, { body: { camera: source.value } });
    else await client.request("PUT", profilePath(chosen), { body: { features: {} } });
    location.hash = `${href("profiles", chosen)}?new`;
  }
  const fields = [field("Name", name), field("Start from", source), action("Create", create)];
  return h("div", "card padded", section("New profile", fields));
}
