/** The mouse, touch and keyboard on the stage. */
/** @import { Stage } from "./stage.js" */
/** @import { Point } from "./viewport.js" */

const CLICK_PIXELS = 5;
const KEY_PIXELS = 60;
export const ZOOM_STEP = 1.5;

/** @param {Stage} stage */
export function addGestures(stage) {
  const { canvas, viewport } = stage;
  /** @type {{start: Point, last: Point, moved: boolean} | null} */
  let drag = null;
  const pointOf = (/** @type {MouseEvent} */ event) => ({ x: event.offsetX, y: event.offsetY });

  function endDrag() {
    drag = null;
    stage.selection = null;
    stage.redraw();
  }

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    canvas.setPointerCapture(event.pointerId);
    stage.pointer = pointOf(event);
    drag = { start: stage.pointer, last: stage.pointer, moved: false };
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!event.isPrimary) return;
    const point = pointOf(event);
    stage.pointer = point;
    if (!drag) return void stage.dispatchEvent(new Event("view"));
    drag.moved ||= Math.hypot(point.x - drag.start.x, point.y - drag.start.y) > CLICK_PIXELS;
    if (!stage.selector) viewport.pan(point.x - drag.last.x, point.y - drag.last.y);
    else if (drag.moved) stage.selection = stage.selector.snap(viewport.between(drag.start, point));
    drag.last = point;
    stage.redraw();
  });
  canvas.addEventListener("pointerup", (event) => {
    if (!event.isPrimary) return;
    if (stage.selection) stage.selector?.choose(stage.selection);
    else if (drag && !drag.moved) stage.dispatchEvent(new Event("pick"));
    endDrag();
  });
  canvas.addEventListener("pointercancel", endDrag);
  canvas.addEventListener("pointerleave", (event) => {
    // A finger leaves as soon as it lifts, and its pixel should still be read.
    if (event.pointerType === "mouse") stage.pointer = null;
    stage.dispatchEvent(new Event("view"));
  });
  /** @param {WheelEvent} event */
  function wheel(event) {
    event.preventDefault();
    viewport.zoomBy(ZOOM_STEP ** (-Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY) / 60, 1)), pointOf(event));
    stage.redraw();
  }
  canvas.addEventListener("wheel", wheel, { passive: false });

  /** @type {Record<string, (() => void) | undefined>} */
  const keys = {
    "+": () => viewport.zoomBy(ZOOM_STEP),
    "=": () => viewport.zoomBy(ZOOM_STEP),
    "-": () => viewport.zoomBy(1 / ZOOM_STEP),
    0: () => viewport.zoomBy(0),
    ArrowLeft: () => viewport.pan(KEY_PIXELS, 0),
    ArrowRight: () => viewport.pan(-KEY_PIXELS, 0),
    ArrowUp: () => viewport.pan(0, KEY_PIXELS),
    ArrowDown: () => viewport.pan(0, -KEY_PIXELS),
    Escape: endDrag,
  };
  canvas.tabIndex = 0;
  canvas.addEventListener("keydown", (event) => {
    const act = keys[event.key];
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act();
    stage.pointer = { x: viewport.screen.width / 2, y: viewport.screen.height / 2 };
    stage.redraw();
  });
}
