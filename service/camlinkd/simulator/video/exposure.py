"""What a camera tells the shutter about the frame that it would take now."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from camlinkd.simulator.video.picture import Picture


@dataclass(frozen=True, slots=True)
class Exposure:
    """Times are in seconds."""

    picture: Picture
    seconds: float
    readout: float = 0.0
    delay: float = 0.0
    """From the trigger to the start."""
    period: float = 0.0
    """From this start to the next, when the camera runs by itself."""

    @property
    def duration(self) -> float:
        return self.delay + self.seconds + self.readout


class Trigger(NamedTuple):
    width_us: float | None
    """None for a software trigger."""
    gap_us: float
    """Since the last trigger that the camera took."""


class Sensor(ABC):
    line_scan = False

    @abstractmethod
    def free_running(self, lines: int) -> Exposure | None:
        """The next frame, if the camera runs by itself. A line-scan frame is gathered from `lines` lines."""

    @abstractmethod
    def triggered(self, trigger: Trigger) -> Exposure | None:
        """The frame or the line that this trigger would cause, if any. Changes nothing."""

    def fired(self) -> None:  # noqa: B027
        """A triggered frame has begun."""

    def pulsed(self, width_us: float) -> None:  # noqa: B027
        """A pulse has come on CC1, whether or not it is a trigger."""


@dataclass(frozen=True, slots=True)
class FiredTrigger:
    """A frame that has begun. Times are by `time.monotonic`."""

    runs: tuple[tuple[Picture, int], ...]
    """Each picture with its number of lines. Only lines that were pulsed one by one can differ."""
    start: float
    done: float
