"""The imperfect line sensor and lens that flat-field correction is for. Levels are 8-bit counts, unrounded."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.floating]
FULL_SCALE = 255.75
"""The highest 10-bit count."""


class _Flaws(NamedTuple):
    dark: Levels
    gain: Levels
    lens: Levels


@lru_cache(maxsize=32)
def _flaws(pixels: int, seed: int, nine_bit: bool) -> _Flaws:
    random = np.random.default_rng([seed % 2**32, nine_bit])
    segments = np.repeat(random.uniform(-1, 1, (2, 8)), pixels // 8, axis=1)  # each has an amplifier of its own
    spread = random.standard_normal((2, pixels)).clip(-2.5, 2.5)
    return _Flaws(
        dark=11 + 0.8 * segments[0] + 0.6 * spread[0],
        gain=1 + 0.012 * segments[1] + 0.01 * spread[1],
        lens=1 - 0.24 * np.linspace(-1, 1, pixels) ** 2,
    )


class LineSensor(NamedTuple):
    pixels: int
    seed: int
    nine_bit: bool
    analog_gain: bool = False

    @property
    def dark(self) -> Levels:
        """The analog gain moves the black level too, which is why it calls for a new calibration."""
        return _flaws(self.pixels, self.seed, self.nine_bit).dark * (1.5 if self.analog_gain else 1)

    def response(self, *, lens: bool = True) -> Levels:
        flaws = _flaws(self.pixels, self.seed, self.nine_bit)
        sensitivity = (4 if self.analog_gain else 1) * (2 if self.nine_bit else 1)
        return sensitivity * flaws.gain * (flaws.lens if lens else 1)
