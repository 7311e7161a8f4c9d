"""Raw registers, and the last exchanges on a link in words."""

import re
from typing import Annotated

from fastapi import Path, Query
from pydantic import BaseModel, Field

from camlinkd.api.routing import CAMERA, StrictBody, TheCamera, new_router
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.registers import RegisterAccess
from camlinkd.errors import InvalidRequest
from camlinkd.links.trace import Exchange, ExchangeOutcome
from camlinkd.runtime import commands
from camlinkd.runtime.status import LinkStatus, link_status

router = new_router("Registers", CAMERA)

_ADDRESS = re.compile(r"0[xX]([0-9a-fA-F]{1,16})|([0-9]{1,20})")
_BYTES_IN_WORDS = 16
_OUTCOMES = {"refused": "refused", "busy": "the camera was busy", "timeout": "no answer", "garbled": "a garbled answer"}

Address = Annotated[str, Path(description="Hexadecimal as in 0x76, or decimal.", examples=["0x20407C"])]
Space = Annotated[str, Query(description="`legacy` on BC, `eeprom` on FS. Empty for the main one.")]


class DocumentedRegister(BaseModel):
    address: str
    name: str
    access: RegisterAccess
    count: int = Field(description="The length of a text or a table.")
    description: str


class RegisterMap(BaseModel):
    registers: list[DocumentedRegister]
    spaces: list[str] = Field(description="The other address spaces of this model.")


class RegisterValue(BaseModel):
    address: str
    value: int | None = Field(description="Unsigned. Null after a write to a register that cannot be read.")


class NewWord(StrictBody):
    value: int = Field(ge=0, le=0xFFFF_FFFF)


@router.get("/registers")
async def list_registers(camera: TheCamera, space: Space = "") -> RegisterMap:
    """The map that the manual documents."""
    registers = [
        DocumentedRegister(
            address=_hex(r.address), name=r.name, access=r.access, count=r.count, description=r.description
        )
        for r in camera.model.register_map(space)
    ]
    return RegisterMap(registers=registers, spaces=[name for name in camera.model.other_registers if name])


@router.get("/registers/{address}")
async def read_register(camera: TheCamera, address: Address, space: Space = "") -> RegisterValue:
    number = _number(address)
    return RegisterValue(address=_hex(number), value=await commands.read_register(camera, number, space))


@router.put("/registers/{address}")
async def write_register(camera: TheCamera, address: Address, body: NewWord, space: Space = "") -> RegisterValue:
    """Sent once, unchecked: the camera is the judge. All features are read again afterwards."""
    number = _number(address)
    return RegisterValue(address=_hex(number), value=await commands.write_register(camera, number, body.value, space))


def _number(address: str) -> int:
    if match := _ADDRESS.fullmatch(address):
        return int(match[1], 16) if match[1] else int(match[2])
    raise InvalidRequest("An address is hexadecimal with its prefix, as in 0x76, or decimal, as in 118.")


def _hex(address: int) -> str:
    return f"0x{address:02X}"


class TracedExchange(BaseModel):
    timestamp_ns: int
    protocol: str
    words: str
    outcome: ExchangeOutcome
    milliseconds: float
    sent: str = Field(description="The bytes, in hexadecimal.")
    received: str


class LinkTrace(BaseModel):
    model: str | None
    link: LinkStatus
    exchanges: list[TracedExchange] = Field(description="Oldest first.")


@router.get("/trace")
async def get_trace(camera: TheCamera, background: bool = True) -> LinkTrace:
    """What to send along when a camera disagrees with its manual. It is there while the camera is offline, too.

    With `background=false` it leaves out the service's own reads that went well, and so reaches much further back.
    """
    model, trace = camera.known.model if camera.known else None, camera.connector.trace
    names = _names(model) if model else {}
    exchanges = [
        TracedExchange(
            timestamp_ns=each.timestamp_ns,
            protocol=each.protocol,
            words=_in_words(each, names),
            outcome=each.outcome,
            milliseconds=round(each.seconds * 1000, 3),
            sent=each.sent.hex(" "),
            received=each.received.hex(" "),
        )
        for each in (trace.recent if background else trace.notable)
    ]
    return LinkTrace(model=model.name if model else None, link=link_status(camera), exchanges=exchanges)


def _names(model: Model) -> dict[tuple[bool, int], str]:
    """By whether the address is one of a BC camera's legacy map, and by address."""
    names = {}
    for space in ("", "legacy") if "legacy" in model.other_registers else ("",):
        for entry in model.register_map(space):
            names[bool(space), entry.address] = entry.name
    for register in model.registers.values():
        for address, limit in zip(register.limit_addresses, ("minimum", "maximum"), strict=False):
            names[False, address] = f"the {limit} of {register.name}"
    return names


def _in_words(exchange: Exchange, names: dict[tuple[bool, int], str]) -> str:
    address, value = exchange.address, exchange.value
    name = (exchange.protocol == "legacy" and names.get((True, address))) or names.get((False, address))
    place = f"{name} (0x{address:02X})" if name else f"0x{address:02X}"
    if isinstance(value, bytes):
        long = f"{len(value)} bytes" if len(value) > _BYTES_IN_WORDS else repr(value)[1:]
        shown = str(int.from_bytes(value)) if len(value) == 4 else long
    else:
        shown = str(value)
    asked = f"read {place}" if exchange.action == "read" else f"write {shown} to {place}"
    answer = _OUTCOMES.get(exchange.outcome, shown if exchange.action == "read" else "accepted")
    return f"{asked}: {answer}" + (f"; {exchange.remark}" if exchange.remark else "")
