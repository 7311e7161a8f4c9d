"""The seam between the service and one way of controlling a camera: features in, features out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from types import MappingProxyType
from typing import TypeVar

from camlinkd.cameras.capabilities import FlatField, RawRegisters, Table, Trigger, UserSets
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.settings import Settings
from camlinkd.cameras.stored_state import Intent
from camlinkd.errors import CameraError, Unsupported, WrongState

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Report:
    """What a backend knows after an operation or a background read."""

    settings: Settings
    wrote: bool
    """Whether the service has written to the camera since the last report. If not, a difference is not its doing."""
    is_certain: bool = True
    """False while a failure has left some of the settings unread."""
    rewritten: frozenset[str] = frozenset()
    """The tables and lists that may have changed since the last report."""


class CameraBackend(ABC):
    """One connection to one camera. The runtime's `OperationQueue` lets one operation use it at a time.

    A backend overrides what is not abstract, and sets a capability, only if its camera has that.
    """

    model: Model
    user_sets: UserSets | None = None
    flat_field: FlatField | None = None
    raw: RawRegisters | None = None
    tables: Mapping[str, Table] = MappingProxyType({})

    @property
    @abstractmethod
    def settings(self) -> Settings:
        """As last read or written, with revision 0. In the middle of an operation, they are a state on the way."""

    @abstractmethod
    def report(self) -> Report:
        """Called whenever no change is half made: after each operation and each background read."""

    @abstractmethod
    async def read(self, feature: str | None, *, beside_job: bool) -> Settings:
        """Read one feature afresh, or all, for a user. A read `beside_job` must leave `settings` as they are."""

    @abstractmethod
    async def refresh(self, target: Settings | None = None) -> None:
        """Called before writing: read again what a planned change concerns, or else every setting."""

    def check(self, target: Settings, *, discard: bool) -> None:
        """Refuse a planned change for what the settings cannot tell, such as that it would lose unsaved data."""
        return

    @abstractmethod
    def operation(self, intent: Intent) -> AbstractAsyncContextManager[None]:
        """Wraps every operation that writes. It checks the camera's identity first, and restores overrides last."""

    @abstractmethod
    async def apply(self, target: Settings) -> None:
        """Make a planned change, whole or not at all. A `CameraError` says in `undone` which it was."""

    @abstractmethod
    async def override(self, values: Mapping[str, object]) -> None:
        """Change features until the operation ends. They are restored even after a reconnection or a restart."""

    @abstractmethod
    async def restore_overrides(self) -> None:
        """For an operation that needs the usual values back before it ends."""

    # Triggers and video.

    def trigger(self) -> Trigger:
        """How to trigger the camera now. Raises `WrongState`, naming the feature to change, if it takes none."""
        if self.settings.timing.frame_rate is not None:
            raise WrongState("The camera runs freely, so it takes no trigger. Set TriggerMode to On.")
        return Trigger()

    async def prepare_trigger(self) -> Trigger:
        """Called before each trigger, to ask the camera whether `trigger` still holds."""
        return self.trigger()

    async def fire_software_trigger(self) -> None:
        raise Unsupported(f"The {self.model.name} has no software trigger.")

    @property
    def output_running(self) -> bool:
        return True

    async def set_output(self, *, running: bool) -> None:
        """Start or stop the video, where the camera has a command for that."""
        return

    # For the runtime's `Connection`, which watches over the camera between operations.

    sweep_length = 0
    """How many calls of `poll` read the whole camera."""

    async def poll(self) -> None:
        """One short background read, so that an operator never waits for more."""
        return

    def check_identity(self) -> None:
        """Called after each operation and `poll`. Raises `OtherCamera` if what they read is another camera's."""
        return

    @property
    def silence(self) -> str | None:
        """While the camera is there but, as expected, does not answer: why, and the cure."""
        return None

    def lost_contact(self, *, busy: bool) -> CameraError | None:
        """Whether the camera is known to be gone, without asking it. `busy` is true during an operation."""
        return None

    def ends_connection(self, error: CameraError, *, polling: bool) -> bool:
        """Told of each `CameraError` of an operation or a `poll`. Returns whether to connect anew."""
        return True

    @property
    def lost_tables(self) -> list[str]:
        """The tables that are switched on, but that the camera no longer holds."""
        return []

    def forget_volatile(self) -> None:
        """Called when settings have changed by themselves: forget what a power cut makes untrue."""
        return

    # The capabilities, or `Unsupported`.

    def require_user_sets(self) -> UserSets:
        return self._require(self.user_sets, "user sets")

    def require_flat_field(self) -> FlatField:
        return self._require(self.flat_field, "flat-field correction")

    def require_raw(self) -> RawRegisters:
        return self._require(self.raw, "registers")

    def require_table(self, name: str) -> Table:
        return self._require(self.tables.get(name), f"{name.replace('_', ' ')} table")

    def _require(self, capability: T | None, name: str) -> T:
        if capability is None:
            known = "The generic profile of the" if self.model.generic else "The"
            raise Unsupported(f"{known} {self.model.name} has no {name}. A camera's `capabilities` list what it has.")
        return capability
