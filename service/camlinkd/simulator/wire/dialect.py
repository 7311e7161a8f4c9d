"""What the serial line needs to know of a protocol."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol


class Registers(Protocol):
    """The camera behind a protocol. `read` and `write_from_wire` may raise `Refusal`."""

    def read(self, address: int, space: str | None) -> int: ...

    def write_from_wire(self, address: int, value: int, space: str | None) -> None: ...

    def turn_away(self, address: int, value: int, space: str | None) -> None: ...


class Dialect(ABC):
    baud: int
    """The rate to assume on a link that has none."""

    @abstractmethod
    def answer(self, frame: bytes, *, busy: bool) -> bytes:
        """Carry out one request, which may be damaged anywhere. An empty reply is silence."""

    def heeds(self, frame: bytes) -> bool:
        """False if the camera is in no state to notice this request."""
        return True

    def pending_ack(self, frame: bytes, milliseconds: int) -> bytes:
        """The message that asks for more time; empty if the protocol has none."""
        return b""


class Request(NamedTuple):
    dialect: Dialect
    frame: bytes
