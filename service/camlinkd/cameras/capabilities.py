"""What a camera may be able to do beyond its features. Each family supplies those that it has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

from camlinkd.cameras.settings import Settings
from camlinkd.errors import InvalidValue, WrongState
from camlinkd.formats.tables import Row, Shape
from camlinkd.imaging.geometry import Pixels

USER_SETS, FFC_BANKS = "user_sets", "ffc_banks"
"""The names under which these two lists have a version, as each table has under its own."""


class Supervisor(Protocol):
    """The runtime, as a procedure sees it."""

    def step(self, progress: float, doing: str) -> None:
        """Report, at a point where it is safe to stop. Raises `Cancelled` if the user has asked for that."""

    @property
    def can_grab(self) -> bool:
        """Whether this camera has a grabber. `grab` starts one that is stopped, for the procedure alone."""

    async def grab(self) -> Pixels:
        """A frame that is exposed from now on, with the present registers. Raises `Cancelled` too."""

    def hide_frames(self) -> None:
        """Keep frames from clients until the camera is known to show the scene again."""


class Unsupervised:
    """The `Supervisor` of a step that reports to nobody, takes no pictures and cannot be cancelled, such as an undo."""

    can_grab = False

    def step(self, progress: float, doing: str) -> None:
        pass

    async def grab(self) -> Pixels:
        raise WrongState("This step takes no pictures.")

    def hide_frames(self) -> None:
        pass


Contents = Literal["factory", "saved", "empty", "unknown"]


@dataclass(frozen=True)
class UserSet:
    number: int
    contents: Contents
    startup: bool | None
    """Whether the camera starts with it; null if it cannot tell."""
    erasable: bool = False


class UserSets(ABC):
    """The sets of settings in the camera's flash. Set 0 is the factory's."""

    last: int
    chooses_startup = False
    """Whether the camera can be told which set to start with."""

    @property
    def unsaved_tables(self) -> Sequence[str]:
        """The tables that were written through the service and not saved, and that a load would replace."""
        return []

    @property
    def unsaved_startup(self) -> int | None:
        """The set that has been chosen to start with, while that choice has not reached flash."""
        return None

    @abstractmethod
    def list(self) -> list[UserSet]: ...

    @abstractmethod
    async def save(self, number: int, supervisor: Supervisor, *, start_with: int | None) -> None:
        """`start_with` is the set to start with from now on. None leaves that choice as it is."""

    @abstractmethod
    async def load(self, number: int, supervisor: Supervisor, *, discard: bool) -> None: ...

    @abstractmethod
    async def erase(self, number: int, supervisor: Supervisor) -> None: ...

    def check_number(self, number: int, *, writing: bool) -> None:
        if not writing <= number <= self.last:
            own = f"sets 1 to {self.last}" if self.last > 1 else "set 1"
            raise InvalidValue(f"This camera has user {own}. Set 0 is the factory's, and can only be loaded.")

    def check_startup(self, number: int) -> None:
        self.check_number(number, writing=False)
        if not (number or self.chooses_startup):
            cure = "Erase set 1" if self.list()[1].erasable else "Load set 0, and save that as set 1"
            raise InvalidValue(f"This camera always starts with its saved set. {cure}, to start as from the factory.")


class Table(ABC):
    """Rows of numbers in the camera, such as a look-up table. Jobs read and write it."""

    shape: Shape
    switch: str | None = None
    """For a table that no user set holds: the feature that puts it into effect, and that outlives it."""

    @property
    def length(self) -> int:
        """The number of rows with the present settings."""
        return self.shape.most

    @property
    def remembered(self) -> Sequence[Row] | None:
        """Such a table as it was last written or read through the service."""
        return None

    async def is_lost(self) -> bool:
        """Whether the camera holds only what it has after a power cut."""
        return False

    @abstractmethod
    async def read(self, supervisor: Supervisor) -> list[Row]: ...

    @abstractmethod
    async def write(self, rows: Sequence[Row], supervisor: Supervisor) -> bool:
        """Undone if it fails or is cancelled. Returns whether it could be verified."""


@dataclass(frozen=True)
class Finding:
    bit: int
    meaning: str
    cure: str


@dataclass(frozen=True)
class Calibration:
    step: Literal["dark", "flat"]
    ok: bool
    status: list[Finding]
    level: float | None
    """The picture's mean beforehand, on the 8-bit scale. This and the flatness are null without a grabber."""
    flatness_before: float | None
    """From the darkest column to the brightest, in percent of the mean; after dark, in percent of full scale."""
    flatness_after: float | None
    warnings: list[str] = field(default_factory=list)
    """What is wrong with the result though the camera found no fault, in sentences."""


@dataclass(frozen=True)
class FlatFieldState:
    mode: str
    status: list[Finding]
    stale: bool
    stale_reason: str | None
    unsaved: bool
    """Whether the working table has been changed through this service, and not saved to an area since."""
    last_calibration: Calibration | None
    loaded_bank: str | None = None
    """The bank that the working table was last loaded from or saved to. Null if it has changed since, or is unknown."""
    flatness: float | None = None
    """Of the newest frame, from its darkest column to its brightest, in percent of the mean."""


@dataclass(frozen=True)
class Bank:
    name: str
    area: int
    """The manual's number for it, in the present output mode."""
    writable: bool
    contents: Contents


Coefficients = Mapping[str, Mapping[int, int]]
"""By `gain` or `offset`, and then by pixel."""


class FlatField(ABC):
    """Flat-field correction: a working table of coefficients, its calibration, and the banks that keep it."""

    @abstractmethod
    def state(self) -> FlatFieldState: ...

    @abstractmethod
    def check_saved(self, what: str, *, discard: bool) -> None:
        """Raises `UnsavedData` if replacing the working table would lose something."""

    @abstractmethod
    def banks(self) -> list[Bank]: ...

    @abstractmethod
    def selected_bank(self, settings: Settings) -> str:
        """The bank that a camera with these settings would start with."""

    @abstractmethod
    def bank_asked_for(self, target: Settings) -> str | None:
        """The bank that this change selects by name, if any. Selecting one does not load it."""

    @abstractmethod
    async def calibrate_dark(self, supervisor: Supervisor, *, target: int, look: bool) -> Calibration: ...

    @abstractmethod
    async def calibrate_flat(
        self, supervisor: Supervisor, *, target: int | None, margin: int, look: bool
    ) -> Calibration:
        """With no target, the camera aims `margin` above its brightest pixel."""

    @abstractmethod
    async def save(self, bank: str, supervisor: Supervisor) -> None: ...

    @abstractmethod
    async def load(self, bank: str, supervisor: Supervisor, *, discard: bool) -> None: ...

    @abstractmethod
    async def edit(self, coefficients: Coefficients, supervisor: Supervisor) -> bool:
        """Returns whether the result could be verified, which takes a grabber."""

    @abstractmethod
    async def clear(self, supervisor: Supervisor) -> None: ...


class RawRegisters(Protocol):
    """Registers by their address. `space` names another address space of the model, or is empty for the main one."""

    def check(self, address: int, space: str, value: int) -> None:
        """Raises an error if this write cannot be made."""

    async def read(self, address: int, space: str) -> int: ...

    async def write(self, address: int, space: str, value: int) -> None:
        """Sent once and as given, since the register may be a command."""

    async def read_back(self, address: int, space: str) -> int | None:
        """What the register holds after a write, if it can be read."""


@dataclass(frozen=True)
class Trigger:
    """How to trigger the camera in its present state."""

    software: bool = False
    width_us: float = 20
    """Of a pulse on CC1, unless the caller gives one."""
    shortest_us: float = 2
    pulses: int = 1
    """For one whole frame."""
    shortest_period_us: float = 0
