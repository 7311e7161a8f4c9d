"""watch."""

import json
import time
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from camlinkd.cli import output
from camlinkd.cli.options import CameraNames
from camlinkd.cli.output import pairs, shown
from camlinkd.cli.session import CAMERAS, Session, client_command

if TYPE_CHECKING:
    from camlinkd_client.answers import Event

commands = typer.Typer()


@commands.command(rich_help_panel=CAMERAS)
@client_command
def watch(
    session: Session,
    cameras: CameraNames = None,
    stats: Annotated[bool, typer.Option("--stats", help="Also each camera's counters, once a second.")] = False,
    count: Annotated[int | None, typer.Option("--count", "-n", min=1, metavar="N", help="Stop after N events.")] = None,
) -> None:
    """Print what happens, as it happens, until Ctrl-C."""
    ids = [session.fleet[each].status()["id"] for each in session.camera_ids(cameras or ())]
    with session.fleet.events() as events:
        wanted = (_narrowed(each, ids) for each in events if _is_wanted(each, ids, stats))
        for event in islice(wanted, count):
            if session.as_json:
                print(json.dumps(event), flush=True)
                continue
            for camera, text in _in_words(event):
                output.line(f"{time.strftime('%H:%M:%S')}  {camera or '-':<10}  {text}")


def _is_wanted(event: "Event", ids: list[str], stats: bool) -> bool:
    return (stats or event["type"] != "stats") and (not ids or event.get("camera") in (None, *ids))


def _narrowed(event: "Event", ids: list[str]) -> "Event":
    if ids and event["type"] == "snapshot":
        return event | {"cameras": [each for each in event["cameras"] if each["id"] in ids]}
    if ids and event["type"] == "reconnected":
        return event | {"missed": {camera: what for camera, what in event["missed"].items() if camera in ids}}
    return event


def _in_words(event: "Event") -> Iterator[tuple[str | None, str]]:
    camera = event.get("camera")
    match event["type"]:
        case "snapshot":
            yield from ((each["id"], _state(each)) for each in event["cameras"])
        case "state":
            yield camera, _state(event)
        case "features":
            yield camera, pairs(event["values"])
        case "stats":
            stream = {name: event["stream"][name] for name in ("fps", "frames", "lost")} if event["stream"] else {}
            yield camera, pairs(stream | {name: event["link"][name] for name in ("exchanges", "timeouts")})
        case "job":
            doing = f"{event['progress']:.0%} {event['doing']}" if event["state"] == "running" else event["state"]
            fell_short = event["state"] == "succeeded" and event.get("ok") is False
            yield camera, f"{event['kind']}: {'ended with failures' if fell_short else doing}"
        case "assignment":
            yield camera, f"profile: {event['profile'] or 'none'}"
        case "profile":
            yield (
                None,
                f"profile {event['name']}: " + (f"version {event['version']}" if event["version"] else "deleted"),
            )
        case "drift":
            drifted = (f"{n} is {shown(v['actual'])}, not {shown(v['expected'])}" for n, v in event["features"].items())
            yield camera, f"drift: {'; '.join(drifted) or 'none'}"
        case "versions":
            pass  # Only a program has use for them, and `--json` gives them.
        case "disconnected":
            yield None, f"{event['reason']} Trying again."
        case "reconnected":
            yield None, f"Connected again after {event['seconds']:.1f} s."
            yield from ((each, f"changed meanwhile: {', '.join(what)}") for each, what in event["missed"].items())
        case other:
            yield camera, other


def _state(fields: "Event") -> str:
    return f"{fields['state']}: {fields['reason']}" if fields["reason"] else str(fields["state"])
