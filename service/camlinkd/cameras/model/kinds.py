"""The types of feature."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from camlinkd.cameras.model.feature import Bounds, Feature, Kind, Value, quoted
from camlinkd.cameras.model.registers import Register, State, number_to_text, text_to_number
from camlinkd.errors import InvalidValue, ReadOnly

_LARGEST = 1e15


def is_number(value: object) -> bool:
    """Finite, of a sane size, and not a boolean."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _LARGEST


def tidy(value: float) -> float:
    """Without the binary dust of 0.1 × 3, yet with more digits than any register has."""
    return float(f"{value:.11g}")


@dataclass(frozen=True)
class Curve:
    """A scale that is not a plain factor. It rises or falls all the way."""

    to_value: Callable[[float, State], float]
    to_count: Callable[[float, State], float]
    step: Callable[[State], float] | None = None


@dataclass(frozen=True)
class SharedLimit:
    """This feature and its partner must together fit within a total."""

    partner: str
    taken: Callable[[State], int]
    total: Callable[[State], int]


@dataclass(frozen=True, kw_only=True)
class Number(Feature):
    """An integer, or with `per_count` a float that is rounded to the nearest count."""

    counts: tuple[int, int] | Callable[[State], tuple[int, int]] | None = None
    per_count: float | Curve | None = None
    step: int | Callable[[State], int] = 1
    shared_limit: SharedLimit | None = None

    @property
    def kind(self) -> Kind:
        return "integer" if self.per_count is None else "float"

    def to_value(self, count: int, state: State) -> float:
        if isinstance(self.per_count, Curve):
            return tidy(self.per_count.to_value(count, state))
        return count if self.per_count is None else tidy(count * self.per_count)

    def count_range(self, state: State) -> tuple[int, int]:
        """The camera's own limits where it has told them, or else the manual's."""
        told = [state.get(address) for register in self.registers for address in register.limit_addresses]
        match told:
            case [int(low), int(high)] if low < high:
                return low, high
        return self.counts(state) if callable(self.counts) else self.counts or (0, 0)

    def bounds(self, state: State) -> Bounds:
        if not self.writable or self.count(state) is None:
            return Bounds()
        low, high = self.count_range(state)
        step = self._step(state)
        if self.shared_limit:
            high = min(high, (self.shared_limit.total(state) - self.shared_limit.taken(state)) // step * step)
        ends = sorted((self.to_value(low, state), self.to_value(high, state)))
        if isinstance(self.per_count, Curve):
            return Bounds(ends[0], ends[1], tidy(self.per_count.step(state)) if self.per_count.step else None)
        return Bounds(ends[0], ends[1], self.per_count or step)

    def to_count(self, value: object, state: State) -> int:
        low, high = self.count_range(state)
        count = self._nearest_count(value, state) if isinstance(value, int | float) and is_number(value) else None
        if count is None or not low <= count <= high:
            least, most = sorted((self.to_value(low, state), self.to_value(high, state)))
            allowed = f"{'a number' if self.per_count else 'a whole number'} from {least:.8g} to {most:.8g}"
            hint = self.hint if is_number(value) else ""
            unit = f" {self.unit}" if self.unit else ""
            raise InvalidValue(f"{self.name} takes {allowed}{unit}, not {quoted(value)}. {hint}".strip())
        step = self._step(state)
        if self.per_count is None and isinstance(value, int | float) and value % step:
            below = math.floor(value / step) * step
            raise InvalidValue(f"{self.name} goes in steps of {step}, so not {value}: use {below} or {below + step}.")
        return count

    def _step(self, state: State) -> int:
        return self.step(state) if callable(self.step) else self.step

    def _nearest_count(self, value: float, state: State) -> int | None:
        if not isinstance(self.per_count, Curve):
            exact = value / (self.per_count or 1)
        else:
            try:
                exact = self.per_count.to_count(value, state)
            except (OverflowError, ZeroDivisionError):
                return None
        return round(exact) if math.isfinite(exact) else None


@dataclass(frozen=True, kw_only=True)
class Choice(Feature):
    """One of a list of names, in any letter case, or of numbers."""

    options: Mapping[str, int] | Mapping[int, int] | Mapping[float, int]
    also_shown: Mapping[int, str] = field(default_factory=dict)
    """States that the camera can be in, but that a plain write may not put it in."""

    @property
    def kind(self) -> Kind:
        first = next(iter(self.options))
        return "enumeration" if isinstance(first, str) else "float" if isinstance(first, float) else "integer"

    @property
    def choices(self) -> tuple[Value, ...]:
        return tuple(self.options)

    def to_value(self, count: int, state: State) -> Value:
        known = next((option for option, its_count in self.options.items() if its_count == count), None)
        if known is not None:
            return known
        return self.also_shown.get(count, f"Unknown{count}") if self.kind == "enumeration" else count

    def to_count(self, value: object, state: State) -> int:
        for option, count in self.options.items():
            if _names(value, option):
                return count
        allowed = ", ".join(f"{option:.10g}" if isinstance(option, float) else str(option) for option in self.options)
        raise InvalidValue(f"{self.name} takes one of {allowed}, not {quoted(value)}.")


def _names(value: object, option: Value) -> bool:
    if isinstance(option, str):
        return isinstance(value, str) and value.casefold() == option.casefold()
    if not isinstance(value, int | float) or not is_number(value):
        return False
    # People say 83 MHz for 83.0357.
    return math.isclose(value, option, rel_tol=1e-3) if isinstance(option, float) else value == option


@dataclass(frozen=True, kw_only=True)
class Switch(Feature):
    """True or false. The manuals' own "On" and "Off" are understood too."""

    @property
    def kind(self) -> Kind:
        return "boolean"

    @property
    def choices(self) -> tuple[Value, ...]:
        return (False, True)

    def to_value(self, count: int, state: State) -> bool:
        return bool(count)

    def to_count(self, value: object, state: State) -> int:
        if isinstance(value, bool):
            return int(value)
        if isinstance(value, str) and value.casefold() in ("off", "on"):
            return int(value.casefold() == "on")
        raise InvalidValue(f"{self.name} takes true or false, not {quoted(value)}.")


@dataclass(frozen=True, kw_only=True)
class Text(Feature):
    @property
    def kind(self) -> Kind:
        return "string"

    def to_value(self, count: int, state: State) -> str:
        return number_to_text(count)

    def to_count(self, value: object, state: State) -> int:
        length = self.registers[0].text
        if not isinstance(value, str) or len(value) > length or not (value.isascii() and value.isprintable()):
            raise InvalidValue(f"{self.name} takes up to {length} printable ASCII characters, not {quoted(value)}.")
        return text_to_number(value)


@dataclass(frozen=True, kw_only=True)
class Derived(Feature):
    """Read-only, and worked out from the registers."""

    type: Kind
    compute: Callable[[State], Value | None]
    writable: bool = False

    @property
    def kind(self) -> Kind:
        return self.type

    def read(self, state: State) -> Value | None:
        value = self.compute(state)
        return tidy(value) if isinstance(value, float) else value

    def to_value(self, count: int, state: State) -> Value:
        return count

    def to_count(self, value: object, state: State) -> int:
        raise ReadOnly(f"{self.name} is read-only.")


def label(name: str, address: int, length: int, doc: str) -> Text:
    """A string that the factory wrote."""
    return Text(name, at=Register(address, access="ro", text=length, constant=True), writable=False, doc=doc)
