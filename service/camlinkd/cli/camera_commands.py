"""list, get and set."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from camlinkd.cli import completion, output, values
from camlinkd.cli.options import CameraName, Discard, DryRun
from camlinkd.cli.output import pairs, shown
from camlinkd.cli.session import CAMERAS, Session, client_command
from camlinkd.errors import WrongState

if TYPE_CHECKING:
    from camlinkd_client.answers import CameraStatus, Feature

commands = typer.Typer()


@commands.command("list", rich_help_panel=CAMERAS)
@client_command
def list_cameras(session: Session) -> None:
    """List the cameras and their state."""
    cameras = session.fleet.cameras()
    session.data({"cameras": cameras})
    columns = ("Camera", "Model", "Serial", "State", "Stream", "Profile", "Labels")
    rows = [_camera_row(camera) for camera in cameras]
    if any(camera["node"] for camera in cameras):
        session.table((*columns, "Node"), ((*row, camera["node"]) for row, camera in zip(rows, cameras, strict=True)))
    else:
        session.table(columns, rows, "The service has no cameras. Add them to its configuration.")
    for camera in cameras:
        if reason := camera["reason"] or (camera["stream"] and camera["stream"]["reason"]):
            session.say(f"{camera['id']}: {reason}")
        for warning in camera.get("warnings", ()):
            session.say(f"{camera['id']}: warning: {warning}")


@commands.command(rich_help_panel=CAMERAS)
@client_command
def get(
    session: Session,
    camera: CameraName,
    feature: Annotated[str | None, typer.Argument(metavar="[FEATURE]", autocompletion=completion.features)] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Read the camera, not the service's cache.")] = False,
    describe: Annotated[bool, typer.Option("--describe", help="Say what each feature means.")] = False,
) -> None:
    """Show a camera's features, or the bare value of one."""
    chosen = session.camera(camera)
    features = chosen.features(fresh=fresh and feature is None)
    if feature is not None:
        name = values.feature_name(feature, features)
        features = {name: chosen.feature(name, fresh=True) if fresh else features[name]}
    if any(each["stale"] for each in features.values()):
        output.note(f"{chosen.id} cannot be read at present. This is what was last known.")
    session.data({"features": features} if feature is None else features[name])
    if feature is None or describe:
        rows = (_feature_row(each, describe) for each in features.values())
        session.table(("Feature", "Value", "Allowed", "Meaning"), rows)
    elif features[name]["value"] is None and not session.as_json:
        raise WrongState(f"{name} has no value at present. {features[name]['reason'] or ''}".strip())
    else:
        session.say(shown(features[name]["value"], digits=15))


@commands.command("set", rich_help_panel=CAMERAS)
@client_command
def set_features(
    session: Session,
    camera: CameraName,
    settings: Annotated[list[str], typer.Argument(metavar="NAME=VALUE...", autocompletion=completion.assignments)],
    dry_run: DryRun = False,
    discard: Discard = False,
) -> None:
    """Change features, all or none, as in ExposureTime=2ms gain=6dB."""
    chosen = session.camera(camera)
    before = chosen.features()
    changed = chosen.set(values.assignments(settings, before), dry_run=dry_run, discard=discard)
    session.data(changed)
    rows = (
        (name, shown(before[name]["value"], before[name]["unit"]), shown(value, before[name]["unit"]))
        for name, value in changed["values"].items()
    )
    session.table(("Feature", "Was", "Would be" if dry_run else "Now"), rows)


@commands.command(rich_help_panel=CAMERAS)
@client_command
def acquisition(session: Session, camera: CameraName, action: Literal["start", "stop"]) -> None:
    """Start or stop a camera's frames."""
    chosen = session.camera(camera)
    session.data(chosen.start_acquisition() if action == "start" else chosen.stop_acquisition())
    session.say(f"The acquisition of {chosen.id} is {'running' if action == 'start' else 'stopped'}.")


@commands.command(rich_help_panel=CAMERAS)
@client_command
def dismiss(session: Session, camera: CameraName) -> None:
    """End a camera's warnings about interrupted operations, once you have checked it."""
    status = session.camera(camera).dismiss_warnings()
    session.data(status)
    for line in status["warnings"] or [f"{status['id']} has no warnings now."]:
        session.say(line)


@commands.command(rich_help_panel=CAMERAS)
@client_command
def release(session: Session, camera: CameraName) -> None:
    """Close a camera's link, so that another program can open the port."""
    chosen = session.camera(camera)
    session.data(chosen.release())
    session.say(f"The port is free. `camlinkd reclaim {chosen.id}` takes it back.")


@commands.command(rich_help_panel=CAMERAS)
@client_command
def reclaim(session: Session, camera: CameraName) -> None:
    """Take a released link back, and show what was changed meanwhile."""
    reclaimed = session.camera(camera).reclaim()
    session.data(reclaimed)
    rows = ((name, shown(each["before"]), shown(each["after"])) for name, each in reclaimed["differences"].items())
    session.table(("Feature", "Was", "Now"), rows, "Nothing was changed.")


def _camera_row(camera: "CameraStatus") -> tuple[object, ...]:
    stream = camera["stream"]
    flow = stream and (f"{stream['fps']:.1f} fps" if stream["fps"] else stream["state"])
    profile = f"{camera['profile']} (drifted)" if camera["drift"] else camera["profile"]
    return camera["id"], camera["model"], camera["serial"], camera["state"], flow, profile, pairs(camera["labels"])


def _feature_row(feature: "Feature", describe: bool) -> tuple[object, ...]:
    meaning = f"{feature['description']} {feature['reason'] or ''}".strip() if describe else None
    return feature["name"], shown(feature["value"], feature["unit"]), _allowed(feature), meaning


def _allowed(feature: "Feature") -> str:
    if feature["access"] == "ro":
        return "read-only"
    if not feature["available"]:
        return "not available at present"
    if feature["choices"]:
        return ", ".join(map(shown, feature["choices"]))
    if feature["type"] == "boolean":
        return "true, false"
    if feature["min"] is None or feature["max"] is None:
        return ""
    step = f", by {shown(feature['step'])}" if feature["type"] == "integer" and (feature["step"] or 1) != 1 else ""
    return f"{shown(feature['min'])} to {shown(feature['max'])}{step}"
