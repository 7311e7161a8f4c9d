"""A camera's features at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from camlinkd.cameras.description import Description, describe
from camlinkd.cameras.feature import Value
from camlinkd.cameras.model import Model, Timing
from camlinkd.cameras.registers import State
from camlinkd.imaging.geometry import Geometry

Values = dict[str, Value | None]

LOADED_BANK = "loaded FFC bank"
"""How the load of a bank is named among the features that a change moved."""


@dataclass(frozen=True, eq=False)
class Settings:
    """Never changed, and never taken in the middle of a change."""

    model: Model
    state: State
    revision: int

    @cached_property
    def values(self) -> Values:
        return self.model.values(self.state)

    @cached_property
    def geometry(self) -> Geometry | None:
        return self.model.geometry(self.state)

    @cached_property
    def timing(self) -> Timing:
        return self.model.timing(self.state)

    @cached_property
    def shows_scene(self) -> bool:
        return self.model.shows_scene(self.state)

    @cached_property
    def _descriptions(self) -> dict[str, Description]:
        return {}

    def describe(self, name: str, *, stale: bool = False) -> Description:
        if name not in self._descriptions:
            self._descriptions[name] = describe(self.model, self.model.feature(name), self.state)
        return replace(self._descriptions[name], stale=True) if stale else self._descriptions[name]

    def followed_by(self, model: Model, state: State, *, new_revision: bool = False) -> Self:
        """These settings again, if nothing differs."""
        if model is self.model and state == self.state and not new_revision:
            return self
        new_revision = (
            new_revision
            or model is not self.model
            or any(
                state.get(r.address) != self.state.get(r.address) for r in model.registers.values() if not r.volatile
            )
        )
        return type(self)(model, dict(state), self.revision + new_revision)

    def changes_since(self, earlier: "Settings | None") -> Values:
        before = earlier.values if earlier else {}
        return {name: value for name, value in self.values.items() if name not in before or before[name] != value}

    def camera_differs_from(self, earlier: "Settings") -> bool:
        """In a setting that the camera itself holds."""
        addresses = (register.address for register in self.model.settable if register.kept is None)
        return any(self.state.get(address) != earlier.state.get(address) for address in addresses)


@dataclass(frozen=True, slots=True)
class Change:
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
