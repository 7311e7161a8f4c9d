"""user-set."""

from typing import Annotated

import typer

from camlinkd.cli.options import CameraName, Discard, Yes
from camlinkd.cli.session import Session, client_command, confirm
from camlinkd.cli.waiting import finish

commands = typer.Typer(help="Keep settings in a camera's flash.", no_args_is_help=True)

Number = Annotated[int, typer.Argument(metavar="N", min=0, help="0 is the factory's.")]


@commands.command("list")
@client_command
def list_sets(session: Session, camera: CameraName) -> None:
    """List the sets, and what is known of each."""
    sets = session.camera(camera).user_sets()
    session.data({"sets": sets})
    rows = ((each["number"], each["contents"], "yes" if each["startup"] else "") for each in sets)
    session.table(("Set", "Contents", "At power-up"), rows)


@commands.command()
@client_command
def save(
    session: Session,
    camera: CameraName,
    number: Number,
    startup: Annotated[bool, typer.Option("--startup", help="Also start with this set.")] = False,
    start_with: Annotated[
        int | None, typer.Option(metavar="M", min=0, help="Start with set M; 0 is the factory's.")
    ] = None,
) -> None:
    """Save the present settings to a set."""
    chosen = session.camera(camera)
    done = finish("Saving", lambda: chosen.save_user_set.start(number, startup=startup, start_with=start_with))
    session.data(done)
    session.say(f"Saved to set {number} of {chosen.id}{', which it now starts with' if startup else ''}.")
    if start_with is not None:
        session.say(f"It now starts with set {start_with}.")
    for warning in done.get("warnings", ()):
        session.say(warning)


@commands.command()
@client_command
def load(session: Session, camera: CameraName, number: Number, discard: Discard = False) -> None:
    """Load a set, and show what changed."""
    chosen = session.camera(camera)
    done = finish("Loading", lambda: chosen.load_user_set.start(number, discard=discard))
    session.data(done)
    session.say(f"Loaded set {number} of {chosen.id}.")
    for warning in done.get("warnings", ()):
        session.say(warning)
    session.table(("Feature", "Now"), done["values"].items(), "No feature changed.")


@commands.command()
@client_command
def erase(session: Session, camera: CameraName, number: Number, yes: Yes = False) -> None:
    """Erase a set."""
    chosen = session.camera(camera)
    confirm(f"Erase set {number} of {chosen.id}?", yes=yes)
    session.data(finish("Erasing", lambda: chosen.erase_user_set.start(number)))
    session.say(f"Erased set {number} of {chosen.id}.")
