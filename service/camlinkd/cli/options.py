"""Arguments and options that several commands take."""

from collections.abc import Sequence
from typing import Annotated, TypedDict

import typer

from camlinkd.cli import completion
from camlinkd.cli.session import Session, spelt
from camlinkd.errors import ConfigError

CameraName = Annotated[str, typer.Argument(metavar="CAMERA", autocompletion=completion.cameras)]
CameraNames = Annotated[list[str] | None, typer.Argument(metavar="[CAMERA]...", autocompletion=completion.cameras)]
ProfileName = Annotated[str, typer.Argument(metavar="PROFILE", autocompletion=completion.profiles)]
Labels = Annotated[
    list[str] | None, typer.Option("--label", "-l", metavar="KEY=VALUE", help="Cameras with this label.")
]
Model = Annotated[str | None, typer.Option("--model", metavar="MODEL", help="Cameras of this model.")]
Every = Annotated[bool, typer.Option("--all", help="Every camera.")]
Force = Annotated[bool, typer.Option("--force", "-f", help="Replace the file if it exists.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would change, and write nothing.")]
Discard = Annotated[bool, typer.Option("--discard", help="Go ahead even if an unsaved FFC calibration is lost.")]
Partial = Annotated[bool, typer.Option("--partial", help="Leave out, and list, what a camera cannot take.")]


class Selection(TypedDict):
    ids: list[str] | None
    labels: dict[str, str]
    model: str | None


def split_pairs(texts: Sequence[str], example: str) -> list[tuple[str, str]]:
    parts = [text.partition("=") for text in texts]
    for name, sign, value in parts:
        if not (sign and name.strip()):
            raise ConfigError(f"{name + sign + value!r} should look like {example}, with no spaces around the =.")
    return [(name.strip(), value) for name, _, value in parts]


def selection(session: Session, names: list[str] | None, labels: list[str] | None, model: str | None) -> Selection:
    wanted = split_pairs(labels or (), "line=3")
    if len(dict(wanted)) < len(set(wanted)):
        raise ConfigError("A camera must have every --label that is given, so give each key once.")
    return {"ids": session.camera_ids(names) if names else None, "labels": dict(wanted), "model": model}


def profile_name(session: Session, name: str) -> str:
    return spelt(name, (each["name"] for each in session.fleet.profiles()))
