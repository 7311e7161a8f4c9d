"""What a family of cameras tells the registry about itself."""

from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.inspection import Inspection
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.stored_state import StoredState
from camlinkd.links.buses.base import Bus
from camlinkd.links.buses.legacy import LegacyBus
from camlinkd.links.link import Link
from camlinkd.protocols import legacy


@dataclass(frozen=True)
class Hints:
    """What the configuration says of a camera. The model only decides what is tried first."""

    model: str | None = None
    protocol: str | None = None
    baud: int | None = None


@dataclass(frozen=True, eq=False)
class WireProtocol:
    """How the probe looks for cameras that speak one protocol. Families may share one."""

    name: str
    bauds: Sequence[int]
    buses: Callable[[Link, Hints], Sequence[Bus]]
    """One for each baud rate to try."""
    identify: Callable[[Bus], Awaitable[str]]
    """Reads the model's name from a camera that has answered."""


LEGACY = WireProtocol("legacy", [legacy.BAUD], lambda link, _: [LegacyBus(link)], lambda bus: bus.read_text(0x10, 32))


class WakeUp(Protocol):
    """The way to connect to a camera that answers only when it is told to. The `Connector` uses it."""

    def is_asked_by(self, request: Mapping[str, object]) -> bool:
        """Whether this change would end the silence for good, which is reason enough to write before reading."""

    async def force(self, link: Link, stored: StoredState) -> bool:
        """Make the camera answer, as an override. True if that was needed, and has worked."""

    def note_forced(self, stored: StoredState) -> None:
        """Record the override again, after the stored state of another camera has been forgotten."""

    async def release(self, link: Link, stored: StoredState) -> None:
        """Undo `force`. Called when connecting then fails, as when another camera answers."""


@dataclass(frozen=True, kw_only=True)
class Family:
    """Cameras that share a driver. Each sub-package of `families` defines one, as `FAMILY`."""

    names: Collection[str]
    """Of the models that are fully known."""
    model: Callable[[str, str], Model | None]
    """Given a name and a protocol: that model, if it is one of this family."""
    protocols: tuple[WireProtocol, ...]
    """The preferred one first."""
    backend: Callable[[Model, Bus, StoredState], RegisterBackend]
    inspection: Inspection | None = None
    """For `camlinkd check`: reads that test what the driver assumes of this family."""
    advice: Callable[[Hints], str | None] = lambda _: None
    """What else to check, when nothing answers on a link with these hints."""
    wake_up: WakeUp | None = None
