/** The JavaScript client of camlinkd. Import this module only; the others may change. */

export { Client } from "./client.js";
export { CamlinkError } from "./error.js";

/** @typedef {import("./types.js").Camera} Camera */
/** @typedef {import("./types.js").Feature} Feature */
/** @typedef {import("./types.js").Frame} Frame */
/** @typedef {import("./types.js").FrameOptions} FrameOptions */
/** @typedef {import("./types.js").Job} Job */
/** @typedef {import("./types.js").ServiceEvent} ServiceEvent */
/** @typedef {import("./types.js").Session} Session */
/** @typedef {import("./types.js").Value} Value */
