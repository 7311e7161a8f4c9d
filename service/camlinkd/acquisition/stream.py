"""A camera's frames: numbered, labelled, and handed to the sinks and to those who wait for one."""

import asyncio
import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from camlinkd import running_time
from camlinkd.acquisition.capture import Arrival, CaptureRun, CaptureThread
from camlinkd.acquisition.encoders import Encoders
from camlinkd.acquisition.frame import Frame
from camlinkd.acquisition.labelling import Labeller
from camlinkd.acquisition.sinks.fan_out import FanOut
from camlinkd.acquisition.sinks.viewer import Viewer
from camlinkd.acquisition.stream_state import (
    GATE,
    NO_FRAMES,
    NO_SCENE,
    Gate,
    GeometryChange,
    StreamHealth,
    StreamStatus,
)
from camlinkd.cameras.settings import Settings
from camlinkd.clock import Clock
from camlinkd.errors import CameraTimeout
from camlinkd.grabbers import BufferRejected, Grabber
from camlinkd.imaging.geometry import Geometry
from camlinkd.shared_memory import slot_of
from camlinkd.timeouts import Timeouts

_START_SECONDS = 3
_EXTERNAL_SYNC_SECONDS = 30
"""How long a procedure waits for a frame where only the pulses know how long one takes."""
_NO_TRIGGERED_FRAME = "The camera waits for a trigger (TriggerMode is On), and none has caused a frame."


class _Wait(NamedTuple):
    """Someone's wait for the first frame that was exposed at `since` or later."""

    since: float
    sees_hidden: bool
    frame: asyncio.Future[Frame]


class Stream:
    """The frames of one camera. Its `Camera` tells it of each change of settings; `stream_state` has its states.

    Frames are numbered, labelled and handed on by the capture thread. One lock keeps that apart from the event loop's
    changes to the labeller, the gate and the newest frame, and is never held for more than a few microseconds.
    """

    def __init__(self, camera: str, grabber: Grabber, encoders: Encoders, clock: Clock, timeouts: Timeouts) -> None:
        self.grabber = grabber
        self.labeller = Labeller(clock)
        self.health = StreamHealth(camera, self.labeller, clock, timeouts)
        self.enabled = True
        """False once a user has stopped the acquisition."""
        self.lacks_size = False
        """It would run, but the camera does not tell the size of its picture."""
        self.latest: Frame | None = None
        """The newest frame, however old. Only `current` may be shown as what the camera sees."""
        self._camera, self._encoders, self._clock = camera, encoders, clock
        self._lock = threading.RLock()
        self._loop = asyncio.get_running_loop()
        self._thread = CaptureThread(
            camera, grabber, encoders.memory, self._arrive, self._reject, self.health.grabber_reported
        )
        self.sinks = FanOut[Frame](encoders.memory, self._count_drop, self._thread.demand.ask)
        self._run: CaptureRun | None = None
        self._gate: Gate = "open"
        self._public_from = -math.inf
        """Frames that were exposed earlier are hidden from clients, since they may not show the scene."""
        self._first_taps: int | None = None
        self._waits: frozenset[_Wait] = frozenset()
        self._withheld = self._dropped = self._encodings = 0

    async def close(self) -> None:
        await self._thread.close()
        self.halt()

    @property
    def geometry(self) -> Geometry | None:
        return self.health.geometry

    @property
    def current(self) -> Frame | None:
        """The newest frame, unless a newer one should have come. A triggered or stopped camera keeps its last."""
        return None if self.health.condition.problem else self.latest

    @property
    def outage(self) -> str | None:
        """While frames are due and none come: the cause, and the cure."""
        condition = self.health.condition
        if condition.problem == NO_FRAMES and (warning := self._taps_warning()):
            return f"{warning} {NO_FRAMES}"
        return condition.problem if condition.is_outage else None

    def status(self) -> StreamStatus:
        with self._lock:
            health, state = self.health, self.health.condition.state
            reason = self.outage if state in ("failed", "no_frames") else self._taps_warning()
            counts = health.frames, health.lost, health.rejected, self._withheld, self._dropped, self._encodings
            return StreamStatus(state, reason, *counts, health.fps, self.sinks.viewers, self._thread.local_readers)

    @contextmanager
    def watch(
        self, *, queued: bool = False, max_fps: float | None = None, last: bool = False, local: bool = False
    ) -> Iterator[Viewer[Frame]]:
        """A client's sink. With `last`, it begins with the current frame. A `local` one needs shared memory."""
        with ExitStack() as stack:
            with self._lock:
                viewer = stack.enter_context(self.sinks.watch(queued=queued, max_fps=max_fps))
                if last and (frame := self.current):
                    viewer.offer(frame)
            self._thread.local_readers += local
            try:
                yield viewer
            finally:
                self._thread.local_readers -= local

    # What the camera tells it.

    def enable(self, enabled: bool) -> None:
        """Takes effect at the next `follow`."""
        self.enabled = enabled

    def expect_change(self, geometry: GeometryChange = "none") -> None:
        """The settings are about to change, or can no longer be read. `follow` ends that."""
        with self._lock:
            self.labeller.unsettle()
            self._gate = GATE[self._gate][geometry]

    def follow(self, settings: Settings) -> None:
        """Take frames with these settings from now on."""
        with self._lock:
            if not settings.shows_scene:
                self.hide()
            elif self._public_from == math.inf:
                self._public_from = self._clock()
            if settings.timing != self.labeller.timing:
                self.health.timing_changes()
            self.labeller.settle(settings.revision, settings.timing)
            self.grabber.frame_rate = settings.timing.frame_rate
            self.lacks_size = self.enabled and settings.geometry is None
            self._open_gate(settings.geometry if self.enabled else None)

    def follow_override(self, settings: Settings) -> None:
        """Date frames by a rate or trigger mode that a procedure has set for a while. They stay hidden."""
        # The revision stays the same, and the labeller takes a new timing only when unsettled: now, and afterwards.
        with self._lock:
            self.expect_change()
            self.follow(settings)
            self.expect_change()
            self.hide()

    def hide(self) -> None:
        """Keep frames from clients, until `follow` says that the camera shows the scene."""
        self._public_from = math.inf

    def halt(self) -> None:
        """The camera is not ours at present, so neither are its frames."""
        with self._lock:
            self._forget_latest()
            self._restart(None)

    async def started(self) -> None:
        """Wait until the grabber has tried to start in the newest geometry."""
        if self._run and not self._run.tried.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._run.tried.wait(), _START_SECONDS)

    # Waiting for one frame. Each raises `CameraTimeout`, with the likely cause.

    async def frame_after(self, moment: float) -> Frame:
        """The first frame whose exposure began at `moment` or later."""
        with self._waiting(moment) as wait:
            if (frame := self.current) and frame.exposed_at >= moment:
                return frame
            return await self._frame_of(wait, self.health.timeout)

    async def frame_for_procedure(self, geometry: Geometry | None) -> Frame:
        """A frame that is exposed from now on, even if it is hidden. A stopped grabber runs until the next `follow`."""
        with self._lock:
            if not self.enabled:
                self.hide()
            self._open_gate(geometry)
        with self._waiting(self._clock(), sees_hidden=True) as wait:
            return await self._frame_of(
                wait, self.health.timeout if self.health.runs_freely else _EXTERNAL_SYNC_SECONDS
            )

    async def frame_of_trigger(self, fired_at: float, sent: asyncio.Event) -> Frame:
        """Start this before the trigger is sent, so that its frame cannot slip by. The timeout counts from `sent`."""
        with self._lock:
            self.labeller.triggered(fired_at)
        try:
            with self._waiting(fired_at) as wait:
                await sent.wait()
                return await self._frame_of(wait, self.health.timeout)
        except CameraTimeout:
            self.health.trigger_timed_out()
            raise
        finally:
            with self._lock:
                self.labeller.triggered(None)

    @contextmanager
    def _waiting(self, since: float, *, sees_hidden: bool = False) -> Iterator[_Wait]:
        self._waits |= {wait := _Wait(since, sees_hidden, asyncio.Future())}
        self._thread.demand.ask()
        try:
            yield wait
        finally:
            self._waits -= {wait}

    async def _frame_of(self, wait: _Wait, seconds: float) -> Frame:
        try:
            async with running_time.timeout(seconds):
                return await wait.frame
        except TimeoutError:
            why = NO_FRAMES if self.health.runs_freely else _NO_TRIGGERED_FRAME
            if self._public_from == math.inf and not wait.sees_hidden:
                why = NO_SCENE
            why = self.health.failure or " ".join(self.health.misfit or [why])
            raise CameraTimeout(f"No frame came within {seconds:.1f} s. {why}") from None

    def _open_gate(self, geometry: Geometry | None) -> None:
        if geometry != self.geometry or self._gate == "restart_due":
            if self.latest and geometry not in (None, self.latest.geometry):
                self._forget_latest()
            self._restart(geometry)
        self._gate = "open"

    def _restart(self, geometry: Geometry | None) -> None:
        self._run = CaptureRun(geometry) if geometry else None
        self.health.grabber_told(geometry)
        self.labeller.grabber_started()
        if geometry and self._first_taps is None:
            self._first_taps = geometry.taps
        self._thread.want(self._run)

    def _forget_latest(self) -> None:
        self.latest = None
        self.health.picture_forgotten()

    def _taps_warning(self) -> str | None:
        if not self.geometry or self.grabber.follows_taps or self.geometry.taps == self._first_taps:
            return None
        return (
            f"The camera's taps have changed from {self._first_taps} to {self.geometry.taps}, and nothing tells the "
            "grabber, so the picture may be scrambled. Add a step with {taps} or {tap_geometry} to the grabber's "
            "'setup', or change the taps back."
        )

    # On the capture thread.

    def _reject(self, run: CaptureRun, rejection: BufferRejected) -> None:
        with self._lock:
            if self._gate == "open" and run is self._run:
                self.health.buffer_rejected(run.geometry, rejection)
            else:
                self._withheld += rejection.count

    def _arrive(self, arrival: Arrival) -> None:
        with self._lock:
            fits = self._gate == "open" and arrival.run is self._run
            self.health.frame_came(arrival, fits=fits)
            if not fits:
                self._withheld += 1
                return
            frame, sinks, before = self._label(arrival), self.sinks.attached, self.latest
            if is_public := frame.exposed_at >= self._public_from:
                self.latest = frame
                self.health.picture_came(arrival.at)
            else:
                self._withheld += 1
        if is_public:
            if before:
                before.superseded = True
            for sink in sinks:
                sink.offer(frame)
        for wait in self._waits:
            if frame.exposed_at >= wait.since and (is_public or wait.sees_hidden):
                self._loop.call_soon_threadsafe(_fulfil, wait.frame, frame)

    def _label(self, arrival: Arrival) -> Frame:
        geometry = arrival.run.geometry
        label = self.labeller.label(arrival.complete, arrival.at, arrival.exposed_at, line_scan=geometry.line_scan)
        return Frame(
            self._camera,
            self.health.frames + self.health.lost,
            arrival.timestamp_ns,
            arrival.pixels,
            geometry,
            label.revision,
            label.settled,
            label.exposed_at,
            self._encoders,
            self._count_encoding,
            slot=slot_of(arrival.pixels),
        )

    def _count_drop(self) -> None:
        self._dropped += 1

    def _count_encoding(self) -> None:
        self._encodings += 1


def _fulfil(waiting: asyncio.Future[Frame], frame: Frame) -> None:
    if not waiting.done():
        waiting.set_result(frame)
