"""Decides when frames begin and end.

Nothing runs by itself. Before each change, and whenever the grabber asks, the shutter catches up: it records the
frames that have begun since it last looked, with the settings that have stood all that while.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from camlinkd.simulator.bench import Bench
from camlinkd.simulator.video.buffer import Buffer
from camlinkd.simulator.video.exposure import Exposure, FiredTrigger, Sensor, Trigger


class _Beat(NamedTuple):
    """The next of a steady series: free-running frames, or the frames or lines of a pulse train."""

    at: float
    step: float
    exposure: Exposure
    from_train: bool


class Shutter:
    """The timing of one camera's frames. Its device reports changes and triggers, and its grabber takes frames."""

    def __init__(self, sensor: Sensor, bench: Bench) -> None:
        self._sensor = sensor
        self._bench = bench
        self.lock = threading.Condition()
        self._buffer: Buffer | None = None
        self._changed_at = self._triggered_at = time.monotonic()
        self._free_running: Exposure | None = None
        self._stale = True
        self._forget_last_frame()

    def _forget_last_frame(self) -> None:
        self._began = self._exposed = self._done = -math.inf
        self._period = 0.0

    # For the camera

    @contextmanager
    def changing(self) -> Iterator[None]:
        with self.lock:
            now = time.monotonic()
            self._advance(now)
            self._changed_at = now
            try:
                yield
            finally:
                self._stale = True
                self.lock.notify_all()

    def abort(self) -> None:
        """Lose the frames in flight. Call within `changing`."""
        self._forget_last_frame()
        if self._buffer:
            self._buffer.abort(self._changed_at)

    def trigger(self, width_us: float | None) -> None:
        """A pulse on CC1, or a software trigger if it has no width. Call within `changing`."""
        now = self._changed_at
        exposure = self._sensor.triggered(Trigger(width_us, (now - self._triggered_at) * 1e6))
        if exposure is None:
            return
        self._bench.act("trigger")
        if self._sensor.line_scan:
            self._triggered_at = now
            if self._buffer and self._bench.sends_video:
                self._buffer.add(self._buffer.gatherer.add_line(exposure.picture, now))
        elif now < self._done:
            self._bench.act("trigger_ignored")
        else:
            self._fire(exposure, now)

    # For the grabber

    def attach(self, buffer: Buffer) -> None:
        with self.changing():
            self._buffer = buffer
            self._forget_last_frame()

    def detach(self, buffer: Buffer) -> None:
        with self.changing():
            if self._buffer is buffer:
                self._buffer = None

    def take(self, buffer: Buffer, timeout: float) -> tuple[FiredTrigger, int] | None:
        """Wait for a complete frame; it comes with the number lost before it."""
        deadline = time.monotonic() + timeout
        with self.lock:
            while True:
                now = time.monotonic()
                wake = self._ready_at(buffer, now) if self._buffer is buffer else math.inf
                if buffer.shots and buffer.shots[0].done <= now:
                    return buffer.pop()
                if now >= deadline:
                    return None
                self.lock.wait(min(wake, deadline) - now)

    def _ready_at(self, buffer: Buffer, now: float) -> float:
        beat = self._advance(now)
        if beat and not buffer.paced:
            if beat.from_train:
                self._sensor.fired()
            buffer.add([FiredTrigger(((beat.exposure.picture, buffer.geometry.height),), now, now)])
            beat = None
        if buffer.shots:
            return buffer.shots[0].done
        if beat is None:
            return buffer.gatherer.gives_up_at
        if beat.from_train and self._sensor.line_scan:
            full = beat.at + (buffer.gatherer.missing - 1) * beat.step
            return min(full, max(beat.at, now + 0.05), buffer.gatherer.gives_up_at)
        return beat.at + beat.exposure.duration

    # Catching up

    def _advance(self, now: float) -> _Beat | None:
        """The result is the first beat that is still to come."""
        buffer = self._buffer
        if buffer is None or not self._bench.sends_video:
            return None
        while (beat := self._next_beat(buffer)) and buffer.paced and beat.at <= now:
            fitting = beat.exposure.picture.fits(buffer.geometry)
            if beat.from_train and self._sensor.line_scan:
                frame_time = beat.step * buffer.geometry.height
                first = beat.at + buffer.skip(now - beat.at, frame_time, fitting=fitting) * frame_time
                count = int((now - first) / beat.step) + 1
                buffer.add(buffer.gatherer.add_train(beat.exposure.picture, first, beat.step, count))
                self._triggered_at = first + (count - 1) * beat.step
                continue
            at = beat.at + buffer.skip(now - beat.at, beat.step, fitting=fitting) * beat.step
            if beat.from_train:
                self._fire(beat.exposure, at)
            else:
                self._begin(beat.exposure, at)
        buffer.add(buffer.gatherer.expire(now))
        buffer.overflow(now)
        return beat

    def _next_beat(self, buffer: Buffer) -> _Beat | None:
        if self._stale:
            self._free_running, self._stale = self._sensor.free_running(buffer.geometry.height), False
        if exposure := self._free_running:
            # An exposure may overlap the readout before it, but neither two exposures nor two readouts may.
            due = self._began + min(self._period, exposure.period)
            at = max(due, self._exposed, self._done - exposure.seconds, self._changed_at)
            return _Beat(at, exposure.period, exposure, from_train=False)
        return self._next_train_beat()

    def _next_train_beat(self) -> _Beat | None:
        controls = self._bench.controls
        if not controls.cc1_hz:
            return None
        spacing = 1 / controls.cc1_hz
        exposure = self._sensor.triggered(Trigger(controls.cc1_width_us, spacing * 1e6))
        if exposure is None:
            return None
        step = spacing * max(1, math.ceil(exposure.duration / spacing))  # the pulses in between are ignored
        if step > spacing:
            exposure = self._sensor.triggered(Trigger(controls.cc1_width_us, step * 1e6)) or exposure
        earliest = max(self._changed_at, self._done - spacing / 1000, self._triggered_at + spacing / 2)
        if self._sensor.line_scan:
            earliest = max(earliest, self._triggered_at + step - spacing / 2)
        return _Beat(math.ceil(earliest / spacing) * spacing, step, exposure, from_train=True)

    def _fire(self, exposure: Exposure, at: float) -> None:
        self._triggered_at = at
        self._sensor.fired()
        self._begin(exposure, at + exposure.delay)

    def _begin(self, exposure: Exposure, start: float) -> None:
        self._began, self._period = start, exposure.period
        self._exposed = start + exposure.seconds
        self._done = self._exposed + exposure.readout
        if self._buffer and self._bench.sends_video:
            self._buffer.add([FiredTrigger(((exposure.picture, self._buffer.geometry.height),), start, self._done)])
