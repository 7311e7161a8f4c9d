"""A two-way stream of bytes to a camera's serial line, whatever carries it."""

from abc import ABC, abstractmethod
from typing import Protocol


class Listener(Protocol):
    """Both methods are called on the event loop."""

    def received(self, data: bytes) -> None: ...

    def lost(self, reason: str) -> None:
        """The transport is gone for good. `reason` is a sentence for the user, with the cure."""


class Transport(ABC):
    """Opened by a coroutine that takes a `Listener`, and raises `CameraOffline` with the cure if it cannot."""

    sets_baud: bool = True
    """False where the rate is set at the far end, as in a serial device server's raw mode."""
    slow_warning: str | None = None
    """What to tell the user if replies come late, where something on this kind of transport is known to cause that."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Start sending, without blocking. A failure goes to `Listener.lost`."""

    @abstractmethod
    async def set_baud(self, baud: int) -> bool:
        """Change the rate. False if this port does not offer it; `CameraOffline` if the port has gone."""

    @abstractmethod
    async def close(self) -> None:
        """Free the port for other programs. Never raises, and may be called twice."""
