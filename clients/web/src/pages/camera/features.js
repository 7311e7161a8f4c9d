/** Every feature, by category, with a search. */
/** @import { Feature } from "../../client/index.js" */
/** @import { CameraContext } from "./context.js" */
import { FeatureControl } from "../../features/control.js";
import { remember, remembered } from "../../state/route.js";
import { fill, h, track, whenDifferent } from "../../ui/dom.js";
import { checkField, empty, section, textInput } from "../../ui/parts.js";

/** Daily work comes first. Any other category follows in the camera's own order. */
const FIRST = ["Exposure", "Levels", "Image format", "Frame rate", "Trigger"];

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function featuresTab({ features }, signal) {
  const label = "Search features";
  const search = textInput(remembered("search"), { type: "search", placeholder: label, "aria-label": label });
  const list = h("div", "stack");
  const explain = h("input", { type: "checkbox", change: () => list.classList.toggle("explained") });
  const nothing = empty("No features to show", "None fits the search, or the camera has not been read yet.");
  /** @type {{element: HTMLElement, controls: {control: HTMLElement, text: string}[]}[]} */
  let groups = [];

  function filter() {
    const terms = search.value.toLowerCase().split(/\s+/);
    for (const { element, controls } of groups) {
      for (const { control, text } of controls) control.hidden = !terms.every((term) => text.includes(term));
      element.hidden = controls.every(({ control }) => control.hidden);
    }
    nothing.hidden = groups.some(({ element }) => !element.hidden);
  }

  const rebuild = whenDifferent(() => {
    const all = /** @type {Feature[]} */ (Object.values(features.all));
    groups = [...new Set([...FIRST, ...all.map((feature) => feature.category)])].map((category) => {
      const controls = all
        .filter((feature) => feature.category === category)
        .map((feature) => ({
          control: new FeatureControl(features, feature),
          text: `${feature.name} ${category} ${feature.description}`.toLowerCase(),
        }));
      return { controls, element: section(category, h("div", {}, ...controls.map(({ control }) => control))) };
    });
    fill(list, ...groups.map(({ element }) => element));
    filter();
  });

  search.addEventListener("input", () => {
    remember("search", search.value);
    filter();
  });
  track(features, signal, () => rebuild(Object.values(features.all).map((each) => [each?.name, each?.access])));
  return [h("div", "search", search, checkField("Explain", explain)), list, nothing];
}
