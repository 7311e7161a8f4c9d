"""registers."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from camlinkd.cli.options import CameraName
from camlinkd.cli.session import CAMERAS, Session, client_command
from camlinkd.errors import ConfigError

if TYPE_CHECKING:
    from camlinkd_client import Camera

commands = typer.Typer()

# No leading zero: 0076 from a manual is more likely hexadecimal than decimal.
_WORD = re.compile(r"0[xX][0-9a-fA-F]{1,16}|0[bB][01]{1,32}|0|[1-9][0-9]{0,19}")


@commands.command(rich_help_panel=CAMERAS)
@client_command
def registers(
    session: Session,
    camera: CameraName,
    register: Annotated[str | None, typer.Argument(metavar="[REGISTER]", help="An address or a name.")] = None,
    value: Annotated[str | None, typer.Argument(metavar="[VALUE]", help="Write this, unchecked.")] = None,
    space: Annotated[str, typer.Option("--space", metavar="SPACE", help="legacy on BC, eeprom on FS.")] = "",
) -> None:
    """List the documented registers, read one, or write one."""
    chosen, space = session.camera(camera), space.lower()
    if register is None:
        found = chosen.registers(space=space)
        session.data(found)
        rows = ((each["address"], each["name"], each["access"], each["description"]) for each in found["registers"])
        session.table(("Address", "Name", "Access", "Meaning"), rows)
        return
    address = _address(chosen, register, space)
    if value is None:
        word: int | None = chosen.read_register(address, space=space)
    elif _WORD.fullmatch(value):
        word = chosen.write_register(address, int(value, 0), space=space)
    else:
        raise ConfigError(f"A register takes a whole number with no sign, as in 118 or 0x76, not {value!r}.")
    session.data({"address": f"0x{address:02X}", "value": word})
    session.say("Written. It cannot be read back." if word is None else f"0x{address:02X} = {word} (0x{word:02X})")


def _address(camera: "Camera", text: str, space: str) -> int:
    if _WORD.fullmatch(text):
        return int(text, 0)
    named = [
        each["address"] for each in camera.registers(space=space)["registers"] if each["name"].lower() == text.lower()
    ]
    if len(named) != 1:
        raise ConfigError(f"{text!r} names no single register. Give an address, as in 0x76 or 118.")
    return int(named[0], 16)
