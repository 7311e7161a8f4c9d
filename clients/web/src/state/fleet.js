/** The cameras and jobs, kept up to date from the events. */
/** @import { Camera, Job, ServiceEvent } from "../client/index.js" */
import { coalesced } from "./coalesce.js";
import { client } from "./service.js";
import { session } from "./session.js";

const SESSION_CHECK_MS = 60_000;
const CHANGE_MS = 100;

/** It passes on each of the service's events under its type, and fires `change` for any burst of them. */
class Fleet extends EventTarget {
  /** @type {Map<string, Camera>} */
  cameras = new Map();
  /** @type {Map<string, Job>} Those that are running. */
  jobs = new Map();
  /** @type {"connecting" | "connected" | "lost"} */
  connection = "connecting";
  #changeTimer = 0;

  /** @param {AbortSignal} signal */
  follow(signal) {
    this.connection = "connecting";
    const onDown = () => {
      this.connection = "lost";
      this.#changed();
      // A browser is not told why a socket was refused.
      session.check();
    };
    client.events((event) => this.#hear(event), { signal, onDown });
    // This also keeps the client's idea of the service's clock true.
    const timer = setInterval(() => session.check(), SESSION_CHECK_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
  }

  /**
   * The features that differ from a camera's profile, or null if it has none or cannot be checked at present.
   * @param {Camera} camera
   */
  driftOf({ profile, state, drift }) {
    return profile && state === "online" && this.connection === "connected" ? drift : null;
  }

  /** For what no event carries, such as a camera's capabilities. */
  refresh = coalesced(async () => {
    if (!session.user) return;
    const fresh = new Map((await client.cameras()).map((camera) => [camera.id, camera]));
    // Only a snapshot adds or removes cameras: a service that is stopping lists none.
    // Versions are left to the events, which may have overtaken this answer.
    this.#replace([...this.cameras.values()].map((old) => ({ ...(fresh.get(old.id) ?? old), versions: old.versions })));
  });

  #refreshJobs = coalesced(async () => {
    if (!session.user) return;
    /** @type {{jobs: Job[]}} */
    const { jobs } = await client.request("GET", "v1/jobs");
    this.jobs = new Map(jobs.filter((job) => job.state === "running").map((job) => [job.id, job]));
    this.#changed();
  });

  /** @param {ServiceEvent} event */
  #hear(event) {
    if (event.type === "snapshot") {
      this.connection = "connected";
      this.#replace(event.cameras);
      this.#refreshJobs();
    } else if (event.type === "job") {
      if (event.state === "running") this.jobs.set(event.id, event);
      else this.#refreshJobs();
    } else if ("camera" in event) {
      const camera = this.cameras.get(event.camera);
      if (!camera) return;
      if (event.type === "stats") {
        Object.assign(camera, { link: event.link, stream: event.stream, warnings: event.warnings ?? [] });
      }
      if (event.type === "state") Object.assign(camera, { state: event.state, reason: event.reason });
      if (event.type === "versions") camera.versions = event.versions;
      if (event.type === "drift") camera.drift = Object.keys(event.features);
      if (event.type === "assignment") camera.profile = event.profile;
      if (["state", "drift", "assignment"].includes(event.type)) this.refresh();
    }
    this.dispatchEvent(new CustomEvent(event.type, { detail: event }));
    this.#changed();
  }

  /** @param {Camera[]} cameras */
  #replace(cameras) {
    this.cameras = new Map(cameras.map((camera) => [camera.id, camera]));
    this.#changed();
  }

  #changed() {
    this.#changeTimer ||= setTimeout(() => {
      this.#changeTimer = 0;
      this.dispatchEvent(new Event("change"));
    }, CHANGE_MS);
  }
}

export const fleet = new Fleet();
