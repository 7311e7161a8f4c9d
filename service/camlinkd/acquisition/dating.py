"""When a grabber's frames were complete, by `time.monotonic`. A frame may have waited, in the grabber or before it."""

import math
import time
from typing import NamedTuple, Self

from camlinkd.clock import wall_ns
from camlinkd.grabbers import Capture

_WINDOW_SECONDS = 0.1
_IDLE_SHARE = 0.25
_RATE_TOLERANCE = 1.1
_COARSE_NS = 2e9 * time.get_clock_info("time").resolution


class Moment(NamedTuple):
    monotonic: float
    wall_ns: int

    @classmethod
    def now(cls) -> Self:
        return cls(time.monotonic(), wall_ns())

    def monotonic_of(self, timestamp_ns: int) -> float:
        return self.monotonic - (self.wall_ns - timestamp_ns) / 1e9


class Completion(NamedTuple):
    """A frame was complete between these two moments."""

    earliest: float
    latest: float


class Dating:
    """Dates the captures of one run of a grabber, on its thread.

    A capture's own timestamp is believed. Most are merely stamped as they leave the grabber, though. Such a frame is
    taken to follow the one before it at the camera's rate, until the grabber is seen to have no backlog.
    """

    def __init__(self, started: Moment, grab_seconds: float) -> None:
        self._grab_seconds = grab_seconds
        self._started_ns = started.wall_ns
        self._earliest = self._arrived = self._window_began = started.monotonic
        self._period, self._frames, self._idle = math.inf, 0, 0.0
        self._last_period = math.inf
        """The camera's when the latest frame came. Those that follow it may have been taken at that rate too."""
        self._outlasted = self._was_silent = False

    def found_nothing(self, asked: Moment, now: Moment, frame_rate: float | None) -> None:
        # A camera that runs freely owes frames for a silence, and they may yet come all at once.
        self._earliest = self._arrived if frame_rate else asked.monotonic
        self._outlasted, self._was_silent = False, True
        self._begin_window(now.monotonic, self._last_period)

    def date(self, capture: Capture, asked: Moment, now: Moment, frame_rate: float | None) -> Completion:
        stamped = min(now.monotonic_of(capture.timestamp_ns), now.monotonic)
        if capture.earliest_ns is not None:
            return Completion(min(now.monotonic_of(capture.earliest_ns), stamped), stamped)
        reckoned = self._reckon(1 + capture.lost, asked.monotonic, now.monotonic, frame_rate)
        # A timestamp from before the start is by some other clock. One from just before the call may only be coarse.
        if self._started_ns <= capture.timestamp_ns < asked.wall_ns - _COARSE_NS:
            return Completion(stamped, stamped)
        return Completion(reckoned, now.monotonic)

    def _reckon(self, frames: int, asked_at: float, now: float, frame_rate: float | None) -> float:
        # The shortest, since a backlog may be from before a change of rate.
        self._last_period = 1 / frame_rate if frame_rate else 0
        self._period = min(self._period, self._last_period)
        self._earliest, self._arrived = min(self._earliest + frames * self._period, now), now
        self._frames += frames
        # One call that far outlasts its timeout was held up. If the next does too, that is how this grabber waits.
        outlasted_before, self._outlasted = self._outlasted, now - asked_at >= 2 * self._grab_seconds
        # The wait that ends a silence is part of it, and does not show that the frames owed for it have all come.
        was_silent, self._was_silent = self._was_silent, False
        if not was_silent and (outlasted_before or not self._outlasted):
            self._idle += now - asked_at
        if (elapsed := now - self._window_began) >= _WINDOW_SECONDS:
            if self._idle >= elapsed * _IDLE_SHARE and (self._frames - 1) * self._period <= elapsed * _RATE_TOLERANCE:
                self._earliest = now
            self._begin_window(now, self._period if self._earliest < now else self._last_period)
        return self._earliest

    def _begin_window(self, now: float, period: float) -> None:
        self._window_began, self._period, self._frames, self._idle = now, period, 0, 0.0
