/** Curves over a grid: histograms, line profiles and the LUT. */
import { h, setText } from "./dom.js";

const SVG = "http://www.w3.org/2000/svg";
const MOST_POINTS = 512;

/** @typedef {{values: ArrayLike<number>, kind?: "line" | "area" | "faint"}} Series */

export class Chart extends HTMLElement {
  plot = document.createElementNS(SVG, "svg");
  #axis = [h("span"), h("span"), h("span")];

  /** @param {string} title */
  constructor(title) {
    super();
    const attributes = { viewBox: "0 0 1000 1000", preserveAspectRatio: "none", role: "img", "aria-label": title };
    for (const [name, value] of Object.entries(attributes)) this.plot.setAttribute(name, value);
    this.append(this.plot, h("div", "axis", this.#axis));
  }

  /** @param {Series[]} series @param {number} top @param {string[]} axis The texts at its left, middle and right. */
  draw(series, top, axis) {
    const paths = series.map(({ values, kind = "line" }) => {
      const path = document.createElementNS(SVG, "path");
      const line = points(values, top);
      path.setAttribute("class", kind);
      path.setAttribute("d", kind === "area" ? `M0,1000 ${line} 1000,1000Z` : `M${line}`);
      return path;
    });
    this.plot.replaceChildren(...paths);
    for (const [index, label] of this.#axis.entries()) setText(label, axis[index]);
  }
}
customElements.define("cam-chart", Chart);

/** Each stretch keeps its lowest and highest value, so that one bad pixel still shows. @param {ArrayLike<number>} values @param {number} top */
function points(values, top) {
  const stride = Math.ceil(values.length / MOST_POINTS);
  const y = (/** @type {number} */ value) => Math.round(1000 - 1000 * Math.min(value / top, 1));
  const parts = [];
  for (let start = 0; start < values.length; start += stride) {
    let [least, most] = [values[start], values[start]];
    for (let at = start + 1; at < Math.min(start + stride, values.length); at++) {
      least = Math.min(least, values[at]);
      most = Math.max(most, values[at]);
    }
    const x = ((1000 * start) / Math.max(values.length - stride, 1)).toFixed(1);
    parts.push(`${x},${y(least)} ${x},${y(most)}`);
  }
  return parts.join(" ");
}
