/** Settings as files, and full backups. */
/** @import { CameraContext } from "./context.js" */
import { client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action, attempt, confirmed, download, fileAction, mindingUnsaved } from "../../ui/actions.js";
import { fill, h } from "../../ui/dom.js";
import { dateTime } from "../../ui/format.js";
import { hint, row, section, table, unreachableHint } from "../../ui/parts.js";

/** @typedef {{id: number, camera: string, model: string, saved_at: string, saved_by: string}} Backup */

/** @param {CameraContext} camera */
export function backupTab(camera) {
  return [settingsFiles(camera), backups(camera)];
}

/** @param {CameraContext} camera */
function settingsFiles(camera) {
  const saves = ["json", "pfs"].map((type) =>
    action(`Save .${type}`, () => download(camera.path(`settings?format=${type}`), `${camera.id}.${type}`)),
  );
  /** @param {File} body */
  async function load(body) {
    if (!(await confirmed(`Load ${body.name}?`, "It replaces the camera's present settings.", "Load"))) return;
    /** @type {{tables: string[], left_out: {name: string, reason: string}[]}} */
    const { tables, left_out } = await mindingUnsaved((query) => camera.request("PUT", "settings", { body, query }));
    const loaded = `The settings are loaded${tables.includes("lut") ? ", with the look-up table" : ""}.`;
    return [loaded, ...left_out.map(({ name, reason }) => `${name} was left out. ${reason}`)].join(" ");
  }
  const loading = session.may("operator") && fileAction("Load a file…", ".json,.pfs", load);
  return section("Settings file", hint("Every writable setting, without the tables."), row(saves, loading));
}

/** @param {CameraContext} camera */
function backups(camera) {
  const list = h("div");

  async function create() {
    /** @type {{left_out: Record<string, string>}} */
    const { left_out } = await camera.request("POST", "backups");
    await reload();
    const gaps = Object.entries(left_out).map(([name, why]) => `${name}: ${why}`);
    if (gaps.length) throw new Error(`The backup is made, but lacks ${gaps.join(" ")}`);
    return "The backup is made.";
  }

  /** @param {{backup?: number, body?: File}} source */
  async function restore({ backup, body }) {
    if (!(await confirmed("Restore this backup?", "It replaces the camera's settings and tables.", "Restore"))) return;
    await mindingUnsaved((query) => camera.request("POST", "restore", { body, query: { ...query, backup } }));
    return "The backup is restored. Save a user set to keep it over a power cut.";
  }

  /** @param {number} id */
  async function remove(id) {
    if (!(await confirmed(`Delete backup ${id}?`, "It cannot be brought back.", "Delete"))) return;
    await client.request("DELETE", `v1/backups/${id}`);
    await reload();
  }

  /** @param {Backup} backup */
  function cells({ id, camera: source, saved_at, saved_by }) {
    const buttons = row(
      action("Save", () => download(`v1/backups/${id}`, `backup-${id}.json`), { label: `Save backup ${id}` }),
      session.may("admin") && action("Restore", () => restore({ backup: id }), { label: `Restore backup ${id}` }),
      session.may("admin") && action("Delete", () => remove(id), { label: `Delete backup ${id}` }),
    );
    return [[dateTime(saved_at), hint(`${source}, by ${saved_by}`)], buttons];
  }

  async function reload() {
    /** @type {{backups: Backup[], unreachable: string[]}} */
    const { backups: all, unreachable } = await client.request("GET", "v1/backups");
    const fitting = all.filter((backup) => backup.camera === camera.id || backup.model === camera.status?.model);
    const gap = unreachableHint("backups", unreachable);
    if (fitting.length) fill(list, gap, table("Backups", ["Made", ""], fitting.map(cells)));
    else fill(list, gap || hint("There is none yet."));
  }

  attempt(reload);
  const buttons = row(
    session.may("operator") && action("Back up now", create, { kind: "primary" }),
    session.may("admin") && fileAction("Restore a file…", ".json", (body) => restore({ body })),
  );
  const about = hint("Settings and tables, kept by the service. A backup fits any camera of its model.");
  return section("Backups", about, buttons, list);
}
