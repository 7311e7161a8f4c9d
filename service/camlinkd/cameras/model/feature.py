"""A feature: a typed view of some registers. `kinds` has the types."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Literal

from camlinkd.cameras.model.chosen_values import ChosenValues
from camlinkd.cameras.model.registers import Register, State

Value = bool | int | float | str
Kind = Literal["integer", "float", "boolean", "enumeration", "string"]


@dataclass(frozen=True)
class Lock:
    """A state in which a feature cannot be changed."""

    holds: Callable[[State], bool]
    reason: str
    lifted_by: tuple[str, ...] = ()
    """A change that names one of these features as well is judged by where it ends."""


@dataclass(frozen=True)
class Bounds:
    minimum: float | None = None
    maximum: float | None = None
    step: float | None = None


@dataclass(frozen=True)
class Feature(ABC):
    """A feature's count is the whole number behind its value: by default, what its registers hold, low byte first."""

    name: str
    _: KW_ONLY
    at: int | Register | tuple[int | Register, ...] = ()
    doc: str
    unit: str | None = None
    category: str = ""
    writable: bool = True
    setting: bool = True
    """False for a selector or a scratch value, which backups and profiles leave out."""
    identity: bool = False
    """It tells this camera from others, so no file or profile carries it to a camera."""
    flash: bool = False
    """A change goes straight to the camera's flash, and so needs an admin."""
    get: Callable[[State], int | None] | None = None
    put: Callable[[State, int], None] | None = None
    follow: Callable[[State, State], None] | None = None
    """Given the state before a change that does not name this feature, adapts the draft to the rest of it."""
    chosen: ChosenValues | None = None
    """Remembers what `follow` had to round away."""
    locked_by: tuple[Lock, ...] = ()
    hint: str = ""
    """What else to try, when a value cannot be had."""
    alias: str | None = None
    """An earlier feature that is the same quantity, put another way."""
    former_names: tuple[tuple[str, str], ...] = ()
    """For a read-only feature: names that an earlier release gave its values, each with the present name."""

    @property
    @abstractmethod
    def kind(self) -> Kind: ...

    @abstractmethod
    def to_value(self, count: int, state: State) -> Value: ...

    @abstractmethod
    def to_count(self, value: object, state: State) -> int:
        """Raises `InvalidValue`, saying what is allowed."""

    def bounds(self, state: State) -> Bounds:
        return Bounds()

    @property
    def choices(self) -> tuple[Value, ...] | None:
        """The values that some state allows."""
        return None

    @cached_property
    def registers(self) -> tuple[Register, ...]:
        places = self.at if isinstance(self.at, tuple) else (self.at,)
        access: Literal["rw", "ro"] = "rw" if self.writable else "ro"
        found = (Register(place, access=access) if isinstance(place, int) else place for place in places)
        return tuple(replace(register, name=register.name or self.name) for register in found)

    def count(self, state: State) -> int | None:
        if self.get:
            return self.get(state)
        if not self.registers or any(register.address not in state for register in self.registers):
            return None
        return sum(state[register.address] << 8 * i for i, register in enumerate(self.registers))

    def store(self, draft: State, count: int) -> None:
        if self.put:
            self.put(draft, count)
        elif len(self.registers) == 1:
            draft[self.registers[0].address] = count
        else:
            draft.update({register.address: count >> 8 * i & 0xFF for i, register in enumerate(self.registers)})

    def read(self, state: State) -> Value | None:
        count = self.count(state)
        return None if count is None else self.to_value(count, state)

    def means(self, value: object, standing: Value | None) -> bool:
        """Whether `value` is the standing value, under its present name or a former one."""
        return value == standing or (value, standing) in self.former_names

    def lock(self, state: State) -> Lock | None:
        return next((lock for lock in self.locked_by if lock.holds(state)), None)

    @property
    def volatile(self) -> bool:
        """Whether it changes by itself, as a temperature does."""
        return any(register.volatile for register in self.registers)


def category(name: str, *features: Feature) -> tuple[Feature, ...]:
    return tuple(replace(feature, category=name) for feature in features)


def unreachable(feature: Feature, reason: str) -> Feature:
    """The same feature, listed but with no value."""
    return replace(feature, at=(), get=None, setting=False, locked_by=(Lock(lambda _: True, reason),))


def quoted(value: object) -> str:
    """A caller's value as it goes into a message: short, and inert."""
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of that size"
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = json.dumps(value, default=str)
    return text if len(text) <= 40 else text[:37] + "..."
