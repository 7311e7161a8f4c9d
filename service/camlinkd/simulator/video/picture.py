"""What a camera shows under one set of settings, and the strip from which its frames are cut."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from camlinkd.imaging.geometry import Geometry, Layout
from camlinkd.simulator.video.packing import Bytes

WHITE_TARGET = 0.65
"""The share of full scale that the white scene reaches at the factory settings."""


class Spots(NamedTuple):
    """Bytes of a frame that do not move with the scene: those under `mask` are replaced by `bits`."""

    at: NDArray[np.intp]
    mask: Bytes
    bits: Bytes


class Picture(ABC):
    """An endless ribbon of lines that repeats. It is a hashable value, cheap to make: only `lines` draws."""

    @abstractmethod
    def geometry(self, lines: int) -> Geometry:
        """Of its frames. A line-scan frame is gathered from `lines` lines."""

    def fits(self, geometry: Geometry) -> bool:
        return geometry == self.geometry(geometry.height)

    @property
    @abstractmethod
    def period(self) -> int:
        """The number of different lines on which a frame can begin."""

    @abstractmethod
    def position(self, number: int, start: float, height: int) -> int:
        """The line on which frame `number` begins, if its exposure starts at that time."""

    @abstractmethod
    def lines(self, first: int, count: int, layout: Layout) -> Bytes:
        """Rows of bytes."""

    def spots(self, layout: Layout) -> Spots | None:
        return None


class Strip:
    """A picture drawn once, long enough that every frame is one contiguous piece of it."""

    def __init__(self, picture: Picture, height: int, layout: Layout) -> None:
        self._period = picture.period
        self._rows = picture.lines(0, picture.period - 1 + height, layout)
        self._rows.flags.writeable = False
        self._spots = picture.spots(layout)
        self.nbytes = self._rows.nbytes

    def frame(self, first: int, count: int) -> Bytes:
        first %= self._period
        frame = self._rows[first : first + count].reshape(-1)
        if spots := self._spots:
            frame = frame.copy()
            frame[spots.at] = frame[spots.at] & ~spots.mask | spots.bits
            frame.flags.writeable = False
        return frame
