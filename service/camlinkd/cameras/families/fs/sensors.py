"""The models of the family, and their output modes. Another model is another row."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.model.registers import State


class Mode(NamedTuple):
    taps: int
    megahertz: int
    shortest_line_us: float
    aoi: bool = False


def _aoi_modes(first: int, taps: int, *periods: float) -> dict[int, Mode]:
    return {first + i: Mode(taps, (85, 80, 50)[i], period, aoi=True) for i, period in enumerate(periods)}


# fmt: off
_MODES_2K = {
    0: Mode(2, 85, 13.2), 1: Mode(2, 50, 21.1), 8: Mode(2, 80, 13.2), 11: Mode(2, 85, 12.5),
    **_aoi_modes(26, 2, 13.2, 13.2, 21.1),
}
# The manual prints 25 µs for mode 9, but also 38 kHz, and 25 µs is too short to send the line.
_MODES_4K = {
    0: Mode(4, 85, 13.2), 1: Mode(4, 50, 21.1), 2: Mode(2, 85, 24.5), 3: Mode(2, 50, 41.6),
    8: Mode(4, 80, 13.2), 9: Mode(2, 80, 26), 11: Mode(4, 85, 12.5),
    **_aoi_modes(26, 2, 13.2, 13.2, 21.1),
}
_MODES_8K = {
    0: Mode(8, 85, 13.2), 1: Mode(8, 50, 21.1), 2: Mode(4, 85, 24.5), 3: Mode(4, 50, 41.6),
    4: Mode(2, 85, 48.6), 5: Mode(2, 50, 82.6),
    8: Mode(8, 80, 13.2), 9: Mode(4, 80, 26), 10: Mode(2, 80, 51.6), 11: Mode(8, 85, 12.5),
    **_aoi_modes(23, 8, 13.2, 13.2, 21.1), **_aoi_modes(26, 2, 13.2, 13.2, 21.1),
}
_MODES_16K = {
    0: Mode(8, 85, 25.4), 1: Mode(8, 50, 41.6), 2: Mode(4, 85, 48.6), 3: Mode(4, 50, 82.6),
    4: Mode(2, 85, 96.8), 5: Mode(2, 50, 164.5),
    8: Mode(8, 80, 26), 9: Mode(4, 80, 51.6), 10: Mode(2, 80, 102.8), 11: Mode(8, 85, 25),
    **_aoi_modes(26, 2, 25.4, 26, 41.6),
}
# fmt: on


@dataclass(frozen=True)
class Sensor:
    type_code: int
    pixels: int
    modes: Mapping[int, Mode]
    clock_us: float = 0.0117
    step_us: float = 0.2

    def mode(self, state: State) -> Mode:
        """A mode that the manual does not list is shown by its number, and otherwise taken for mode 0."""
        return self.modes.get(state[at.OUTPUT_MODE], self.modes[0])

    def width(self, state: State) -> int:
        """The AOI registers are assumed to count pixels."""
        return at.word(state, at.AOI_WIDTH) if self.mode(state).aoi else self.pixels

    def start(self, state: State) -> int:
        return at.word(state, at.AOI_START) if self.mode(state).aoi else 0

    def line_us(self, steps: float, state: State) -> float:
        """The line period in internal sync."""
        return steps * self.step_us + self.mode(state).shortest_line_us

    def shortest_exposure_us(self, state: State) -> float:
        return 2 if state[at.SYNC] == at.EXTERNAL else self.line_us(0, state) - (2 + 12 * self.clock_us)


SENSORS = {
    "FS-B2KU7CLU": Sensor(0xC0, 2048, _MODES_2K),
    "FS-B4KU35CLU": Sensor(0xC3, 4096, _MODES_4K),
    "FS-B4KU7CLU": Sensor(0xC4, 4096, _MODES_4K),
    "FS-B8KU35CLU": Sensor(0xC7, 8192, _MODES_8K),
    "FS-B8KU7CLU": Sensor(0xC8, 8192, _MODES_8K),
    "FS-B16KU35CLU": Sensor(0xCB, 16384, _MODES_16K, clock_us=0.0235, step_us=0.4),
}
