"""audit."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from camlinkd.cli import completion, files
from camlinkd.cli.options import Force
from camlinkd.cli.output import local_time, note_unreachable
from camlinkd.cli.session import FLEET, Session, client_command, spelt
from camlinkd.cli.values import fleet_features
from camlinkd.errors import ConfigError

if TYPE_CHECKING:
    from camlinkd_client.answers import AuditEntry

commands = typer.Typer()

_PAGE = 1000
_AGO = re.compile(r"([0-9]{1,5}) ?(s|min|m|h|d|w)")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}

Moment = Annotated[str | None, typer.Option(metavar="TIME", help="As in 2h (ago), or 2026-01-31T06:00 (local).")]


@commands.command(rich_help_panel=FLEET)
@client_command
def audit(
    session: Session,
    camera: Annotated[str | None, typer.Argument(metavar="[CAMERA]", autocompletion=completion.cameras)] = None,
    who: Annotated[str | None, typer.Option(metavar="NAME", help="A token's name.")] = None,
    action: Annotated[str | None, typer.Option(metavar="NAME", help="As the Action column has it.")] = None,
    subject: Annotated[str | None, typer.Option(metavar="NAME", help="A feature, a register or a profile.")] = None,
    outcome: Annotated[str | None, typer.Option(metavar="CODE", help="ok, or an error's code.")] = None,
    search: Annotated[str | None, typer.Option(metavar="TEXT", help="Parts of any column, in any case.")] = None,
    since: Moment = None,
    until: Moment = None,
    limit: Annotated[int, typer.Option("--limit", "-n", min=1, metavar="N", help="The newest N.")] = 50,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save every match to this file.")] = None,
    force: Force = False,
) -> None:
    """Show who changed what, newest first."""
    where: dict[str, Any] = {
        "camera": session.camera(camera).id if camera else None,
        "who": who,
        "action": action and action.lower(),
        "subject": subject and _subject(session, subject),
        "outcome": outcome and outcome.lower(),
        "search": search,
        "since": _moment("--since", since),
        "until": _moment("--until", until),
    }
    if csv:
        with files.creating(csv, force=force) as target:
            target.write(session.fleet.audit_csv(**where))
        session.data({"file": str(csv)})
        session.say(f"Saved {csv}.")
        return
    page = session.fleet.audit(limit=min(limit, _PAGE), **where)
    entries = page["entries"]
    while page["next_before"] and len(entries) < limit:
        page = session.fleet.audit(limit=min(limit - len(entries), _PAGE), before=page["next_before"], **where)
        entries += page["entries"]
    session.data({"entries": entries, "next_before": page["next_before"], "unreachable": page["unreachable"]})
    columns = ("Time", "Who", "Camera", "Action", "Subject", "From", "To", "Outcome")
    session.table(columns, map(_row, entries), "No entry matches.")
    note_unreachable("entries", page["unreachable"])
    if page["next_before"]:
        session.say("There are older ones: raise --limit.")


def _subject(session: Session, name: str) -> str:
    from camlinkd_client import CameraOffline

    try:
        return spelt(name, fleet_features(session))
    except CameraOffline:
        return name


def _row(e: "AuditEntry") -> tuple[object, ...]:
    return local_time(e["time"]), e["who"], e["camera"], e["action"], e["subject"], e["old"], e["new"], e["outcome"]


def _moment(option: str, text: str | None) -> datetime | None:
    if text is None:
        return None
    try:
        if ago := _AGO.fullmatch(text.strip().lower()):
            return datetime.now().astimezone() - timedelta(seconds=int(ago[1]) * _SECONDS[ago[2]])
        return datetime.fromisoformat(text.strip()).astimezone()
    except (ValueError, OverflowError, OSError):
        raise ConfigError(f"{option} takes a span such as 30m, 2h or 7d, or a time such as 2026-01-31T06:00.") from None
