"""ffc."""

from typing import TYPE_CHECKING, Annotated

import typer

from camlinkd.cli import output
from camlinkd.cli.options import CameraName, Discard, Yes
from camlinkd.cli.session import Exit, Session, ask, client_command, confirm, has_terminal, spelt
from camlinkd.cli.waiting import finish
from camlinkd.errors import ConfigError

if TYPE_CHECKING:
    from camlinkd_client import Camera, Job
    from camlinkd_client.answers import Calibration

commands = typer.Typer(help="Calibrate a line-scan camera's flat-field correction.", no_args_is_help=True)

Bank = Annotated[str, typer.Argument(metavar="[BANK]", help="factory, user, or 0 to 7.")]
Target = Annotated[int | None, typer.Option(min=0, max=255, metavar="LEVEL", help="The 8-bit level to aim for.")]
Look = Annotated[bool, typer.Option(help="Measure the picture first, and refuse an unfit one.")]


@commands.command()
@client_command
def calibrate(
    session: Session,
    camera: CameraName,
    bank: Annotated[str, typer.Option("--bank", metavar="BANK", help="Where to offer to save it.")] = "user",
    target: Target = None,
    look: Look = True,
) -> None:
    """Be guided through it: dark, flat, and saving."""
    chosen = session.camera(camera)
    writable = [each["name"] for each in chosen.ffc_banks() if each["writable"]]
    if (bank := spelt(bank, writable)) not in writable:
        raise ConfigError(f"--bank takes one of {', '.join(writable)}.")
    if not has_terminal():
        raise ConfigError("The guide needs a terminal. In a script, use `ffc dark`, `ffc flat` and `ffc save`.")
    if chosen.ffc()["unsaved"]:
        confirm("The working table is unsaved, and will be replaced. Go on?", yes=False)
    output.note("Set the output mode, sync mode, analog gain and exposure first. Ctrl-C stops at any point.")
    dark, version = _guide(session, chosen, "dark", None, look, None)
    flat, version = _guide(session, chosen, "flat", target, look, version)
    if saved := ask(f"3/3  Save it to the bank {bank}, so that it survives a power cut? [y/N]") in ("y", "yes"):
        finish("Saving", lambda: chosen.save_ffc.start(bank, if_version=version))
    session.data({"dark": dark, "flat": flat, "saved_to": bank if saved else None})
    session.say(f"Saved to {bank}." if saved else f"In use, but unsaved. `camlinkd ffc save {chosen.id}` keeps it.")


@commands.command()
@client_command
def status(session: Session, camera: CameraName) -> None:
    """Show the mode, the flatness and the banks."""
    chosen = session.camera(camera)
    state, banks = chosen.ffc(), chosen.ffc_banks()
    session.data({**state, "banks": banks})
    flatness = "" if state["flatness"] is None else f" Darkest to brightest pixel: {state['flatness']:.1f} %."
    session.say(f"FFCMode is {state['mode']}.{flatness}{' The working table is unsaved.' if state['unsaved'] else ''}")
    if loaded := state.get("loaded_bank"):
        session.say(f"The working table is that of the bank {loaded}.")
    if state["stale_reason"]:
        session.say(state["stale_reason"])
    for finding in state["status"]:
        session.say(f"{finding['meaning']} {finding['cure']}")
    session.table(("Bank", "Contents"), ((each["name"], each["contents"]) for each in banks))


@commands.command()
@client_command
def dark(session: Session, camera: CameraName, target: Target = None, look: Look = True) -> None:
    """The first step alone, with the lens covered."""
    _alone(session, _step(session, session.camera(camera), "dark", target, look)[0])


@commands.command()
@client_command
def flat(session: Session, camera: CameraName, target: Target = None, look: Look = True) -> None:
    """The second step alone, with an even white target in view."""
    _alone(session, _step(session, session.camera(camera), "flat", target, look)[0])


@commands.command()
@client_command
def save(session: Session, camera: CameraName, bank: Bank = "user") -> None:
    """Write the working table to a bank in flash."""
    chosen = session.camera(camera)
    session.data(finish("Saving", lambda: chosen.save_ffc.start(bank.lower())))
    session.say(f"Saved to the bank {bank.lower()} of {chosen.id}.")


@commands.command()
@client_command
def load(session: Session, camera: CameraName, bank: Bank = "user", discard: Discard = False) -> None:
    """Make a bank the working table."""
    chosen = session.camera(camera)
    done = finish("Loading", lambda: chosen.load_ffc.start(bank.lower(), discard=discard))
    session.data(done)
    session.say(f"Loaded the bank {bank.lower()} of {chosen.id}.")
    for warning in done.get("warnings", ()):
        output.note(warning)


@commands.command()
@client_command
def clear(session: Session, camera: CameraName, yes: Yes = False) -> None:
    """Clear the working table. The banks stay as they are."""
    chosen = session.camera(camera)
    confirm(f"Clear the working table of {chosen.id}?", yes=yes)
    session.data(finish("Clearing", chosen.clear_ffc.start))
    session.say(f"Cleared the working table of {chosen.id}.")


def _guide(
    session: Session, camera: "Camera", step: str, target: int | None, look: bool, version: str | None
) -> "tuple[Calibration, str | None]":
    """A step that fails is offered again, since a lens cap is easily forgotten."""
    from camlinkd_client import CameraRefused, Unsupported, WrongState

    task = "1/3  Cover the lens" if step == "dark" else "2/3  Uncover the lens, show it an even white target"
    while True:
        ask(f"{task}, and press Enter.")
        try:
            camera.change_simulator(lens_cap=step == "dark", scene="white")
            output.note("This camera is simulated, so that was done for you.")
        except Unsupported:
            pass
        try:
            result, version = _step(session, camera, step, target, look, version)
            if result["ok"]:
                return result, version
        except (WrongState, CameraRefused) as error:
            output.note(error.detail)


def _step(
    session: Session, camera: "Camera", step: str, target: int | None, look: bool, version: str | None = None
) -> "tuple[Calibration, str | None]":
    """Refused unless the working table still has `version`. Also returns the version that the step leaves."""
    start = camera.calibrate_dark.start if step == "dark" else camera.calibrate_flat.start
    jobs = []

    def begin() -> "Job[Calibration]":
        jobs.append(start(target=target, look=look, if_version=version))
        return jobs[0]

    result = finish(f"Calibrating {step}", begin)
    before, after = result["flatness_before"], result["flatness_after"]
    spread = (
        "" if before is None or after is None else f" Darkest to brightest pixel: {before:.1f} %, now {after:.1f} %."
    )
    session.say(f"The {step} calibration {'is done' if result['ok'] else 'failed'}.{spread}")
    for finding in result["status"]:
        output.note(f"{finding['meaning']} {finding['cure']}")
    for warning in result.get("warnings", ()):
        output.note(warning)
    return result, jobs[0].report.get("version")


def _alone(session: Session, result: "Calibration") -> None:
    session.data(result)
    if not result["ok"]:
        raise typer.Exit(Exit.FAILED)
