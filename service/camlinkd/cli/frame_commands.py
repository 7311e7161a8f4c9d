"""snap, record and trigger."""

import base64
import math
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from camlinkd.cli import files, output
from camlinkd.cli.options import CameraName, CameraNames, Every, Force, Labels, Model, selection
from camlinkd.cli.session import CAMERAS, Exit, Session, client_command
from camlinkd.cli.stopping import held_signals
from camlinkd.cli.values import quantity
from camlinkd.errors import CameraTimeout, ConfigError, StorageFailed

if TYPE_CHECKING:
    from camlinkd_client.answers import FleetFired

commands = typer.Typer()

_IMAGES: dict[str, Literal["png", "tiff", "npy", "jpg"]] = {
    ".png": "png",
    ".tiff": "tiff",
    ".tif": "tiff",
    ".npy": "npy",
    ".jpg": "jpg",
    ".jpeg": "jpg",
}
_RECONNECT_SECONDS = 5
_EACH = "{camera}"


@commands.command(rich_help_panel=CAMERAS)
@client_command
def snap(
    session: Session,
    camera: CameraName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .png, .tiff, .npy or .jpg.")],
    fresh: Annotated[bool, typer.Option("--fresh", help="Wait for a frame that is exposed from now on.")] = False,
    force: Force = False,
) -> None:
    """Save the newest frame."""
    image_format = files.by_suffix(file, _IMAGES)
    with files.creating(file, force=force) as target:
        size = target.write(session.camera(camera).snapshot_file(image_format, fresh=fresh))
    session.data({"file": str(file), "bytes": size})
    session.say(f"Saved {file}.")


@commands.command(rich_help_panel=CAMERAS)
@client_command
def record(
    session: Session,
    camera: CameraName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .tiff or .npy. FILE.json gets the account.")],
    frames: Annotated[int | None, typer.Option("--frames", "-n", min=1, metavar="N", help="Stop after N.")] = None,
    seconds: Annotated[str | None, typer.Option("--seconds", "-t", metavar="TIME", help="Stop after this.")] = None,
    timeout: Annotated[
        str | None, typer.Option(metavar="TIME", help="Give up after this long with no frame, not when one is overdue.")
    ] = None,
    transport: Annotated[
        Literal["auto", "shared", "socket"], typer.Option(help="How frames come. auto uses shared memory where it can.")
    ] = "auto",
    force: Force = False,
) -> None:
    """Record every frame, with settings and timestamps, until a limit or Ctrl-C."""
    from camlinkd.cli.recorder import ENDINGS, Limits, Recorder
    from camlinkd.cli.recording import Recording
    from camlinkd.cli.stacks import NpyStack, TiffStack

    stacks: dict[str, type[TiffStack | NpyStack]] = {".tiff": TiffStack, ".tif": TiffStack, ".npy": NpyStack}
    stack, log_file = files.by_suffix(file, stacks), files.account_of(file)
    duration, silence = _time("--seconds", seconds, "s"), _time("--timeout", timeout, "s")
    chosen = session.camera(camera)
    status, settings = chosen.status(), {name: each["value"] for name, each in chosen.features().items()}
    about = {"camera": chosen.id, "model": status["model"], "serial": status["serial"], "settings": settings}
    silence = silence or (math.inf if settings.get("TriggerMode") == "On" else None)
    limits = Limits(frames or math.inf, duration or math.inf, silence)
    with (
        chosen.frames(mode="all", reconnect=_RECONNECT_SECONDS, transport=transport, copy=False) as stream,
        held_signals() as stop,
        closing(files.Growing(file, force=force)) as growing,
    ):
        for earlier in growing.earlier:
            output.note(f"{earlier} is from another recording that has not finished. It is left as it is.")
        recording = Recording(stack(growing.files[0]), growing.files[1], about, int(settings.get("Height") or 0))
        try:
            ended = Recorder(chosen, stream, recording, limits, stop).run(status)
        finally:
            if not recording.count:
                growing.discard()
        why = f"{ENDINGS[ended]} {recording.failure}." if recording.failure else ENDINGS[ended]
        if not recording.count:
            if ended == "interrupted":
                raise KeyboardInterrupt
            if recording.failure:
                raise StorageFailed(f"Cannot write {file}: {recording.failure}. Not even one frame was saved.")
            raise CameraTimeout(f"There were no frames, so no file was written. {why}".strip())
        try:
            summary = recording.close(ended)
            growing.publish()
        except (OSError, ConfigError) as error:
            cause = "that name has been taken meanwhile" if isinstance(error, ConfigError) else error.strerror
            raise StorageFailed(f"Cannot finish {file}: {cause}. The recording is in {growing.kept_as}.") from None
    session.data({"file": str(file), "account": str(log_file), **summary})
    session.say(f"Saved {output.counted(recording.count, 'frame')} to {file}, with {recording.lost} lost.")
    session.say(f"Settings and timestamps are in {log_file}.")
    if recording.breaks:
        output.note("The connection broke meanwhile, so more frames may be missing than were counted.")
    if ended != "complete":
        output.note(why)
    if ended == "interrupted" and (frames or duration):
        raise typer.Exit(Exit.INTERRUPTED)
    if recording.lost or recording.breaks or ended not in ("complete", "interrupted"):
        raise typer.Exit(Exit.FINDING)


@commands.command(rich_help_panel=CAMERAS)
@client_command
def trigger(
    session: Session,
    cameras: CameraNames = None,
    label: Labels = None,
    model: Model = None,
    every: Every = False,
    file: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the frame; {camera} stands for the id.")
    ] = None,
    width: Annotated[str | None, typer.Option(metavar="TIME", help="Of the pulse on CC1, as in 500us.")] = None,
    pulses: Annotated[int | None, typer.Option(min=1, metavar="N", help="Line scan: how many lines.")] = None,
    period: Annotated[str | None, typer.Option(metavar="TIME", help="Line scan: from pulse to pulse.")] = None,
    force: Force = False,
) -> None:
    """Fire one camera, or several together."""
    if not (cameras or label or model or every):
        raise ConfigError("Name a camera, or choose some with --label, --model or --all.")
    width_us, period_us = _time("--width", width, "µs"), _time("--period", period, "µs")
    chosen, image_format = selection(session, cameras, label, model), files.by_suffix(file, _IMAGES) if file else None
    if file and len(cameras or ()) != 1 and _EACH not in str(file):
        raise ConfigError(f"Each camera needs a file of its own. Put {_EACH} in the name, as in part-{_EACH}.png.")
    ids = chosen["ids"] or [each["id"] for each in session.fleet.cameras()]
    paths = {each: Path(str(file).replace(_EACH, each)) for each in ids} if file else {}
    # A trigger cannot be taken back, so see first that its frames have somewhere to go.
    for path in paths.values():
        files.check_writable(path, force=force)
    fired = session.fleet.trigger(**chosen, format=image_format, width_us=width_us, pulses=pulses, period_us=period_us)
    _report(session, fired, _save_images(fired, paths, force))


def _save_images(fired: "FleetFired", paths: dict[str, Path], force: bool) -> dict[str, str]:
    saved = {}
    for camera, shot in fired["cameras"].items():
        if shot["image"]:
            with files.creating(paths[camera], force=force) as target:
                target.write(base64.b64decode(shot["image"]))
            saved[camera], shot["image"] = str(paths[camera]), None
    return saved


def _report(session: Session, fired: "FleetFired", saved: dict[str, str]) -> None:
    session.data({**fired, "files": saved})
    several = len(fired["cameras"]) > 1
    rows = (
        (camera, shot["outcome"], output.shown(shot["offset_us"], "µs") if several else None, saved.get(camera))
        for camera, shot in fired["cameras"].items()
    )
    session.table(("Camera", "Outcome", "After the first", "File"), rows)
    for camera, shot in fired["cameras"].items():
        if shot["error"]:
            output.note(f"{camera}: {shot['error']['detail']}")
    if not fired["ok"]:
        raise typer.Exit(Exit.FAILED)


def _time(option: str, text: str | None, unit: str) -> float | None:
    if text is None:
        return None
    if (amount := quantity(option, text, unit)) <= 0:
        raise ConfigError(f"{option} must be more than 0.")
    return amount
