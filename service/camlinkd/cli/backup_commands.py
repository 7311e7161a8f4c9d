"""backup and restore."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from camlinkd.cli import completion, files, output
from camlinkd.cli.options import CameraName, Discard, DryRun, Force, Partial
from camlinkd.cli.session import FLEET, Session, client_command
from camlinkd.cli.waiting import finish, progress_bar
from camlinkd.errors import ConfigError
from camlinkd.formats.strict_json import looks_like_json, parse_json

if TYPE_CHECKING:
    from camlinkd_client.answers import Restored

commands = typer.Typer()

_FORMATS: dict[str, Literal["json", "pfs"]] = {".json": "json", ".pfs": "pfs"}


@commands.command(rich_help_panel=FLEET)
@client_command
def backup(
    session: Session,
    camera: Annotated[str | None, typer.Argument(metavar="CAMERA", autocompletion=completion.cameras)] = None,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A .json, or a .pfs of the settings.")] = None,
    settings: Annotated[bool, typer.Option("--settings", help="The settings alone, without the tables.")] = False,
    listing: Annotated[bool, typer.Option("--list", help="List the backups that the service keeps.")] = False,
    force: Force = False,
) -> None:
    """Keep a camera's settings and tables in the service, and in a file if one is named."""
    if listing:
        _list(session, camera)
        return
    if camera is None or (settings and file is None):
        raise ConfigError("Name a camera and a file, as in `backup inlet inlet.json`, or give --list.")
    file_format, chosen = files.by_suffix(file, _FORMATS) if file else "json", session.camera(camera)
    if file and (settings or file_format == "pfs"):
        with files.creating(file, force=force) as target:
            target.write(chosen.settings_file(file_format))
        session.data({"file": str(file)})
        session.say(f"Saved the settings of {chosen.id} to {file}.")
        return
    with files.creating(file, force=force) if file else nullcontext() as copy:
        made = finish("Backing up", chosen.backup.start)
        if copy:
            copy.write(session.fleet.backup_file(made["backup"]["id"]))
    session.data({**made, "file": str(file) if file else None})
    session.say(f"The service keeps it as backup {made['backup']['id']}." + (f" Saved {file}." if file else ""))
    for table, why in made["left_out"].items():
        output.note(f"The table {table} was left out. {why}")


@commands.command(rich_help_panel=FLEET)
@client_command
def restore(
    session: Session,
    camera: CameraName,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A backup, or JSON or .pfs settings.")] = None,
    number: Annotated[
        int | None, typer.Option("--backup", min=1, metavar="N", help="One that the service keeps.")
    ] = None,
    dry_run: DryRun = False,
    partial: Partial = False,
    discard: Discard = False,
) -> None:
    """Write a backup, or a file of settings, to a camera. Nothing is saved to its flash."""
    source = files.read(file) if file else number
    if source is None or (file and number):
        raise ConfigError("Name either a file or --backup N. `camlinkd backup --list` has the numbers.")
    chosen = session.camera(camera)
    if isinstance(source, bytes) and not _is_backup(source):
        with progress_bar("Restoring"):
            restored = chosen.restore_settings(source, partial=partial, dry_run=dry_run, discard=discard)
        _report(session, chosen.id, restored, dry_run=dry_run, partial=partial)
        return
    if dry_run or partial:
        raise ConfigError("--dry-run and --partial are for a file of settings. A backup is restored whole.")
    written = finish("Restoring", lambda: chosen.restore.start(source, discard=discard))
    session.data(written)
    session.say(f"Restored {chosen.id}, {'and verified it' if written['verified'] else 'but could not verify it all'}.")
    for warning in written.get("warnings", ()):
        output.note(warning)


def _report(session: Session, camera: str, restored: "Restored", *, dry_run: bool, partial: bool) -> None:
    session.data(restored)
    # An older service names no tables.
    values, tables, left_out = restored["values"], restored.get("tables", []), restored["left_out"]
    if dry_run or partial:
        rows = [*values.items(), *((f"{table} (table)", "as in the file") for table in tables)]
        session.table(("Feature", "Would be" if dry_run else "Now"), rows, "There is nothing in the file to take.")
    for each in left_out:
        where = f"Line {each['line']}: " if each["line"] else ""
        output.note(f"{where}{each['name']} was left out. {each['reason']}")
    if dry_run or not (values or tables):
        session.say("Nothing was written.")
        return
    taken = " and ".join([output.counted(len(values), "setting"), *(f"the {table} table" for table in tables)])
    session.say(f"Restored the settings of {camera}: took {taken}, and left out {len(left_out) or 'none'}.")


def _is_backup(data: bytes) -> bool:
    content = parse_json(data) if looks_like_json(data) else None
    return isinstance(content, dict) and "tables" in content


def _list(session: Session, camera: str | None) -> None:
    backups = session.fleet.backups(session.camera(camera).id if camera else None)
    session.data({"backups": backups, "unreachable": backups.unreachable})
    rows = (
        (
            b["id"],
            b["camera"],
            b["model"],
            b["serial"],
            output.local_time(b["saved_at"]),
            b["saved_by"],
            ", ".join(b.get("left_out", ())),
        )
        for b in backups
    )
    session.table(("Backup", "Camera", "Model", "Serial", "Saved", "By", "Lacks"), rows, "There are no backups.")
    output.note_unreachable("backups", backups.unreachable)
