"""The `Settings` of a camera with registers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from camlinkd.cameras.model.definition import Timing
from camlinkd.cameras.model.description import Description, describe
from camlinkd.cameras.model.feature import Value
from camlinkd.cameras.model.planning import Plan, plan_change
from camlinkd.cameras.model.registers import State
from camlinkd.cameras.settings import Settings
from camlinkd.imaging.geometry import Geometry


@dataclass(frozen=True, eq=False)
class RegisterSettings(Settings):
    """Features are worked out from the registers when they are first asked for."""

    state: State
    asked: frozenset[int] = frozenset()
    """Of a planned change: the registers of the features that the caller named."""

    @cached_property
    def geometry(self) -> Geometry | None:
        return self.model.geometry(self.state)

    @cached_property
    def timing(self) -> Timing:
        return self.model.timing(self.state)

    @cached_property
    def serial(self) -> str:
        return self.model.serial(self.state)

    @cached_property
    def shows_scene(self) -> bool:
        return self.model.shows_scene(self.state)

    def value(self, name: str) -> Value | None:
        return self.model.by_name[name].read(self.state)

    def _describe(self, name: str) -> Description:
        return describe(self.model, self.model.feature(name), self.state)

    def register(self, address: int) -> int | None:
        return self.state.get(address)

    def plan(self, request: Mapping[str, object]) -> Self:
        plan = plan_change(self.model, self.state, request)
        return type(self)(self.model, self.revision, plan.target, plan.asked)

    def plan_undo(self, before: Self, after: Self) -> Self:
        moved = {address: value for address, value in before.state.items() if after.state.get(address) != value}
        return type(self)(self.model, self.revision, self.state | moved)

    def same_as(self, other: Self, *, readings: bool = True) -> bool:
        if self.model is not other.model or readings:
            return self.model is other.model and self.state == other.state
        addresses = (register.address for register in self.model.registers.values() if not register.volatile)
        return all(self.state.get(address) == other.state.get(address) for address in addresses)

    def camera_differs_from(self, earlier: Self) -> bool:
        addresses = (register.address for register in self.model.settable if register.kept is None)
        return any(self.state.get(address) != earlier.state.get(address) for address in addresses)


def plan_of(target: Settings) -> Plan:
    """A backend is only ever given settings that came from it."""
    assert isinstance(target, RegisterSettings)
    return Plan(target.state, target.asked)
