"""The grabber's memory: the frames that have begun and were not yet fetched."""

from collections import deque
from collections.abc import Iterable

from camlinkd.imaging.geometry import Geometry
from camlinkd.simulator.video.exposure import FiredTrigger
from camlinkd.simulator.video.gatherer import Gatherer

_SECONDS, _FRAMES = 0.25, 4
"""It holds so many seconds of frames, and never fewer than so many frames."""


class Buffer:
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
