"""apply and drift."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from camlinkd.cli import completion, output, values
from camlinkd.cli.options import Discard, DryRun, Every, Labels, Model, Partial, Yes, profile_name, selection
from camlinkd.cli.session import FLEET, Exit, Session, client_command, confirm, in_options
from camlinkd.cli.waiting import finish
from camlinkd.errors import ConfigError

if TYPE_CHECKING:
    from camlinkd_client.answers import Applied

commands = typer.Typer()


@commands.command(rich_help_panel=FLEET)
@client_command
def apply(
    session: Session,
    what: Annotated[list[str], typer.Argument(metavar="PROFILE | NAME=VALUE...", autocompletion=completion.profiles)],
    cameras: Annotated[
        list[str] | None,
        typer.Option("--camera", "-c", metavar="CAMERA", help="This camera.", autocompletion=completion.cameras),
    ] = None,
    label: Labels = None,
    model: Model = None,
    every: Every = False,
    dry_run: DryRun = False,
    yes: Yes = False,
    version: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Only if this is still the profile's newest version.")
    ] = None,
    atomic: Annotated[bool, typer.Option("--atomic", help="Put all back if one fails.")] = False,
    in_part: Partial = False,
    discard: Discard = False,
    save_to_set: Annotated[
        int | None, typer.Option(metavar="N", help="Then save to this set, and start with it.")
    ] = None,
) -> None:
    """Show how cameras would change, ask, and then change them.

    With no cameras chosen, a profile goes to those that it is assigned to.
    """
    if len(what) > 1 and "=" not in what[0]:
        raise ConfigError(
            "Give one profile, or NAME=VALUE pairs. Cameras are chosen with --camera, --label or --model."
        )
    profile = None if "=" in what[0] else session.fleet.profile(profile_name(session, what[0]))
    order = profile["name"] if profile else values.assignments(what, values.fleet_features(session))
    if not (cameras or label or model or every or (cameras := profile["cameras"] if profile else None)):
        raise ConfigError("Choose the cameras with --camera, --label, --model or --all.")
    if version and not profile:
        raise ConfigError("--version is a profile's. Leave it out with NAME=VALUE pairs.")
    start = partial(
        session.fleet.apply.start, order, atomic=atomic, partial=in_part, discard=discard, save_to_set=save_to_set
    )
    chosen = selection(session, cameras, label, model)
    plan = finish("Checking", lambda: start(**chosen, version=version, dry_run=True))
    fit = {camera: part for camera, part in plan["cameras"].items() if not part["error"]}
    unassigned = fit.keys() - set(profile["cameras"]) if profile else set()
    to_do = unassigned or (fit and save_to_set is not None) or any(part["changes"] for part in fit.values())
    session.table(_COLUMNS, _rows(plan))
    _tell_troubles(plan)
    if dry_run or not to_do or (atomic and not plan["ok"]):
        session.data(plan)
        session.say("Nothing was written.")
        raise typer.Exit(0 if plan["ok"] else Exit.FAILED)
    if session.as_json and not yes:
        raise ConfigError("With --json no difference is shown to agree to. Add --dry-run to see it, or --yes.")
    saving = "" if save_to_set is None else f", and save to user set {save_to_set}"
    confirm(f"Apply this to {output.counted(len(fit), 'camera')}{saving}?", yes=yes)
    # To those that were shown as fit, whatever has come online or been relabelled since.
    applied = finish("Applying", lambda: start(ids=list(fit), version=plan.get("version")))
    _tell_troubles(applied)
    outcomes = plan["cameras"] | applied["cameras"]
    session.data({"ok": plan["ok"] and applied["ok"], "cameras": outcomes, "version": plan.get("version")})
    counts = Counter(part["outcome"].replace("_", " ") for part in outcomes.values())
    session.say(", ".join(f"{count} {outcome}" for outcome, count in counts.items()) + ".")
    if not (plan["ok"] and applied["ok"]):
        raise typer.Exit(Exit.FAILED)


@commands.command(rich_help_panel=FLEET)
@client_command
def drift(session: Session) -> None:
    """Show where cameras differ from their profiles. It exits with 4 if any does, or cannot be checked."""
    report = session.fleet.drift()
    session.data(report)
    rows = (
        (camera, name, each["expected"], each["actual"])
        for camera, features in report["cameras"].items()
        for name, each in features.items()
    )
    # An older service does not say which it has checked.
    none = "No drift was found." if report.get("checked", True) else "No camera was checked against a profile."
    session.table(("Camera", "Feature", "Profile", "Actual"), rows, none)
    if report["unchecked"]:
        session.say(f"These cannot be checked at present: {', '.join(report['unchecked'])}.")
    if report["cameras"] or report["unchecked"]:
        raise typer.Exit(Exit.FINDING)


_COLUMNS = ("Camera", "Outcome", "Feature", "From", "To")


def _rows(plan: "Applied") -> Iterator[tuple[object, ...]]:
    for camera, part in plan["cameras"].items():
        moves = [(name, move["from"], move["to"]) for name, move in part["changes"].items()]
        for index, move in enumerate(moves or [(None, None, None)]):
            yield (None, None, *move) if index else (camera, part["outcome"], *move)


def _tell_troubles(applied: "Applied") -> None:
    for camera, part in applied["cameras"].items():
        if part["error"]:
            output.note(f"{camera}: {in_options(part['error']['detail'])}")
        elif part["lacking"] and part["outcome"] != "changed":
            output.note(f"{camera} cannot set, and so leaves out: {', '.join(part['lacking'])}.")
        # An older service gives none.
        for warning in part.get("warnings", ()):
            output.note(f"{camera}: {in_options(warning)}")
