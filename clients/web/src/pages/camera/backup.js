/** Settings as files, and full backups. */
/** @import { CameraContext } from "./context.js" */
import { client } from "../../state/service.js";
import { session } from "../../state/session.js";
import { action, attempt, confirmed, download, fileAction, mindingUnsaved } from "../../ui/actions.js";
import { fill, h } from "../../ui/dom.js";
import { dateTime } from "../../ui/format.js";
import { hint, row, section, table, unreachableHint } from "../../ui/parts.js";

/** @typedef {{id: number, camera: string, model: string, saved_at: string, saved_by: string, left_out: Record<string, string>}} Backup */

/** @type {Record<string, string | undefined>} */
const TABLES = { ffc: "FFC table", lut: "LUT", defect_pixels: "defect list", sequencer: "sequence" };

/** The tables that a backup lacks, in words. @param {Partial<Backup> | null} backup */
function lacking(backup) {
  return Object.keys(backup?.left_out ?? {})
    .map((name) => TABLES[name] ?? name)
    .join(" and ");
}

/** Work that fell short is told as a failure, which stays on the screen. @param {string} done @param {string[]} warnings */
function inPartIf(done, warnings) {
  if (warnings.length) throw new Error(`${done} only in part. ${warnings.join(" ")}`);
}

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
    const { warnings } = await camera.request("POST", "backups");
    await reload();
    inPartIf("The backup is made", warnings);
    return "The backup is made.";
  }

  /** @param {string} name @param {string} lacks @param {{backup?: number, body?: File}} source */
  async function restore(name, lacks, { backup, body }) {
    const detail = lacks
      ? `It replaces the settings of ${camera.id}, but it has no ${lacks}, so the picture may not be as it was.`
      : `It replaces the settings and tables of ${camera.id}.`;
    if (!(await confirmed(`Restore ${name}?`, detail, "Restore"))) return;
    const { warnings } = await mindingUnsaved((query) =>
      camera.request("POST", "restore", { body, query: { ...query, backup } }),
    );
    inPartIf("The camera is restored", warnings);
    return "The backup is restored. Save a user set to keep it over a power cut.";
  }

  /** @param {File} body */
  async function restoreFile(body) {
    // The service says what is wrong with a file that cannot be read here.
    const content = await body
      .text()
      .then(JSON.parse)
      .catch(() => null);
    return restore(body.name, lacking(content), { body });
  }

  /** @param {string} name @param {number} id */
  async function remove(name, id) {
    if (!(await confirmed(`Delete ${name}?`, "It cannot be brought back.", "Delete"))) return;
    await client.request("DELETE", `v1/backups/${id}`).finally(reload);
  }

  /** @param {Backup} backup */
  function cells(backup) {
    const { id, camera: source, saved_at, saved_by } = backup;
    const [name, lacks] = [`the backup of ${source} from ${dateTime(saved_at)}`, lacking(backup)];
    const buttons = row(
      action("Save", () => download(`v1/backups/${id}`, `backup-${id}.json`), { label: `Save backup ${id}` }),
      session.may("admin") &&
        action("Restore", () => restore(name, lacks, { backup: id }), { label: `Restore backup ${id}` }),
      session.may("admin") && action("Delete", () => remove(name, id), { label: `Delete backup ${id}` }),
    );
    return [
      [dateTime(saved_at), hint(`${source}, by ${saved_by}`), lacks && h("p", "attention", `No ${lacks}`)],
      buttons,
    ];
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
    session.may("admin") && fileAction("Restore a file…", ".json", restoreFile),
  );
  const about = hint("Settings and tables, kept by the service. A backup fits any camera of its model.");
  return section("Backups", about, buttons, list);
}
