/** A camera's picture. It takes frames only while it can be seen, and says so plainly when it is not live. */
/** @import { Frame, FrameOptions } from "../client/index.js" */
import { fleet } from "../state/fleet.js";
import { client } from "../state/service.js";
import { conditionOf } from "../ui/condition.js";
import { every, h, setText, View } from "../ui/dom.js";
import { age } from "../ui/format.js";

const LIVE_MS = 2000;
const SETTLE_MS = 150;

/** @abstract */
export class LivePicture extends View {
  canvas = h("canvas", { role: "img" });
  #headline = h("strong");
  #why = h("span");
  #onScreen = false;
  #feed = new AbortController();
  #asked = "";
  #settleTimer = 0;
  /** @type {number | undefined} When the frame on show was taken. The wall clock runs on while a laptop sleeps. */
  #takenAt;

  /** @param {string} camera */
  constructor(camera) {
    super();
    this.camera = camera;
    this.className = "picture";
    this.canvas.setAttribute("aria-label", `Picture from ${camera}`);
    this.append(this.canvas, h("div", "not-live", h("div", {}, this.#headline, this.#why)));
    const { signal } = this;
    const seen = new IntersectionObserver((entries) => {
      this.#onScreen = entries[entries.length - 1].isIntersecting;
      this.#tune();
    });
    const sized = new ResizeObserver(() => this.resized());
    seen.observe(this);
    sized.observe(this);
    signal.addEventListener("abort", () => {
      seen.disconnect();
      sized.disconnect();
      this.#feed.abort();
    });
    document.addEventListener("visibilitychange", () => this.#tune(), { signal });
    fleet.addEventListener("change", () => this.#settleTimer || this.#tune(), { signal });
    every(250, signal, () => this.#mark());
    this.#mark();
  }

  /** What to ask of the service. @abstract @returns {FrameOptions} */
  wanted() {
    return {};
  }

  /** @abstract @param {Frame} _frame @returns {Promise<void> | void} */
  show(_frame) {}

  resized() {
    this.retune();
  }

  /** Ask for what is now wanted, once a resize or a drag has come to rest. */
  retune() {
    clearTimeout(this.#settleTimer);
    this.#settleTimer = setTimeout(() => {
      this.#settleTimer = 0;
      this.#tune();
    }, SETTLE_MS);
  }

  #tune() {
    this.#mark();
    // A socket can die in silence, so it is opened afresh whenever the events' socket was.
    const possible = fleet.connection === "connected" && fleet.cameras.get(this.camera)?.stream;
    const options = possible && this.#onScreen && !document.hidden && !this.signal.aborted ? this.wanted() : null;
    if (JSON.stringify(options) === this.#asked) return;
    this.#asked = JSON.stringify(options);
    this.#feed.abort();
    this.#feed = new AbortController();
    if (!options) return;
    client.frames(this.camera, (frame) => this.#take(frame), { ...options, last: true, signal: this.#feed.signal });
  }

  /** @param {Frame} frame */
  async #take(frame) {
    const takenAt = Date.now() - client.ageOf(frame);
    await this.show(frame);
    this.#takenAt = takenAt;
    this.#mark();
  }

  #mark() {
    // Absolute, so that a clock which is set back cannot make an old frame young.
    const elapsed = this.#takenAt === undefined ? Infinity : Math.abs(Date.now() - this.#takenAt);
    const state = elapsed < LIVE_MS ? "live" : elapsed < Infinity ? "frozen" : "blank";
    if (this.dataset.state !== state) this.dataset.state = state;
    if (state === "live") return;
    setText(this.#headline, state === "blank" ? "No picture" : `Not live · ${age(elapsed)} old`);
    setText(this.#why, this.#reason());
  }

  #reason() {
    const camera = fleet.cameras.get(this.camera);
    if (fleet.connection !== "connected") return "No connection to the service";
    if (camera && !camera.stream) return "This camera has no grabber";
    const isStreaming = camera?.state === "online" && camera.stream?.state === "streaming";
    return isStreaming ? "Waiting for a frame" : conditionOf(camera).text;
  }
}
