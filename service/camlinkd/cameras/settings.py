"""A camera's features at one moment, and the difference between two such moments."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from camlinkd.cameras.model.definition import Model, Timing
from camlinkd.cameras.model.description import Description
from camlinkd.cameras.model.feature import Value
from camlinkd.imaging.geometry import Geometry

Values = dict[str, Value | None]

LOADED_BANK = "loaded FFC bank"
"""How the load of a bank is named among the features that a change moved."""


@dataclass(frozen=True, eq=False)
class Settings(ABC):
    """What a camera held when it was read, or would hold after a change. Each backend has its own kind.

    It never changes, and none of its methods does I/O.
    """

    model: Model
    revision: int

    @property
    @abstractmethod
    def geometry(self) -> Geometry | None: ...

    @property
    @abstractmethod
    def timing(self) -> Timing: ...

    @property
    @abstractmethod
    def serial(self) -> str: ...

    @property
    @abstractmethod
    def shows_scene(self) -> bool:
        """False while the camera sends data of its own in place of pictures."""

    @abstractmethod
    def value(self, name: str) -> Value | None: ...

    @abstractmethod
    def _describe(self, name: str) -> Description: ...

    @abstractmethod
    def plan(self, request: Mapping[str, object]) -> Self:
        """The settings after this change, for `CameraBackend.apply`. Raises an `InvalidRequest` unless it is legal."""

    @abstractmethod
    def plan_undo(self, before: Self, after: Self) -> Self:
        """These settings with an earlier change taken back. What others have changed since, elsewhere, stays."""

    @abstractmethod
    def same_as(self, other: Self, *, readings: bool = True) -> bool:
        """Without `readings`, values that change by themselves, such as a temperature, may differ."""

    @abstractmethod
    def camera_differs_from(self, earlier: Self) -> bool:
        """In a setting that the camera itself holds, and so would lose in a power cut."""

    def register(self, address: int) -> int | None:
        """What a raw register held, where that is known."""
        return None

    @cached_property
    def values(self) -> Values:
        return {name: self.value(name) for name in self.model.by_name}

    @cached_property
    def _descriptions(self) -> dict[str, Description]:
        return {}

    def describe(self, name: str, *, stale: bool = False) -> Description:
        if name not in self._descriptions:
            self._descriptions[name] = self._describe(name)
        return replace(self._descriptions[name], stale=True) if stale else self._descriptions[name]

    def followed_by(self, newer: Self, *, new_revision: bool = False) -> Self:
        """`newer` with its revision, or these very settings if nothing differs."""
        if self.same_as(newer) and not new_revision:
            return self
        return replace(newer, revision=self.revision + (new_revision or not self.same_as(newer, readings=False)))

    def changes_since(self, earlier: "Settings | None") -> Values:
        before = earlier.values if earlier else {}
        return {name: value for name, value in self.values.items() if name not in before or before[name] != value}


@dataclass(frozen=True, slots=True)
class Change:
    """What an operation did to the settings, or would do."""

    before: Settings
    after: Settings
    values: Values
    """The features that were asked for, and all that moved with them."""
    banks: tuple[str | None, str] | None = None
    """If it loaded an FFC bank: the one that was loaded before, if that is known, and the new one."""
    versions: Mapping[str, str] = field(default_factory=dict)
    """Those of the camera's tables and lists as the change left them."""

    @classmethod
    def between(cls, before: Settings, after: Settings, asked: Mapping[str, object]) -> Self:
        return cls(before, after, {name: after.values[name] for name in asked} | after.changes_since(before))

    def moves(self) -> dict[str, tuple[Value | None, Value | None]]:
        """The old and the new value of each writable feature that changed."""
        changed, features = self.after.changes_since(self.before), self.after.model.by_name
        moves = {name: (self.before.values.get(name), new) for name, new in changed.items() if features[name].writable}
        return moves | {LOADED_BANK: self.banks} if self.banks else moves
