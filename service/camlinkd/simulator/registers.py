"""A row of a register table, and the reasons for which a camera turns an access down."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Literal

Settings = dict[str, int]
"""Register values by name."""

OFF_ON = (0, 1)


class Reason(Enum):
    RESERVED = "there is no such register"
    WRITE_ONLY = "the register cannot be read"
    READ_ONLY = "the register cannot be written"
    RANGE = "the value is out of range"
    CONFLICT = "another register's value forbids it"
    RUNNING = "the output must be stopped first"
    EMPTY = "nothing is saved there"
    BUSY = "the camera is busy"
    INJECTED = "a fault was injected"


class Refusal(ValueError):
    """The camera turns an access down. Each protocol has its own code for the reason."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(f"The camera refuses: {reason.value}.")
        self.reason = reason


def require(condition: object, reason: Reason) -> None:
    if not condition:
        raise Refusal(reason)


def span(first: int, last: int, step: int = 1) -> range:
    """Both ends included, as manuals print it."""
    return range(first, last + 1, step)


def signed(word: int) -> int:
    return word - (1 << 32) if word >= 1 << 31 else word


@dataclass(frozen=True, slots=True)
class Register:
    name: str
    allowed: range | tuple[int, ...] = ()
    default: int = 0
    access: Literal["rw", "ro", "wo"] = "rw"
    stopped_only: bool = False
    """The AC column of the BC manual."""


def readable(table: Mapping[int, Register], address: int) -> Register:
    require(address in table, Reason.RESERVED)
    require(table[address].access != "wo", Reason.WRITE_ONLY)
    return table[address]


def writable(table: Mapping[int, Register], address: int) -> Register:
    require(address in table, Reason.RESERVED)
    require(table[address].access != "ro", Reason.READ_ONLY)
    return table[address]


def defaults(table: Mapping[int, Register]) -> Settings:
    return {register.name: register.default for register in table.values() if register.access == "rw"}


class Texts:
    """Read-only strings in NUL-padded fields, given as {first address: (size, text)}."""

    def __init__(self, fields: Mapping[int, tuple[int, str]]) -> None:
        self._fields = {start: text.encode("ascii").ljust(size, b"\0") for start, (size, text) in fields.items()}

    def rest(self, address: int) -> bytes:
        """From this address to the end of its field; empty outside the fields."""
        for start, field in self._fields.items():
            if start <= address < start + len(field):
                return field[address - start :]
        return b""
