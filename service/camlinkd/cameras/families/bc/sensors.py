"""The models of the family. Another model is another row."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sensor:
    width: int
    height: int
    blank_lines: int
    factors: tuple[int, ...]
    """Of binning and decimation."""
    high_rate_mode: bool = False
    halves_readout: bool = False
    """Whether a vertical factor makes it read half as many lines."""


SENSORS = {
    "BC040M": Sensor(720, 540, blank_lines=50, factors=(1, 2), high_rate_mode=True),
    "BC160M": Sensor(1440, 1080, blank_lines=54, factors=(1, 2, 4), halves_readout=True),
}
