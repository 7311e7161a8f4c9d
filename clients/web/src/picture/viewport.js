/** Zoom and pan: where the frame lies on the screen. */
import { clamp } from "../ui/format.js";

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{width: number, height: number}} Size */
/** @typedef {Point & Size} Rectangle */

const LARGEST_SCALE = 48;

export class Viewport {
  /** @type {Size} */
  screen = { width: 1, height: 1 };
  /** @type {Size} */
  frame = { width: 1, height: 1 };
  /** 1 fits the whole frame. */
  zoom = 1;
  /** @type {Point} The place in the frame that is in the middle of the screen. */
  #centre = { x: 0, y: 0 };

  /** Screen pixels for each of the frame's. */
  get scale() {
    return this.zoom * Math.min(this.screen.width / this.frame.width, this.screen.height / this.frame.height);
  }

  /** @param {Size} screen @param {Size} frame */
  resize(screen, { width, height } = this.frame) {
    if (width !== this.frame.width || height !== this.frame.height) this.zoom = 1;
    this.screen = screen;
    this.frame = { width, height };
    this.pan(0, 0);
  }

  /** @param {Point} point */
  toFrame({ x, y }) {
    const corner = this.toScreen({ x: 0, y: 0 });
    return { x: (x - corner.x) / this.scale, y: (y - corner.y) / this.scale };
  }

  /** @param {Point} point */
  toScreen({ x, y }) {
    return {
      x: (x - this.#centre.x) * this.scale + this.screen.width / 2,
      y: (y - this.#centre.y) * this.scale + this.screen.height / 2,
    };
  }

  /** @param {number} factor @param {Point} fixed The point of the screen that stays where it is. */
  zoomBy(factor, fixed = { x: this.screen.width / 2, y: this.screen.height / 2 }) {
    const place = this.toFrame(fixed);
    this.zoom = clamp(this.zoom * factor, 1, (LARGEST_SCALE * this.zoom) / this.scale);
    const moved = this.toScreen(place);
    this.pan(fixed.x - moved.x, fixed.y - moved.y);
  }

  /**
   * By screen pixels. An edge may come in as far as it lies when the frame is fitted, so a zoom can keep its target.
   * @param {number} dx @param {number} dy
   */
  pan(dx, dy) {
    /** @param {number} centre @param {"width" | "height"} side */
    const within = (centre, side) => {
      const half = this.frame[side] / this.zoom / 2;
      return clamp(centre, half, this.frame[side] - half);
    };
    const { x, y } = this.#centre;
    this.#centre = { x: within(x - dx / this.scale, "width"), y: within(y - dy / this.scale, "height") };
  }

  /** The whole pixels between two points of the screen. @param {Point} from @param {Point} to @returns {Rectangle} */
  between(from, to) {
    const [a, b] = [this.toFrame(from), this.toFrame(to)];
    const x = clamp(Math.floor(Math.min(a.x, b.x)), 0, this.frame.width - 1);
    const y = clamp(Math.floor(Math.min(a.y, b.y)), 0, this.frame.height - 1);
    const right = clamp(Math.ceil(Math.max(a.x, b.x)), x + 1, this.frame.width);
    const bottom = clamp(Math.ceil(Math.max(a.y, b.y)), y + 1, this.frame.height);
    return { x, y, width: right - x, height: bottom - y };
  }
}
