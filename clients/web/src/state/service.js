/** The service that served this page. */
import { Client } from "../client/index.js";

export const client = new Client(new URL("../../", import.meta.url));

/** @param {string} camera @param {string} rest */
export function cameraPath(camera, rest) {
  return `v1/cameras/${encodeURIComponent(camera)}/${rest}`;
}
