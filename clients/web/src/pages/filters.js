/** Narrowing the cameras by name, label, model and state. The choice is kept in the address. */
/** @import { Camera } from "../client/index.js" */
import { fleet } from "../state/fleet.js";
import { remember, remembered } from "../state/route.js";
import { h, track, whenDifferent } from "../ui/dom.js";
import { words } from "../ui/format.js";
import { setOptions, textInput } from "../ui/parts.js";

/** @type {Record<string, (camera: Camera) => string[]>} */
const FACETS = {
  label: (camera) => Object.entries(camera.labels).map(([key, value]) => `${key}=${value}`),
  model: (camera) => (camera.model ? [camera.model] : []),
  // An online camera also goes by what its tile says, such as Stopped or No frames.
  state: ({ state, stream }) => (state === "online" && stream ? [state, stream.state] : [state]),
};

/** @param {AbortSignal} signal @param {() => void} onChange */
export function cameraFilters(signal, onChange) {
  const search = textInput(remembered("name"), {
    type: "search",
    placeholder: "Name",
    "aria-label": "Search by name",
    size: 12,
  });
  search.addEventListener("input", () => {
    remember("name", search.value.trim());
    onChange();
  });
  const menus = Object.entries(FACETS).map(([facet, valuesOf]) => {
    const menu = h("select", { "aria-label": words(facet) });
    menu.addEventListener("change", () => {
      remember(facet, menu.value);
      onChange();
    });
    const offer = whenDifferent((/** @type {string[]} */ values) => {
      const options = values.map((value) => [value, facet === "state" ? words(value) : value]);
      setOptions(menu, [["", `All ${facet}s`], ...options], remembered(facet));
    });
    track(fleet, signal, () => {
      const values = [...[...fleet.cameras.values()].flatMap(valuesOf), remembered(facet)];
      offer([...new Set(values)].filter(Boolean).sort());
    });
    return menu;
  });
  return [search, ...menus];
}

export function filteredCameras() {
  const wanted = Object.keys(FACETS).map((facet) => [facet, remembered(facet)]);
  const name = remembered("name").toLowerCase();
  const fits = (/** @type {Camera} */ camera) =>
    camera.id.toLowerCase().includes(name) &&
    wanted.every(([facet, value]) => !value || FACETS[facet](camera).includes(value));
  return [...fleet.cameras.values()].filter(fits);
}

/** @param {Camera} camera */
export function labelsOf(camera) {
  return FACETS.label(camera).join(", ");
}
