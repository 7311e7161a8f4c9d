"""The grabber's memory: the frames that have begun and were not yet fetched."""

import math
from collections import deque
from collections.abc import Iterable

from camlinkd.imaging.geometry import Geometry
from camlinkd.simulator.video.exposure import FiredTrigger
from camlinkd.simulator.video.picture import Picture

_SECONDS, _FRAMES = 0.25, 4
"""It holds so many seconds of frames, and never fewer than so many frames."""


class Buffer:
    """The `Shutter` adds frames here, and counts those that overflow as lost."""

    def __init__(self, geometry: Geometry, *, paced: bool, partial_after: float) -> None:
        self.geometry = geometry
        self.paced = paced
        self.gatherer = Gatherer(geometry.height, partial_after)
        self.shots: deque[FiredTrigger] = deque()
        self.rejected = 0, geometry
        """How many frames of another shape have come and were not yet reported, and the shape of the last."""
        self._lost = 0

    def add(self, shots: Iterable[FiredTrigger]) -> None:
        for shot in shots:
            if misfits := [picture for picture, _ in shot.runs if not picture.fits(self.geometry)]:
                self.rejected = self.rejected[0] + 1, misfits[0].geometry(self.geometry.height)
            else:
                self.shots.append(shot)

    def skip(self, behind: float, period: float, *, fitting: bool) -> int:
        """How many frames of a steady stream, which began `behind` seconds ago, cannot be in memory any more."""
        frames = max(0, int((behind - _SECONDS) / period) - 2 * _FRAMES)
        if fitting:
            self._lost += frames
        return frames

    def overflow(self, now: float) -> None:
        while len(self.shots) > _FRAMES and self.shots[0].done < now - _SECONDS:
            self.shots.popleft()
            self._lost += 1

    def abort(self, now: float) -> None:
        self.gatherer.clear()
        while self.shots and self.shots[-1].done > now:
            self.shots.pop()

    def pop(self) -> tuple[FiredTrigger, int]:
        """The oldest frame, and the number that were lost before it."""
        lost, self._lost = self._lost, 0
        return self.shots.popleft(), lost


class Gatherer:
    """Gathers the externally synchronised lines of a line-scan camera into frames."""

    def __init__(self, height: int, partial_after: float) -> None:
        self._height = height
        self._partial_after = partial_after
        self.clear()

    def clear(self) -> None:
        self._runs: list[tuple[Picture, int]] = []
        self._first = self._last = math.inf
        self.missing = self._height

    @property
    def gives_up_at(self) -> float:
        """When the open frame is delivered as it is, if no further line comes."""
        return self._last + self._partial_after

    def add_line(self, picture: Picture, now: float) -> list[FiredTrigger]:
        self._append(picture, 1, now, now)
        return [] if self.missing else [self._close(now)]

    def add_train(self, picture: Picture, first: float, step: float, count: int) -> list[FiredTrigger]:
        """Evenly spaced lines. A frame keeps the settings that it began with."""
        shots = []
        while count:
            lines = min(count, self.missing)
            last = first + (lines - 1) * step
            self._append(self._runs[-1][0] if self._runs else picture, lines, first, last)
            if not self.missing:
                shots.append(self._close(last))
            first, count = last + step, count - lines
        return shots

    def expire(self, now: float) -> list[FiredTrigger]:
        return [self._close(self.gives_up_at)] if now >= self.gives_up_at else []

    def _append(self, picture: Picture, lines: int, first: float, last: float) -> None:
        self.missing -= lines
        if self._runs and self._runs[-1][0] == picture:
            lines += self._runs.pop()[1]
        self._runs.append((picture, lines))
        self._first, self._last = min(self._first, first), last

    def _close(self, done: float) -> FiredTrigger:
        shot = FiredTrigger(tuple(self._runs), self._first, done)
        self.clear()
        return shot
