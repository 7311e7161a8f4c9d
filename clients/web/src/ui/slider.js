/** A range input that a swipe to scroll cannot move. */
import { h } from "./dom.js";
import { clamp } from "./format.js";

/** How far a finger goes sideways before that counts as sliding. */
const SLOP_PIXELS = 12;

/**
 * The browser's own slider jumps to a finger as it lands, before it is known whether the finger scrolls. So this
 * wrapper takes the pointer instead, and fires `input` and `change` on the slider. A mouse puts the knob where it
 * points. A finger moves it from where it was, and only by going sideways. It has the class `held` meanwhile.
 * @param {HTMLInputElement} slider
 */
export function sliderTrack(slider) {
  const track = h("span", "slider", slider);
  /** @type {{id: number, x: number, y: number, from: number, sliding: boolean} | null} At `x`, the value is `from`. */
  let grip = null;

  function measure() {
    const { left, width, height } = slider.getBoundingClientRect();
    const [min, max] = [Number(slider.min), Number(slider.max)];
    // The knob is about half as wide as the slider is high, and its middle stops short of each end.
    return { min, max, start: left + height / 4, perPixel: (max - min) / (width - height / 2) };
  }

  /** @param {PointerEvent} event */
  function move({ pointerId, clientX, clientY }) {
    if (grip?.id !== pointerId || slider.disabled) return;
    const [across, down] = [clientX - grip.x, clientY - grip.y];
    if (!grip.sliding) {
      if (Math.abs(across) > Math.max(SLOP_PIXELS, 2 * Math.abs(down))) grip = { ...grip, x: clientX, sliding: true };
      return;
    }
    const [{ min, max, perPixel }, before] = [measure(), slider.value];
    slider.valueAsNumber = clamp(grip.from + across * perPixel, min, max);
    if (slider.value !== before) slider.dispatchEvent(new Event("input"));
  }

  track.addEventListener("pointerdown", (event) => {
    if (grip || event.button !== 0 || slider.disabled) return;
    const { pointerId: id, clientX: x, clientY: y } = event;
    const { min, start } = measure();
    const isMouse = event.pointerType === "mouse";
    grip = { id, y, sliding: isMouse, ...(isMouse ? { x: start, from: min } : { x, from: slider.valueAsNumber }) };
    track.setPointerCapture(id);
    track.classList.add("held");
    if (isMouse) slider.focus();
    move(event);
  });
  // Or the slider would lose the focus again.
  track.addEventListener("mousedown", (event) => event.preventDefault());
  track.addEventListener("pointermove", move);
  track.addEventListener("lostpointercapture", ({ pointerId }) => {
    if (grip?.id !== pointerId) return;
    track.classList.remove("held");
    if (grip.sliding) slider.dispatchEvent(new Event("change"));
    grip = null;
  });
  return track;
}
