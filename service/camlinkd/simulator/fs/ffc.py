"""Flat-field correction: the working table, its twelve areas in flash, and the automatic calibrations.

A pixel's offset, in 256ths of an 8-bit count, is taken from it. What then stands above the offset target is
multiplied by 1 + gain / 16384. So a cleared table corrects nothing.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from camlinkd.simulator.fs.registers import GAIN, NINE_BIT_MODE
from camlinkd.simulator.fs.sensor import Levels, LineSensor
from camlinkd.simulator.registers import Settings

_OFFSET_SCALE, _GAIN_SCALE = 256, 16_384
_LARGEST_OFFSET = 64
_FACTORY_OFFSET_TARGET = 3
_OFFSET_SHORT, _OFFSET_OVER, _GAIN_SHORT, _GAIN_OVER = 0x01, 0x02, 0x04, 0x08


def _coefficients(values: Levels) -> bytes:
    return np.rint(values).clip(0, 0xFFFF).astype(np.uint16).tobytes()


@dataclass(frozen=True, slots=True)
class Table:
    """Native 16-bit words, as bytes so that a table is a value."""

    gain: bytes
    offset: bytes

    def words(self, select: int) -> NDArray[np.uint16]:
        return np.frombuffer(self.gain if select == GAIN else self.offset, np.uint16)

    @property
    def factors(self) -> Levels:
        return 1 + np.frombuffer(self.gain, np.uint16) / _GAIN_SCALE

    @property
    def offsets(self) -> Levels:
        return np.frombuffer(self.offset, np.uint16) / _OFFSET_SCALE


@lru_cache(maxsize=32)
def _factory_table(sensor: LineSensor) -> Table:
    """Made in flat light with no lens."""
    response = sensor.response(lens=False)
    gain = (response.max() / response - 1) * _GAIN_SCALE
    return Table(_coefficients(gain), _coefficients((sensor.dark - _FACTORY_OFFSET_TARGET) * _OFFSET_SCALE))


class Ffc:
    """The coefficients of one `FsDevice`, which passes it the commands."""

    def __init__(self, pixels: int, seed: int) -> None:
        self._sensors = [LineSensor(pixels, seed, nine_bit) for nine_bit in (False, True)]
        self._areas: dict[tuple[str, int], Table] = {}
        """An area that was never saved to holds the factory's table."""
        self._working: Table | LineSensor = self._sensors[0]
        """A sensor stands for its factory table, which is computed only if it is needed."""
        self.status = 0

    @property
    def table(self) -> Table:
        return self._working if isinstance(self._working, Table) else _factory_table(self._working)

    @staticmethod
    def _area(settings: Settings) -> tuple[str, int]:
        if settings["use_banks"]:
            return "bank", settings["bank"]
        return "user", settings["output_mode"] == NINE_BIT_MODE

    def save(self, settings: Settings) -> None:
        self._areas[self._area(settings)] = self.table

    def load(self, settings: Settings) -> None:
        self.load_factory(settings)
        self._working = self._areas.get(self._area(settings), self._working)

    def load_factory(self, settings: Settings) -> None:
        self._working = self._sensors[settings["output_mode"] == NINE_BIT_MODE]

    def set(self, select: int, value: int, pixel: int | None = None) -> None:
        """One pixel's coefficient, or all of them."""
        words = self.table.words(select).copy()
        words[slice(None) if pixel is None else pixel] = value
        data = words.tobytes()
        self._working = replace(self.table, gain=data) if select == GAIN else replace(self.table, offset=data)

    def calibrate_offset(self, levels: Levels, target: int) -> None:
        excess = levels - target
        self._working = replace(self.table, offset=_coefficients(np.minimum(excess, _LARGEST_OFFSET) * _OFFSET_SCALE))
        self.status = _OFFSET_SHORT * bool(excess.min() < 0) | _OFFSET_OVER * bool(excess.max() > _LARGEST_OFFSET)

    def calibrate_gain(self, levels: Levels, target: int, offset_target: int, *, automatic: bool) -> None:
        """With an automatic target, `target` is a margin above the brightest pixel."""
        levels = levels - self.table.offsets
        goal = min(levels.max() + target, 255) if automatic else target
        gain = ((goal - offset_target) / np.maximum(levels - offset_target, 1e-3) - 1) * _GAIN_SCALE
        self._working = replace(self.table, gain=_coefficients(gain))
        self.status = _GAIN_SHORT * bool(gain.max() > 0xFFFF) | _GAIN_OVER * bool(levels.max() > goal)
