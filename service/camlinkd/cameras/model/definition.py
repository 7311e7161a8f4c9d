"""One camera model: its features, its rules, and the pictures that follow from its registers."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from camlinkd.cameras.model.chosen_values import ChosenValues
from camlinkd.cameras.model.feature import Feature, Value, quoted
from camlinkd.cameras.model.registers import MapEntry, Register, State
from camlinkd.errors import UnknownFeature, Unsupported
from camlinkd.imaging.geometry import Geometry
from camlinkd.imaging.patterns import Shape


@dataclass(frozen=True)
class Rule:
    """A combination that the camera does not allow, whether at the end of a change or on the way."""

    broken: Callable[[State], bool]
    message: str


@dataclass(frozen=True, slots=True)
class Timing:
    frame_rate: float | None
    """Frames a second, or None while the camera waits for triggers."""
    latency: float
    """Seconds from a trigger, or the start of an exposure, to the end of its frame."""


@dataclass(frozen=True)
class FrameCheckSetup:
    """What the check of a camera's frames may ask of it. None of it may change the size, the depth or the taps."""

    settings: Mapping[str, Value] = field(default_factory=dict)
    """Under these the camera runs freely, shows the scene, and would alter no pattern."""
    patterns: Mapping[str, Shape] = field(default_factory=dict)
    """The choices of TestPattern to look at, each with the structure that it is assumed to have."""
    faster: Mapping[str, Value] = field(default_factory=dict)
    """For a camera whose frames come too slowly to wait for."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    name: str
    vendor: str
    family: str
    features: tuple[Feature, ...]
    """A feature comes after those that its range depends on. Writes are tried in this order too."""
    rules: tuple[Rule, ...] = ()
    geometry: Callable[[State], Geometry | None]
    timing: Callable[[State], Timing]
    identity: tuple[int, ...]
    """The registers that tell this camera from another."""
    serial: Callable[[State], str]
    shows_scene: Callable[[State], bool] = lambda _: True
    """False while the camera sends data of its own in place of pictures."""
    for_tables: Mapping[str, Value] = field(default_factory=dict)
    """Settings under which its tables can always be written and verified."""
    frame_check: FrameCheckSetup = field(default_factory=FrameCheckSetup)
    capabilities: frozenset[str] = frozenset()
    generic: bool = False
    """True where only the family is known, so that only its common features are offered."""
    first_address: int = 0
    """Features below it are read from another address space."""
    other_registers: Mapping[str, tuple[MapEntry, ...]] = field(default_factory=dict)
    """By address space; the main one is named ""."""

    @cached_property
    def by_name(self) -> dict[str, Feature]:
        return {feature.name: feature for feature in self.features}

    @cached_property
    def registers(self) -> dict[int, Register]:
        """Where features share a register, the first one declares it."""
        found: dict[int, Register] = {}
        for feature in self.features:
            for register in feature.registers:
                found.setdefault(register.address, register)
        return found | {each.address: each.register for each in self.chosen}

    @cached_property
    def chosen(self) -> tuple[ChosenValues, ...]:
        return tuple(feature.chosen for feature in self.features if feature.chosen)

    @cached_property
    def settable(self) -> tuple[Register, ...]:
        addresses = {
            register.address for feature in self.features if feature.writable for register in feature.registers
        } | {each.address for each in self.chosen}
        return tuple(r for r in self.registers.values() if r.address in addresses and r.access == "rw")

    def feature(self, name: str) -> Feature:
        if feature := self.by_name.get(name):
            return feature
        names = {known.casefold(): known for known in self.by_name}
        nearest = difflib.get_close_matches(name[:64].casefold(), names, n=1, cutoff=0.6)
        advice = f"Did you mean {names[nearest[0]]}?" if nearest else f"It has {', '.join(self.by_name)}."
        raise UnknownFeature(f"The {self.name} has no feature {quoted(name)}. {advice}", feature=name[:64])

    def values(self, state: State) -> dict[str, Value | None]:
        return {feature.name: feature.read(state) for feature in self.features}

    def newly_broken(self, before: State, after: State) -> Rule | None:
        """Another program may have left a rule broken. That must not stand in the way of other changes."""
        return next((rule for rule in self.rules if rule.broken(after) and not rule.broken(before)), None)

    def check_space(self, space: str) -> None:
        if space and space not in self.other_registers:
            others = " and ".join(name for name in self.other_registers if name) or "no other"
            raise Unsupported(f"The {self.name} has no such address space. Beside the main one it has {others}.")

    def register_map(self, space: str = "") -> list[MapEntry]:
        self.check_space(space)
        entries = {entry.address: entry for entry in self.other_registers.get(space, ())}
        for feature in () if space else self.features:
            for r in feature.registers:
                if r.kept is None and r.address >= self.first_address:
                    entries.setdefault(r.address, MapEntry(r.address, r.name, r.access, feature.doc, r.text or 1))
        return sorted(entries.values(), key=lambda entry: entry.address)
