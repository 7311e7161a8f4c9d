"""Gathers the externally synchronised lines of a line-scan camera into frames."""

import math

from camlinkd.simulator.video.exposure import FiredTrigger
from camlinkd.simulator.video.picture import Picture


class Gatherer:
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
