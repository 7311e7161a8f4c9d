/** One feature's control, built from its description alone. */
/** @import { Feature, Value } from "../client/index.js" */
/** @import { Features } from "../state/features.js" */
import { session } from "../state/session.js";
import { mindingUnsaved, notices, notifyIfUnseen } from "../ui/actions.js";
import { fill, h, setText, track, View, view, whenDifferent } from "../ui/dom.js";
import { advice, plain, withUnit } from "../ui/format.js";
import { editorFor } from "./editors.js";

let made = 0;

export class FeatureControl extends View {
  #features;
  #name;
  #editor;
  #note = h("p", { class: "note", id: `note-${++made}`, "aria-live": "polite" });
  #writing = false;
  /** @type {Value | undefined} The one value that waits for the write in progress. A newer one takes its place. */
  #waiting;
  /** @type {{about: string, text: string, failed: boolean} | null} How our last write ended. */
  #outcome = null;
  /** @type {Value | null} The camera's value before the present edit began. */
  #beforeEdit = null;

  /** @param {Features} features @param {Feature} feature */
  constructor(features, feature) {
    super();
    this.#features = features;
    this.#name = feature.name;
    this.dataset.name = feature.name;
    this.#editor = editorFor(feature, session.may(feature.flash ? "admin" : "operator"), {
      write: (value) => this.#write(value),
      refuse: (why) => this.#conclude(why, true),
      revert: () => this.#conclude("", false),
    });
    const { input, parts } = this.#editor;
    input.id = `feature-${made}`;
    input.setAttribute("aria-describedby", this.#note.id);
    const label = h("label", { for: input.id, title: feature.description }, breakable(feature.name));
    this.append(label, h("div", "editor", parts), h("p", "about", feature.description), this.#note);
    track(features, this.signal, () => this.#show());
    features.addEventListener("recovered", () => this.#outcome?.failed && this.#conclude("", false), {
      signal: this.signal,
    });
  }

  /** @param {Value} value */
  async #write(value) {
    this.#waiting = value;
    if (this.#writing) return;
    this.#writing = true;
    notices.replaceChildren();
    let [asked, refusal] = [value, ""];
    while (this.#waiting !== undefined) {
      [asked, refusal, this.#waiting] = [this.#waiting, "", undefined];
      try {
        await mindingUnsaved((query) => this.#features.change({ [this.#name]: asked }, query));
      } catch (error) {
        refusal = advice(error);
      }
    }
    this.#writing = false;
    const { value: took = null, unit = null } = this.#features.all[this.#name] ?? {};
    const rounded = plain(took) === plain(asked) ? "" : `The camera took ${withUnit(took, unit)}.`;
    this.#conclude(refusal || rounded, !!refusal);
  }

  /** @param {string} text @param {boolean} failed */
  #conclude(text, failed) {
    this.#outcome = { about: this.#facts(), text, failed };
    this.#show();
    if (failed) notifyIfUnseen(this, `${this.#name}: ${text}`);
  }

  /** What is said of a write holds only while these do. */
  #facts() {
    const { value, min, max, choices, available } = this.#features.all[this.#name] ?? {};
    return JSON.stringify([value, min, max, choices, available]);
  }

  #show() {
    const feature = this.#features.all[this.#name];
    if (!feature || this.#writing) return;
    if (this.#outcome?.about !== this.#facts()) this.#outcome = null;
    const failed = !!this.#outcome?.failed;
    this.#editor.show(feature, !!this.#outcome && !failed);
    if (!this.#editor.isBeingEdited?.()) this.#beforeEdit = feature.value;
    const overtaken = this.#beforeEdit !== feature.value;
    const meanwhile = overtaken && `Changed elsewhere to ${withUnit(feature.value, feature.unit)}.`;
    setText(this.#note, meanwhile || this.#outcome?.text || feature.reason || "");
    this.#note.classList.toggle("error", failed && !overtaken);
    this.#editor.input.setAttribute("aria-invalid", String(failed));
    // A stale feature stays open: a camera that waits for sync is brought back by a write.
    for (const input of this.querySelectorAll("input, select")) input.toggleAttribute("disabled", !feature.available);
  }
}
customElements.define("cam-feature", FeatureControl);

/** The controls of whichever features `choose` picks. @param {Features} features @param {(all: Feature[]) => Feature[]} choose */
export function featureControls(features, choose) {
  return view("features", (signal) => {
    const list = h("div");
    const chosen = () => choose(/** @type {Feature[]} */ (Object.values(features.all)));
    const rebuild = whenDifferent(() => fill(list, ...chosen().map((each) => new FeatureControl(features, each))));
    track(features, signal, () => rebuild(chosen().map(({ name, access, type }) => [name, access, type])));
    return [list];
  });
}

/** The controls of those of these features that the camera has. @param {Features} features @param {string[]} names */
export function namedControls(features, names) {
  return featureControls(features, (all) => names.flatMap((name) => all.filter((each) => each.name === name)));
}

/** A long name may wrap between its words. @param {string} name */
function breakable(name) {
  return name.split(/(?=[A-Z][a-z])/).flatMap((word) => [word, h("wbr")]);
}
