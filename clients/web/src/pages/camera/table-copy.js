/** The page's copy of a table of the camera's. It is unread, current, a draft, or out of date, and says which. */
/** @import { CameraContext } from "./context.js" */
import { fleet } from "../../state/fleet.js";
import { confirmed } from "../../ui/actions.js";
import { h, setText, track } from "../../ui/dom.js";

const [PLAIN, WARN] = ["banner plain", "banner warn"];

/**
 * @template T
 * @typedef {object} Kind
 * @property {string} name As among the camera's `versions`.
 * @property {string} key The field of the JSON body that holds the content.
 * @property {string} noun What the page calls it.
 * @property {T} first What is shown until it has been read.
 * @property {(draft: T, old: T, fresh: T) => T} [merge] Carries a draft's changes over to a newer table.
 */

/** Reading a table occupies the camera, so it is left to the user. Fires `change`. @template T */
export class TableCopy extends EventTarget {
  /** @type {T | null} The camera's, as last read or written. */
  held = null;
  /** @type {string | undefined} */
  #version;
  #writing = false;
  #camera;
  #kind;
  #path;

  /** The same copy at each visit to its tab. @template T @param {CameraContext} camera @param {Kind<T>} kind */
  static of(camera, kind) {
    return camera.draft(kind.name, new TableCopy(camera, kind));
  }

  /** @param {CameraContext} camera @param {Kind<T>} kind */
  constructor(camera, kind) {
    super();
    this.#camera = camera;
    this.#kind = kind;
    this.#path = kind.name.replace("_", "-");
    /** What the page shows. It is replaced by `edit`, never changed. */
    this.content = kind.first;
  }

  get isEdited() {
    return JSON.stringify(this.content) !== JSON.stringify(this.held ?? this.#kind.first);
  }

  get isOutOfDate() {
    return !!this.held && !(this.#camera.reachable && this.#version === this.#camera.version(this.#kind.name));
  }

  /** @param {T} content */
  edit(content) {
    this.content = content;
    this.dispatchEvent(new Event("change"));
  }

  async read() {
    const merge = this.isOutOfDate && this.#kind.merge;
    if (merge || (await this.#mayDiscard())) await this.#fetch(merge);
  }

  async write() {
    const { content } = this;
    const written = await this.#put({ [this.#kind.key]: content });
    if (!written) return;
    [this.held, this.#version] = [content, written.version];
    this.edit(this.content);
    return `The ${this.#kind.noun} is written.`;
  }

  /** @param {File} file */
  async writeFile(file) {
    if (!((await this.#mayDiscard()) && (await this.#put(file)))) return;
    await this.#fetch();
    return "The file is written.";
  }

  /** The line that says what the copy is. @param {AbortSignal} signal */
  status(signal) {
    const line = h("p", { role: "status" });
    const show = () => {
      const [text, style] = this.#describe();
      line.className = style;
      setText(line, text);
    };
    track(this, signal, show);
    track(fleet, signal, show);
    return line;
  }

  #describe() {
    const { noun, merge } = this.#kind;
    if (this.#writing) return [`Writing the ${noun}…`, PLAIN];
    if (this.isOutOfDate) {
      const cure = merge && this.isEdited ? "Read it again, which keeps your changes." : "Read it again.";
      return [`Out of date: another user, a load or a power cut may have changed the camera's ${noun}. ${cure}`, WARN];
    }
    if (this.isEdited) return [`A draft: this ${noun} is not written yet.`, WARN];
    return [this.held ? `This is the camera's ${noun}.` : `The camera's ${noun} has not been read.`, PLAIN];
  }

  async #mayDiscard() {
    const detail = `Your changes to the ${this.#kind.noun} have not been written to the camera.`;
    return !this.isEdited || confirmed("Discard the draft?", detail, "Discard");
  }

  /** @param {Kind<T>["merge"] | false} [merge] */
  async #fetch(merge) {
    const before = this.content;
    const { result, version } = await this.#camera.versioned("GET", this.#path);
    const [old, fresh] = [this.held, result[this.#kind.key]];
    [this.held, this.#version] = [fresh, version];
    if (merge && old) this.edit(merge(this.content, old, fresh));
    // An edit that was made during the reading stays, as a draft.
    else this.edit(this.content === before ? fresh : this.content);
  }

  /** Null if the user thinks better of it. @param {unknown} body */
  async #put(body) {
    const { name, noun } = this.#kind;
    const ifVersion = this.#camera.version(name);
    if (this.held && ifVersion !== this.#version) {
      const detail = "It may have changed since this page read it, and such changes would be lost.";
      if (!(await confirmed(`Write over the camera's ${noun}?`, detail, "Write over it"))) return null;
    }
    this.#writing = true;
    this.edit(this.content);
    try {
      return await this.#camera.versioned("PUT", this.#path, { body, ifVersion });
    } finally {
      this.#writing = false;
      this.edit(this.content);
    }
  }
}
