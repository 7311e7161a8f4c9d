"""Telnet's framing (RFC 854), as much of it as RFC 2217 needs. Data is binary: line ends are left alone."""

from dataclasses import dataclass
from enum import Enum, auto

WILL, WONT, DO, DONT = 251, 252, 253, 254
BINARY, SUPPRESS_GO_AHEAD, COM_PORT = 0, 3, 44
MAX_SUBNEGOTIATION = 64

_END, _BEGIN, _COMMAND = 240, 250, 255


@dataclass(frozen=True, slots=True)
class Negotiation:
    verb: int
    option: int

    def encode(self) -> bytes:
        return bytes([_COMMAND, self.verb, self.option])


@dataclass(frozen=True, slots=True)
class Subnegotiation:
    content: bytes
    """The option's number, then its parameters."""

    def encode(self) -> bytes:
        return bytes([_COMMAND, _BEGIN]) + escape(self.content) + bytes([_COMMAND, _END])


def escape(data: bytes) -> bytes:
    return data.replace(b"\xff", b"\xff\xff")


class _Next(Enum):
    CONTENT = auto()
    COMMAND = auto()
    OPTION = auto()


class Parser:
    """Cuts a subnegotiation short at `MAX_SUBNEGOTIATION` bytes: those that matter here have six at most."""

    def __init__(self) -> None:
        self._next = _Next.CONTENT
        self._verb = 0
        self._held: bytearray | None = None

    @property
    def buffered(self) -> int:
        return len(self._held or b"")

    def feed(self, data: bytes) -> list[bytearray | Negotiation | Subnegotiation]:
        found: list[bytearray | Negotiation | Subnegotiation] = []
        for byte in data:
            expected, self._next = self._next, _Next.CONTENT
            if expected is _Next.OPTION:
                found.append(Negotiation(self._verb, byte))
            elif expected is _Next.COMMAND and byte != _COMMAND:
                found += self._command(byte)
            elif expected is _Next.CONTENT and byte == _COMMAND:
                self._next = _Next.COMMAND
            elif self._held is not None:
                if len(self._held) < MAX_SUBNEGOTIATION:
                    self._held.append(byte)
            elif found and isinstance(found[-1], bytearray):
                found[-1].append(byte)
            else:
                found.append(bytearray([byte]))
        return found

    def _command(self, code: int) -> list[Subnegotiation]:
        if code in (WILL, WONT, DO, DONT):
            self._verb, self._next = code, _Next.OPTION
        elif code == _BEGIN:
            self._held = bytearray()
        elif code == _END and self._held is not None:
            content, self._held = bytes(self._held), None
            return [Subnegotiation(content)]
        return []
