"""An exposure time that is a fraction of seconds."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from camlinkd.cameras.model.definition import Rule
from camlinkd.cameras.model.feature import Bounds, Feature, Kind, quoted
from camlinkd.cameras.model.kinds import is_number, tidy
from camlinkd.cameras.model.registers import State
from camlinkd.errors import InvalidValue

NUMERATOR, DENOMINATOR = 0xA4, 0xA0

_MAX_NUMERATOR, _MAX_DENOMINATOR = 255, 20_000
_LONGEST_SECONDS = 8
_SHORTEST_US, _LONGEST_US = 1e6 / _MAX_DENOMINATOR, 1e6 * _LONGEST_SECONDS

SHUTTER_RULE = Rule(
    lambda state: state[NUMERATOR] > _LONGEST_SECONDS * state[DENOMINATOR], "8 s is the longest exposure."
)


def seconds(state: State) -> Fraction:
    return Fraction(state[NUMERATOR], max(state[DENOMINATOR], 1))


@lru_cache(maxsize=64)
def nearest_fraction(wanted: float) -> Fraction:
    candidates = (
        (numerator, min(max(int(numerator / wanted) + up, 1), _MAX_DENOMINATOR))
        for numerator in range(1, _MAX_NUMERATOR + 1)
        for up in (0, 1)
    )
    return Fraction(*min(candidates, key=lambda pair: abs(pair[0] / pair[1] - wanted)))


def _pack(fraction: Fraction) -> int:
    return fraction.numerator << 32 | fraction.denominator


@dataclass(frozen=True, kw_only=True)
class Shutter(Feature):
    """Its count is the fraction in lowest terms, the numerator above the denominator."""

    @property
    def kind(self) -> Kind:
        return "float"

    def bounds(self, state: State) -> Bounds:
        return Bounds(_SHORTEST_US, _LONGEST_US)

    def count(self, state: State) -> int:
        return _pack(seconds(state))

    def store(self, draft: State, count: int) -> None:
        if count != self.count(draft):
            draft[NUMERATOR], draft[DENOMINATOR] = divmod(count, 1 << 32)

    def to_value(self, count: int, state: State) -> float:
        numerator, denominator = divmod(count, 1 << 32)
        return tidy(1e6 * numerator / denominator)

    def to_count(self, value: object, state: State) -> int:
        if not isinstance(value, int | float) or not is_number(value) or not _SHORTEST_US <= value <= _LONGEST_US:
            raise InvalidValue(
                f"{self.name} takes a number from {_SHORTEST_US:.0f} to {_LONGEST_US:.0f} µs, not {quoted(value)}."
            )
        return _pack(nearest_fraction(value / 1e6))
