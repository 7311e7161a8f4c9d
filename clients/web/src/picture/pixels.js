/** From a camera's counts to colours and measures. */
/** @import { Frame } from "../client/index.js" */

/** @typedef {Pick<Frame, "data" | "width" | "height" | "bits">} Counts */

const OPAQUE = 0xff000000;
const SATURATED = 0xff3030ff;
const BINS = 256;
const FOCUS_ROWS = 128;

/** @param {Pick<Frame, "bits">} frame */
export function fullScale({ bits }) {
  return 2 ** bits - 1;
}

/** @param {Counts} frame @param {ImageData} image @param {boolean} markSaturated */
export function paint(frame, image, markSaturated) {
  const top = fullScale(frame);
  const palette = new Uint32Array(top + 1).map((_, count) => OPAQUE | (Math.round((255 * count) / top) * 0x010101));
  if (markSaturated) palette[top] = SATURATED;
  const { data } = frame;
  const colours = new Uint32Array(image.data.buffer);
  for (let at = 0; at < data.length; at++) colours[at] = palette[Math.min(data[at], top)];
}

/** @param {Counts} frame */
export function levels(frame) {
  const { data, bits } = frame;
  const top = fullScale(frame);
  const tally = new Uint32Array(top + 1);
  for (let at = 0; at < data.length; at++) tally[Math.min(data[at], top)]++;
  const histogram = new Uint32Array(BINS);
  let [sum, least, most] = [0, top, 0];
  for (const [count, pixels] of tally.entries()) {
    if (!pixels) continue;
    histogram[count >> (bits - 8)] += pixels;
    sum += count * pixels;
    least = Math.min(least, count);
    most = count;
  }
  return { histogram, least, most, mean: sum / data.length, saturated: tally[top] / data.length };
}

/** The RMS difference between neighbours in a row, in percent of the mean level. @param {Counts} frame */
export function focus({ data, width, height }) {
  let [squares, sum, pixels] = [0, 0, 0];
  for (let y = 0; y < height; y += Math.ceil(height / FOCUS_ROWS)) {
    for (let at = y * width + 1; at < (y + 1) * width; at++) {
      const difference = data[at] - data[at - 1];
      squares += difference * difference;
      sum += data[at];
      pixels++;
    }
  }
  return sum ? (100 * Math.sqrt(squares / pixels)) / (sum / pixels) : 0;
}

/** The mean of each column. @param {Counts} frame */
export function lineProfile({ data, width, height }) {
  const sums = new Float64Array(width);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) sums[x] += data[y * width + x];
  }
  return sums.map((sum) => sum / height);
}

/** The pixel that is shown at this place in the whole frame. @param {Frame} frame @param {{x: number, y: number}} place */
export function pixelAt({ data, width, height, source }, place) {
  const column = Math.floor((place.x - source.x) / source.step);
  const line = Math.floor((place.y - source.y) / source.step);
  if (column < 0 || line < 0 || column >= width || line >= height) return null;
  return { x: source.x + column * source.step, y: source.y + line * source.step, count: data[line * width + column] };
}
