"""check-frames."""

import typer

from camlinkd.cli import output
from camlinkd.cli.options import CameraName
from camlinkd.cli.session import CAMERAS, Exit, Session, client_command
from camlinkd.cli.waiting import finish

commands = typer.Typer()


@commands.command(rich_help_panel=CAMERAS)
@client_command
def check_frames(session: Session, camera: CameraName) -> None:
    """Prove the cable and the grabber with the camera's test patterns. Clients get no frames meanwhile."""
    chosen = session.camera(camera)
    result = finish("Checking", chosen.check_frames.start)
    session.data(result)
    session.say(f"{chosen.id}: {result['summary']}")
    for finding in result["findings"]:
        session.say(finding["meaning"])
        session.say(f"Cure: {finding['cure']}")
    for sentence in result["unchecked"]:
        session.say(sentence)
    size = f"{result['width']} x {result['height']} {result['pixel_format']}"
    session.say(f"The camera sends {size} on {output.counted(result['taps'], 'tap')}.")
    if result["measured_fps"] is not None:
        rates = f"{result['measured_fps']:.1f} fps, of {result['expected_fps']:.1f} expected"
        session.say(f"The rate was {rates}, and the grabber lost {output.counted(result['lost'], 'frame')}.")
    if result["patterns"]:
        session.say(f"Patterns: {', '.join(result['patterns'])}.")
    if not result["ok"]:
        raise typer.Exit(Exit.FINDING)
