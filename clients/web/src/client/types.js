/** The API's shapes, as openapi/ describes them. */

/** @typedef {number | string | boolean} Value */
/** @typedef {{name: string, role: "viewer" | "operator" | "admin", open: boolean}} Session */
/** @typedef {{path: (string | number)[], kind: "missing" | "unknown" | "invalid", message: string}} FieldProblem */
/** @typedef {{status: number, code: string, detail: string, fields?: FieldProblem[], revoked?: boolean}} Problem */
/** @typedef {Record<string, Value | undefined>} Query */

/**
 * @typedef {object} Stream
 * @property {"streaming" | "waiting_for_trigger" | "stopped" | "no_frames" | "failed"} state
 * @property {string | null} reason
 * @property {number} frames
 * @property {number} lost
 * @property {number} rejected
 * @property {number} withheld
 * @property {number} dropped
 * @property {number} fps
 * @property {number} viewers
 * @property {number} [local_viewers]
 */

/**
 * @typedef {object} Camera
 * @property {string} id
 * @property {"connecting" | "online" | "offline" | "mismatch" | "waiting_for_sync" | "released"} state
 * @property {string | null} reason
 * @property {string | null} vendor
 * @property {string | null} family
 * @property {string | null} model
 * @property {string | null} serial
 * @property {string | null} [node]
 * @property {Record<string, string>} labels
 * @property {string[]} capabilities
 * @property {number} revision 0 until the camera has been read.
 * @property {string | null} profile
 * @property {string[]} drift
 * @property {Record<string, number | string | null>} link
 * @property {Stream | null} stream
 * @property {{sent: number, frames: number, missed: number}} triggers
 * @property {string[]} warnings What is wrong though the camera works, each with its cure.
 * @property {Record<string, string>} [versions] Of each table, and of `user_sets`, `ffc_banks` and `simulator`.
 */

/**
 * @typedef {object} Feature
 * @property {string} name
 * @property {Value | null} value
 * @property {"integer" | "float" | "boolean" | "enumeration" | "string"} type
 * @property {string | null} unit
 * @property {number | null} min
 * @property {number | null} max
 * @property {number | null} step
 * @property {Value[] | null} choices
 * @property {{value: Value, reason: string}[]} ruled_out The choices that other settings forbid at present.
 * @property {"rw" | "ro"} access
 * @property {boolean} available
 * @property {string | null} reason
 * @property {string} category
 * @property {string} description
 * @property {boolean} stale
 * @property {boolean} identity It tells this camera from others, so files and profiles leave it alone.
 * @property {boolean} flash A change writes the camera's flash, and so needs an admin.
 */

/**
 * @typedef {object} Job
 * @property {string} id
 * @property {string} kind
 * @property {string | null} camera
 * @property {"running" | "succeeded" | "failed" | "cancelled"} state
 * @property {number} progress
 * @property {string} doing
 * @property {unknown} [result]
 * @property {Problem | null} [error]
 * @property {boolean | null} [ok] False also for a job that ran to its end, if its result is a failure.
 * @property {string | null} [started_at]
 * @property {string | null} [started_by]
 * @property {string | null} [profile]
 * @property {boolean} [dry_run]
 * @property {Record<string, number>} [outcomes] How many of an apply's cameras had each outcome.
 * @property {string[]} [warnings]
 * @property {string | null} [version] Of the table or the list that it read or wrote.
 */

/**
 * @typedef {object} Frame
 * @property {string} camera
 * @property {number} seq
 * @property {number} timestamp_ns
 * @property {number} width
 * @property {number} height
 * @property {string} pixel_format
 * @property {number} bits
 * @property {"raw" | "jpeg"} encoding
 * @property {number} revision
 * @property {{width: number, height: number, x: number, y: number, step: number}} source
 * @property {Uint8Array<ArrayBuffer> | Uint16Array<ArrayBuffer>} data Rows of the camera's counts, or a JPEG file.
 */

/**
 * @typedef {{format?: "raw" | "jpeg", max_fps?: number, max_width?: number, roi?: string, window?: number,
 *   last?: boolean}} FrameOptions
 */

/**
 * @typedef {{type: "snapshot", cameras: Camera[]}
 *   | {type: "state", camera: string, state: Camera["state"], reason: string | null}
 *   | {type: "features", camera: string, revision: number, values: Record<string, Value | null>}
 *   | {type: "stats", camera: string, link: Camera["link"], stream: Stream | null, warnings: string[]}
 *   | {type: "drift", camera: string, features: Record<string, {expected: Value, actual: Value}>}
 *   | {type: "assignment", camera: string, profile: string | null}
 *   | {type: "profile", name: string, version: number | null}
 *   | {type: "versions", camera: string, versions: Record<string, string>}
 *   | ({type: "job"} & Job)} ServiceEvent
 */

export {};
