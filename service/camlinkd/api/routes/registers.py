"""Raw registers."""

import re
from typing import Annotated

from fastapi import Path, Query
from pydantic import BaseModel, Field

from camlinkd.api.routing import CAMERA, StrictBody, TheCamera, new_router
from camlinkd.cameras.model.registers import RegisterAccess
from camlinkd.errors import InvalidRequest
from camlinkd.runtime import commands

router = new_router("Registers", f"{CAMERA}/registers")

_ADDRESS = re.compile(r"0[xX]([0-9a-fA-F]{1,16})|([0-9]{1,20})")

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


@router.get("")
async def list_registers(camera: TheCamera, space: Space = "") -> RegisterMap:
    """The map that the manual documents."""
    registers = [
        DocumentedRegister(
            address=_hex(r.address), name=r.name, access=r.access, count=r.count, description=r.description
        )
        for r in camera.model.register_map(space)
    ]
    return RegisterMap(registers=registers, spaces=[name for name in camera.model.other_registers if name])


@router.get("/{address}")
async def read_register(camera: TheCamera, address: Address, space: Space = "") -> RegisterValue:
    number = _number(address)
    return RegisterValue(address=_hex(number), value=await commands.read_register(camera, number, space))


@router.put("/{address}")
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
