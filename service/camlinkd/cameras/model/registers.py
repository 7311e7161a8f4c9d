"""Registers, and what the service must know to read and write each one safely."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

State = dict[int, int]
"""What a camera holds, by address. A text is its bytes as one number. A register that cannot be read is absent."""

RegisterAccess = Literal["rw", "ro", "wo"]


@dataclass(frozen=True, slots=True)
class Register:
    address: int
    name: str = ""
    """Left empty, it takes the name of its feature."""
    _: KW_ONLY
    access: RegisterAccess = "rw"
    signed: bool = False
    text: int = 0
    """The length of a text field, in bytes."""
    constant: bool = False
    """Read once for each connection."""
    volatile: bool = False
    """It changes by itself, so a change is no new revision."""
    optional: bool = False
    """A camera may refuse to read it."""
    limits: bool = False
    """The camera tells its present minimum and maximum, 8 and 4 bytes before it."""
    stopped: bool = False
    """It is written only while the output is stopped."""
    moves: tuple[int, ...] = ()
    """The registers whose value or limits a write to this one may change."""
    camera_adjusted: bool = False
    """The camera may round it, or move it with others. Unless it is asked for, it is only put back if it can be."""
    frozen_by: int | None = None
    """It cannot be written while that register is set."""
    park: int | None = None
    """A value that gets out of the way of other writes when no direct order is legal."""
    kept: int | None = None
    """The first value of a setting that lives in the service, not in the camera."""

    @property
    def limit_addresses(self) -> tuple[int, ...]:
        return (self.address - 8, self.address - 4) if self.limits else ()


@dataclass(frozen=True, slots=True)
class MapEntry:
    """A row of the documented map, for registers that no feature stands for."""

    address: int
    name: str
    access: RegisterAccess
    description: str
    count: int = 1
    """How many addresses, or words of a table, it spans."""
    conditional: bool = False
    """Whether it can be read depends on other registers."""


def text_to_number(text: str) -> int:
    return int.from_bytes(text.encode())


def number_to_text(number: int) -> str:
    return number.to_bytes((number.bit_length() + 7) // 8).decode()


def from_wire(word: int, *, signed: bool) -> int:
    return word - (1 << 32) if signed and word >> 31 else word


def to_wire(value: int) -> int:
    return value & 0xFFFF_FFFF
