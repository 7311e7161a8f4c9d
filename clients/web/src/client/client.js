/** @import { Camera, Feature, Frame, FrameOptions, Job, Query, ServiceEvent, Value } from "./types.js" */
import { CamlinkError, errorOf, unreachable } from "./error.js";
import { keepOpen } from "./socket.js";

const JOB_POLL_MS = 300;
const EVENT_SILENCE_MS = 10_000;
const REQUEST_MS = 120_000;
// These routes may wait for an exposure, and a line-scan frame can take minutes.
const AWAITS_FRAME = /\/(trigger|snapshot\.\w+)(\?|$)/;
const FRAME_MS = 1_200_000;

/**
 * @typedef {object} RequestOptions
 * @property {unknown} [body] A Blob is sent as it is, and anything else as JSON.
 * @property {Query} [query]
 * @property {Record<string, string>} [headers]
 * @property {string} [ifVersion] Refuse with `stale_revision` unless this version is still current.
 */

export class Client {
  #base;
  #serviceClockOffset = -Infinity;

  /**
   * @param {string | URL} url The service's address, with any path prefix.
   * @param {{token?: string}} [options] With no token, the browser's session cookie is used.
   */
  constructor(url, { token } = {}) {
    this.#base = String(url).replace(/\/?$/, "/");
    this.token = token;
  }

  /** @returns {Promise<Camera[]>} */
  async cameras() {
    return (await this.request("GET", "v1/cameras")).cameras;
  }

  /** @param {string} camera @returns {Promise<Record<string, Feature>>} */
  async features(camera) {
    return (await this.request("GET", `v1/cameras/${encodeURIComponent(camera)}/features`)).features;
  }

  /**
   * One change, whole or not at all.
   * @param {string} camera @param {Record<string, Value>} values @param {Query} [query]
   * @returns {Promise<{revision: number, values: Record<string, Value | null>}>} What the camera took, and all that
   * moved with it.
   */
  set(camera, values, query) {
    const path = `v1/cameras/${encodeURIComponent(camera)}/features`;
    return this.request("PATCH", path, { body: values, query });
  }

  /**
   * Any JSON route. If the work becomes a job, this waits for the job's result.
   * @param {string} method @param {string} path @param {RequestOptions} [options]
   * @returns {Promise<any>}
   */
  async request(method, path, options) {
    return (await this.versioned(method, path, options)).result;
  }

  /**
   * As `request`, and with the version of what was read or written, for a later `ifVersion`.
   * @param {string} method @param {string} path @param {RequestOptions} [options]
   * @returns {Promise<{result: any, version: string | undefined}>}
   */
  async versioned(method, path, options) {
    const response = await this.fetch(method, path, options);
    if (response.status !== 202) {
      const version = response.headers.get("etag")?.replace(/^W\/|"/g, "");
      return { result: response.status === 204 ? null : await response.json(), version };
    }
    /** @type {Job} */
    let job = await response.json();
    while (job.state === "running") {
      await new Promise((resolve) => setTimeout(resolve, JOB_POLL_MS));
      job = await this.request("GET", `v1/jobs/${job.id}`);
    }
    if (job.state === "succeeded") return { result: job.result, version: job.version ?? undefined };
    const problem = job.error ?? { status: 409, code: "job_cancelled", detail: "The job was cancelled." };
    throw new CamlinkError(job.state === "cancelled" ? { ...problem, code: "job_cancelled" } : problem);
  }

  /**
   * Any route, for answers that are files.
   * @param {string} method @param {string} path @param {RequestOptions} [options]
   */
  async fetch(method, path, { body, query, headers, ifVersion } = {}) {
    const isJson = body !== undefined && !(body instanceof Blob);
    const response = await fetch(this.#url(path, query), {
      method,
      cache: "no-store",
      signal: AbortSignal.timeout(AWAITS_FRAME.test(path) ? FRAME_MS : REQUEST_MS),
      body: isJson ? JSON.stringify(body) : /** @type {Blob | undefined} */ (body),
      headers: {
        ...(isJson && { "Content-Type": "application/json" }),
        ...(this.token && { Authorization: `Bearer ${this.token}` }),
        ...(ifVersion && { "If-Match": `"${ifVersion}"` }),
        ...headers,
      },
    }).catch(() => {
      throw unreachable();
    });
    const date = Date.parse(response.headers.get("date") ?? "");
    if (date) this.#serviceClockOffset = date - performance.now();
    if (!response.ok) throw await errorOf(response);
    return response;
  }

  /**
   * Follow the events. It reconnects by itself, and each connection begins with a snapshot.
   * @param {(event: ServiceEvent) => void} onEvent
   * @param {{signal?: AbortSignal, onDown?: () => void}} [options]
   */
  events(onEvent, options) {
    let hasCameras = true;
    keepOpen(() => this.#socket("v1/events"), {
      ...options,
      // Each camera reports once a second.
      patienceMs: () => (hasCameras ? EVENT_SILENCE_MS : Infinity),
      onMessage(text) {
        const event = JSON.parse(text);
        if (event.type === "snapshot") hasCameras = event.cameras.length > 0;
        onEvent(event);
      },
    });
  }

  /**
   * Follow a camera's frames. Each is acknowledged once `onFrame` is done, so a slow page gets fewer, not older ones.
   * @param {string} camera @param {(frame: Frame) => unknown} onFrame
   * @param {FrameOptions & {signal?: AbortSignal}} [options]
   */
  frames(camera, onFrame, { signal, ...query } = {}) {
    keepOpen(() => this.#socket(`v1/cameras/${encodeURIComponent(camera)}/frames`, { window: 1, ...query }), {
      signal,
      async onMessage(message, socket) {
        try {
          await onFrame(parseFrame(message));
        } finally {
          if (socket.readyState === WebSocket.OPEN) socket.send("ack");
        }
      },
    });
  }

  /**
   * How old a frame is at least, in milliseconds. It goes by the service's clock, as of the last request, since a
   * panel's own may be far out.
   * @param {Frame} frame
   */
  ageOf(frame) {
    return Math.max(0, performance.now() + this.#serviceClockOffset - frame.timestamp_ns / 1e6);
  }

  /** @param {string} path @param {Query} [query] */
  #socket(path, query) {
    // A browser can put no header on a socket but this one, and a token in the URL would end up in logs.
    const protocols = this.token ? ["camlinkd", `bearer.${this.token}`] : [];
    return new WebSocket(this.#url(path, query).href.replace(/^http/, "ws"), protocols);
  }

  /** @param {string} path @param {Query} [query] */
  #url(path, query = {}) {
    const url = new URL(path.replace(/^\//, ""), this.#base);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    return url;
  }
}

/** @param {ArrayBuffer} message @returns {Frame} */
function parseFrame(message) {
  const length = new DataView(message).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(message, 4, length)));
  const bits = Number(header.pixel_format.replace(/\D/g, ""));
  const Counts = header.encoding === "raw" && bits > 8 ? Uint16Array : Uint8Array;
  return { ...header, bits, data: new Counts(message, 4 + length) };
}
