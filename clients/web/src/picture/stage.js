/** The picture to measure on, in the camera's own counts. It fires `frame`, `view` and `pick`. */
/** @import { Frame, FrameOptions } from "../client/index.js" */
/** @import { Features } from "../state/features.js" */
/** @import { Point, Rectangle } from "./viewport.js" */
import { h } from "../ui/dom.js";
import { addGestures } from "./gestures.js";
import { Layouts } from "./layouts.js";
import { LivePicture } from "./live-picture.js";
import { paint, pixelAt } from "./pixels.js";
import { fromSensor, haveSamePixels, layoutOf } from "./sensor.js";
import { Viewport } from "./viewport.js";

/** A wider frame comes thinned out, and when zoomed in, cropped to what is on the screen. */
const WIDEST = 2048;
const RATE = 15;
const MARK_COLOUR = "#4cc2ff";

export class Stage extends LivePicture {
  viewport = new Viewport();
  /** @type {Frame | null} */
  frame = null;
  /** @type {Point | null} On the screen. */
  pointer = null;
  /** @type {{snap: (dragged: Rectangle) => Rectangle, choose: (snapped: Rectangle) => void} | null} If set, a drag selects. */
  selector = null;
  /** @type {Rectangle | null} */
  selection = null;
  /** @type {Point[]} The sensor's pixels to ring. */
  marks = [];
  #showSaturation = false;
  #painted = h("canvas");
  #image = new ImageData(1, 1);
  #features;
  #layouts;

  /** @param {Features} features */
  constructor(features) {
    super(features.camera);
    this.#features = features;
    this.#layouts = new Layouts(features);
    addGestures(this);
  }

  /** How the frame on show lies on the sensor, if that is known. */
  get layout() {
    return this.frame && this.#layouts.at(this.frame.revision);
  }

  /** For turning a place in the picture into a setting. It throws unless that can be done truly. */
  requireLayout() {
    const { frame, layout } = this;
    if (layout && haveSamePixels(layout, layoutOf(this.#features.all))) return layout;
    const cause = frame ? "The settings have changed since this picture was taken." : "There is no picture yet.";
    throw new Error(`${cause} Get a new one first, with Trigger or Start if the camera waits for that.`);
  }

  get pixelUnderPointer() {
    return this.frame && this.pointer && pixelAt(this.frame, this.viewport.toFrame(this.pointer));
  }

  /** @param {boolean} shown */
  showSaturation(shown) {
    this.#showSaturation = shown;
    if (this.frame) this.show(this.frame);
  }

  /** @override @returns {FrameOptions} */
  wanted() {
    const { frame, screen, zoom } = this.viewport;
    const { x, y, width, height } = this.viewport.between({ x: 0, y: 0 }, { x: screen.width, y: screen.height });
    const roi = zoom > 1 && frame.width > WIDEST ? `${x},${y},${width},${height}` : undefined;
    return { format: "raw", max_width: WIDEST, max_fps: RATE, roi };
  }

  /** @override @param {Frame} frame */
  show(frame) {
    const { width, height } = frame;
    if (width !== this.#image.width || height !== this.#image.height) {
      this.#image = new ImageData(width, height);
      Object.assign(this.#painted, { width, height });
    }
    this.frame = frame;
    paint(frame, this.#image, this.#showSaturation);
    this.#painted.getContext("2d")?.putImageData(this.#image, 0, 0);
    this.viewport.resize(this.viewport.screen, frame.source);
    this.#draw();
    this.dispatchEvent(new Event("frame"));
  }

  /** @override */
  resized() {
    const screen = { width: this.clientWidth || 1, height: this.clientHeight || 1 };
    this.canvas.width = Math.round(screen.width * devicePixelRatio);
    this.canvas.height = Math.round(screen.height * devicePixelRatio);
    this.viewport.resize(screen);
    this.redraw();
  }

  redraw() {
    this.#draw();
    this.retune();
  }

  #draw() {
    const pen = this.canvas.getContext("2d");
    if (!pen || !this.frame) return;
    const { scale, screen } = this.viewport;
    const { width, height, source } = this.frame;
    const [corner, size] = [this.viewport.toScreen(source), scale * source.step];
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, screen.width, screen.height);
    pen.imageSmoothingEnabled = size < 2;
    pen.drawImage(this.#painted, corner.x, corner.y, width * size, height * size);
    Object.assign(pen, { strokeStyle: MARK_COLOUR, lineWidth: 1.5, fillStyle: "#0008" });
    const { layout } = this;
    for (const mark of layout ? this.marks.map((pixel) => fromSensor(layout, pixel)) : []) {
      const { x, y } = this.viewport.toScreen({ x: mark.x + 0.5, y: mark.y + 0.5 });
      pen.beginPath();
      pen.arc(x, y, Math.max(7, scale), 0, 2 * Math.PI);
      pen.stroke();
    }
    if (this.selection) {
      const { x, y } = this.viewport.toScreen(this.selection);
      pen.beginPath();
      pen.rect(x, y, this.selection.width * scale, this.selection.height * scale);
      pen.stroke();
      pen.rect(0, 0, screen.width, screen.height);
      pen.fill("evenodd");
    }
    this.dispatchEvent(new Event("view"));
  }
}
customElements.define("cam-stage", Stage);
