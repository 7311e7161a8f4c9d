/** A picture for the eye alone, fetched as JPEG at the size at which it is shown. */
/** @import { Frame, FrameOptions } from "../client/index.js" */
import { LivePicture } from "./live-picture.js";

const WIDTH_STEP = 40;

export class Preview extends LivePicture {
  #rate;

  /** @param {string} camera @param {() => number} rate The most frames a second. */
  constructor(camera, rate) {
    super(camera);
    this.#rate = rate;
  }

  /** @override @returns {FrameOptions} */
  wanted() {
    // In steps, so that viewers of about one size share the service's work.
    const steps = Math.max(1, Math.ceil((this.clientWidth * devicePixelRatio) / WIDTH_STEP));
    return { format: "jpeg", max_width: steps * WIDTH_STEP, max_fps: this.#rate() };
  }

  /** @override @param {Frame} frame */
  async show({ data, width, height }) {
    const bitmap = await createImageBitmap(new Blob([data], { type: "image/jpeg" }));
    if (this.canvas.width !== width || this.canvas.height !== height) Object.assign(this.canvas, { width, height });
    this.canvas.getContext("2d")?.drawImage(bitmap, 0, 0);
    bitmap.close();
  }
}
customElements.define("cam-preview", Preview);
