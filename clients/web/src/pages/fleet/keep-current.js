/** Keeping a page's list as the service has it. */
import { coalesced } from "../../state/coalesce.js";
import { fleet } from "../../state/fleet.js";
import { client } from "../../state/service.js";
import { h, setText } from "../../ui/dom.js";
import { advice } from "../../ui/format.js";

const RETRY_MS = 3000;

/**
 * Read a route now, after each of these events, and after each reconnection.
 * @param {AbortSignal} signal @param {string[]} events @param {string} path @param {(answer: any) => void} show
 * @returns A banner, which is empty unless the last reading failed.
 */
export function keepCurrent(signal, events, path, show, pauseMs = 150) {
  const banner = h("p", { class: "banner bad", role: "alert" });
  const reload = coalesced(async () => {
    if (signal.aborted) return;
    const answer = await client.request("GET", path).catch((error) => {
      // Without a connection, the banner of the whole page says so, and the snapshot brings the next reading.
      if (fleet.connection !== "connected") return;
      setText(banner, `This page is not current. ${advice(error)}`);
      setTimeout(reload, RETRY_MS);
    });
    if (!answer || signal.aborted) return;
    setText(banner, "");
    show(answer);
  }, pauseMs);
  for (const type of ["snapshot", ...events]) fleet.addEventListener(type, reload, { signal });
  reload();
  return banner;
}
