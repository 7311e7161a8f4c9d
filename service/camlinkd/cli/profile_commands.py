"""profile."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from camlinkd.cli import completion, files, values
from camlinkd.cli.options import CameraName, Force, ProfileName, Yes, profile_name
from camlinkd.cli.output import local_time, note
from camlinkd.cli.session import Session, client_command, confirm
from camlinkd.errors import InvalidRequest
from camlinkd.formats.strict_json import parse_json

if TYPE_CHECKING:
    from camlinkd_client.answers import Profile

commands = typer.Typer(help="Keep named settings in the service. `apply` writes them.", no_args_is_help=True)

Version = Annotated[int | None, typer.Option(min=1, metavar="N", help="An earlier version.")]
ProfileFile = Annotated[Path, typer.Argument(metavar="FILE", help="JSON.")]


@commands.command("list")
@client_command
def list_profiles(session: Session) -> None:
    """List the profiles."""
    _list(session, session.fleet.profiles())


@commands.command()
@client_command
def versions(session: Session, name: ProfileName) -> None:
    """List a profile's versions."""
    _list(session, session.fleet.profile_versions(profile_name(session, name)))


@commands.command()
@client_command
def show(session: Session, name: ProfileName, version: Version = None) -> None:
    """Show a profile's values."""
    profile = session.fleet.profile(profile_name(session, name), version=version)
    session.data(profile)
    session.say(f"{profile['name']}, version {profile['version']}. {profile['description']}".strip())
    sections: dict[str, Mapping[str, object]] = {"": profile["features"], **profile["families"], **profile["models"]}
    rows = (
        (feature, "(left out)" if value is None else value, only)
        for only, section in sections.items()
        for feature, value in section.items()
    )
    session.table(("Feature", "Value", "Only on"), rows)


@commands.command("set")
@client_command
def set_values(
    session: Session, name: ProfileName, settings: Annotated[list[str], typer.Argument(metavar="NAME=VALUE...")]
) -> None:
    """Put values in a profile, new or not. No camera changes."""
    given, name = values.assignments(settings, values.fleet_features(session)), profile_name(session, name)
    old = next((each for each in session.fleet.profiles() if each["name"] == name), None)
    content = {**old, "features": old["features"] | given} if old else {"features": given}
    _saved(session, session.fleet.save_profile(name, content, if_version=old["version"] if old else 0), given)


@commands.command()
@client_command
def capture(
    session: Session,
    name: ProfileName,
    camera: CameraName,
    features: Annotated[
        list[str] | None, typer.Argument(metavar="[FEATURE]...", autocompletion=completion.features)
    ] = None,
) -> None:
    """Save a camera's present settings, or those named, as a profile."""
    chosen = session.camera(camera)
    known = chosen.features()
    wanted = [values.feature_name(each, known) for each in features] if features else None
    _saved(session, session.fleet.capture_profile(profile_name(session, name), chosen.id, features=wanted))


@commands.command()
@client_command
def export(
    session: Session, name: ProfileName, file: ProfileFile, version: Version = None, force: Force = False
) -> None:
    """Save a profile to a file."""
    with files.creating(file, force=force) as target:
        profile = session.fleet.profile(profile_name(session, name), version=version)
        target.write(json.dumps(profile, indent=2).encode() + b"\n")
    session.data({"file": str(file)})
    session.say(f"Saved {file}.")


@commands.command("import")
@client_command
def import_file(session: Session, name: ProfileName, file: ProfileFile) -> None:
    """Save a file as a profile's next version."""
    content = parse_json(files.read(file))
    if not isinstance(content, dict):
        raise InvalidRequest(f'{file} should look like {{"features": {{"Gain": 6}}}}.')
    _saved(session, session.fleet.save_profile(profile_name(session, name), content), content.get("features", ()))


@commands.command()
@client_command
def revert(
    session: Session, name: ProfileName, version: Annotated[int, typer.Argument(min=1, metavar="VERSION")]
) -> None:
    """Save an earlier version as the newest. No camera changes."""
    newest = session.fleet.profile(profile_name(session, name))
    earlier = session.fleet.profile(newest["name"], version=version)
    _saved(session, session.fleet.save_profile(newest["name"], earlier, if_version=newest["version"]))


@commands.command()
@client_command
def delete(session: Session, name: ProfileName, yes: Yes = False) -> None:
    """Delete a profile and all its versions. Its cameras keep their settings."""
    name = session.fleet.profile(profile_name(session, name))["name"]
    confirm(f"Delete {name}, with all its versions?", yes=yes)
    unassigned = session.fleet.delete_profile(name)
    session.data({"unassigned": unassigned})
    session.say(f"Deleted {name}." + (f" Now without a profile: {', '.join(unassigned)}." if unassigned else ""))


@commands.command()
@client_command
def unassign(session: Session, camera: CameraName) -> None:
    """Stop holding a camera against its profile."""
    chosen = session.camera(camera)
    chosen.unassign_profile()
    session.data({"unassigned": [chosen.id]})
    session.say(f"{chosen.id} has no profile now, and keeps its settings.")


def _list(session: Session, profiles: list["Profile"]) -> None:
    session.data({"profiles": profiles})
    rows = (
        (p["name"], p["version"], local_time(p["saved_at"]), p["saved_by"], ", ".join(p["cameras"]), p["description"])
        for p in profiles
    )
    none = "There are no profiles. `camlinkd profile capture NAME CAMERA` makes one."
    session.table(("Profile", "Version", "Saved", "By", "Cameras", "Description"), rows, none)


def _saved(session: Session, profile: "Profile", given: Iterable[str] = ()) -> None:
    session.data(profile)
    for name in given:
        if name not in profile["features"]:
            note(f"{name} was left out. It is one camera's identity, which a profile does not carry.")
    session.say(f"Saved {profile['name']}, version {profile['version']}. `camlinkd apply` writes it to cameras.")
