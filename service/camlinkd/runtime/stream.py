"""A camera's frames: numbered, labelled with their settings, and handed to everyone who wants them."""

import asyncio
import logging
import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from typing import Literal

from camlinkd import running_time
from camlinkd.errors import CameraTimeout
from camlinkd.grabbers import BufferRejected, Grabber
from camlinkd.imaging.geometry import Geometry
from camlinkd.runtime.capture import Arrival, CaptureThread, Run
from camlinkd.runtime.encoders import Encoders
from camlinkd.runtime.frame import Frame
from camlinkd.runtime.history import History
from camlinkd.runtime.settings import Settings
from camlinkd.runtime.viewer import Viewer

_log = logging.getLogger(__name__)

_START_SECONDS = 3
_SLACK_SECONDS = 2
_REJECTED_IN_A_ROW = 3
"""Fewer, between good frames of a camera that runs freely, are counted but are no reason to say that none fits."""
_CLOCK_SECONDS = 0.02 + 2 * time.get_clock_info("monotonic").resolution
"""How early a frame may seem. A producer may stamp its buffers by a clock that steps by 15.6 ms."""

StreamState = Literal["streaming", "waiting_for_trigger", "stopped", "no_frames", "failed"]


@dataclass(slots=True)
class StreamStatus:
    state: StreamState
    reason: str | None
    frames: int
    lost: int
    """Missed by the grabber."""
    rejected: int
    """Buffers that held no whole frame of the camera's size and format."""
    withheld: int
    """Kept from clients, being taken during a change of geometry or for a procedure."""
    dropped: int
    """Pushed out of the queue of a client that wanted all frames."""
    encodings: int
    """Frames that were compressed, cropped or shrunk. Clients that ask for the same share one."""
    fps: float
    viewers: int


class Stream:
    def __init__(self, camera: str, grabber: Grabber, encoders: Encoders) -> None:
        self.grabber = grabber
        self.history = History()
        self.wanted = True
        """False once a user has stopped the acquisition."""
        self.latest: Frame | None = None
        """The newest frame, however old. Only `current` may be shown as what the camera sees."""
        self.triggered_at = -math.inf
        """When we last fired a trigger whose frame is still to come."""
        self._camera = camera
        self._encoders = encoders
        self._memory = encoders.memory
        self._trigger_missed = False
        self._latest_at = -math.inf
        self._thread = CaptureThread(camera, grabber, self._memory, self._arrive, self._reject, self._note_trouble)
        self._run: Run | None = None
        self._held = self._must_restart = False
        self._public_from = -math.inf
        self._trouble: str | None = None
        self._misfit: str | None = None
        """Why the latest buffers were rejected, until one fits."""
        self._rejected_in_a_row = 0
        self._first_taps: int | None = None
        self._viewers: set[Viewer[Frame]] = set()
        self._waiting: dict[asyncio.Future[Frame], float] = {}
        self._frames = self._lost = self._rejected = self._withheld = self._dropped = self._encodings = 0
        self._last_sign_of_life = self._last_frame_at = self._rate_since = time.monotonic()
        self._rate_frames, self._fps = 0, 0.0
        self._doubt = 0.0
        """How much older than it seemed the latest frame may have been. A new one is known as new that much later."""

    async def close(self) -> None:
        await self._thread.close()

    @property
    def geometry(self) -> Geometry | None:
        return self._run.geometry if self._run else None

    def hold(self, *, restart: bool) -> None:
        """The geometry may be about to change: pass on no frame until `follow` has told the new one."""
        self._held = True
        self._must_restart |= restart

    def follow(self, settings: Settings) -> None:
        """Take frames with these settings from now on."""
        if not settings.shows_scene:
            self.hide()
        elif self._public_from == math.inf:
            self._public_from = time.monotonic()
        if settings.timing != self.history.timing:
            self._last_sign_of_life = time.monotonic() + self.history.timing.latency
        self.history.settle(settings.revision, settings.timing)
        self.grabber.frame_rate = settings.timing.frame_rate
        self.reshape(settings.geometry)

    def reshape(self, geometry: Geometry | None, *, even_if_stopped: bool = False) -> None:
        """`even_if_stopped` is for a procedure that must see. The next `follow` stops the grabber again."""
        geometry = geometry if self.wanted or even_if_stopped else None
        if geometry != self.geometry or self._must_restart:
            self.latest = self.latest if self.latest and geometry in (None, self.latest.geometry) else None
            self._begin(Run(geometry) if geometry else None)
        self._held = self._must_restart = False

    def halt(self) -> None:
        """The camera is not ours at present, so neither are its frames."""
        self.latest = None
        self._begin(None)

    async def started(self) -> None:
        if self._run and not self._run.tried.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._run.tried.wait(), _START_SECONDS)

    def hide(self) -> None:
        """Keep frames from clients, until `follow` says that the camera shows the scene."""
        self._public_from = math.inf

    def watch(self, viewer: Viewer[Frame]) -> AbstractContextManager[None]:
        viewer.on_take = self._thread.on_demand.ask
        return viewer.among(self._viewers, self._memory, self._count_drop)

    @property
    def outage(self) -> str | None:
        """While frames are due and none come: the cause, and the cure."""
        state, reason = self._state()
        if state in ("failed", "no_frames"):
            return reason
        return _MISSED_TRIGGER if self._trigger_missed and state == "waiting_for_trigger" else None

    @property
    def current(self) -> Frame | None:
        """The newest frame, unless a newer one should have come. A triggered or stopped camera keeps its last."""
        if not self.latest or self.outage:
            return None
        is_due = self._run and self.history.timing.frame_rate
        return None if is_due and time.monotonic() - self._latest_at > self.patience else self.latest

    @property
    def patience(self) -> float:
        """Seconds within which a new frame is due, if any is coming."""
        timing = self.history.timing
        draining = max(self.history.drained_at - time.monotonic(), 0)
        return draining + 2 * timing.latency + 2 / (timing.frame_rate or math.inf) + self._doubt + _SLACK_SECONDS

    @property
    def misfit(self) -> str | None:
        """While buffers come and none fits: what arrives, what is expected, and the cure."""
        if self.history.timing.frame_rate and time.monotonic() - self._last_sign_of_life > self.patience:
            return None
        return self._misfit

    async def frame_after(self, moment: float, seconds: float | None = None, *, private: bool = False) -> Frame:
        """The first frame whose exposure began at `moment` or later."""
        with self.expect(moment, private=private) as coming:
            return await self.wait_for(coming, seconds or self.patience)

    @contextmanager
    def expect(self, moment: float, *, private: bool = False) -> Iterator["asyncio.Future[Frame]"]:
        coming: asyncio.Future[Frame] = _PrivateFuture() if private else asyncio.Future()
        self._waiting[coming] = moment
        try:
            yield coming
        finally:
            del self._waiting[coming]

    async def wait_for(self, coming: "asyncio.Future[Frame]", seconds: float) -> Frame:
        try:
            async with running_time.timeout(seconds):
                return await coming
        except TimeoutError:
            self._trigger_missed |= self._waiting.get(coming) == self.triggered_at > -math.inf
            why = _NO_FRAMES if self.history.timing.frame_rate else _NO_TRIGGERED_FRAME
            if self._public_from == math.inf and not isinstance(coming, _PrivateFuture):
                why = _NO_SCENE
            why = self._trouble or self.misfit or why
            raise CameraTimeout(f"No frame came within {seconds:.1f} s. {why}") from None

    def status(self) -> StreamStatus:
        state, reason = self._state()
        overdue = time.monotonic() - self._rate_since > max(2, 2 / (self._fps or 1))
        fps = 0.0 if overdue or self._run is None else round(self._fps, 2)
        return StreamStatus(
            state,
            reason,
            self._frames,
            self._lost,
            self._rejected,
            self._withheld,
            self._dropped,
            self._encodings,
            fps,
            len(self._viewers),
        )

    def _state(self) -> tuple[StreamState, str | None]:
        if self._run is None:
            return "stopped", None
        if self._trouble:
            return "failed", self._trouble
        if misfit := self.misfit:
            return "no_frames", misfit
        quiet, warning = time.monotonic() - self._last_sign_of_life, self._taps_warning(self._run.geometry)
        if self.history.timing.frame_rate is None:
            return "streaming" if self._fps and quiet < _SLACK_SECONDS else "waiting_for_trigger", warning
        if quiet > self.patience:
            return "no_frames", f"{warning} {_NO_FRAMES}" if warning else _NO_FRAMES
        return "streaming", warning

    def _taps_warning(self, geometry: Geometry) -> str | None:
        if self.grabber.follows_taps or geometry.taps == self._first_taps:
            return None
        return (
            f"The camera's taps have changed from {self._first_taps} to {geometry.taps}, and nothing tells the "
            "grabber, so the picture may be scrambled. Add a step with {taps} or {tap_geometry} to the grabber's "
            "'setup', or change the taps back."
        )

    def _begin(self, run: Run | None) -> None:
        self._run = run
        self._last_sign_of_life = self._last_frame_at = time.monotonic()
        # With no good frame yet, one rejection is reason enough.
        self._misfit, self._rejected_in_a_row = None, _REJECTED_IN_A_ROW
        if run and self._first_taps is None:
            self._first_taps = run.geometry.taps
        self._thread.want(run)

    def _note_trouble(self, trouble: str | None) -> None:
        if trouble and trouble != self._trouble:
            _log.warning("grabber failed", extra={"camera": self._camera, "reason": trouble})
        self._trouble = trouble

    def _reject(self, run: Run, rejection: BufferRejected) -> None:
        if self._held or run is not self._run:
            self._withheld += rejection.count
            return
        self._rejected += rejection.count
        self._rejected_in_a_row += rejection.count
        self._last_sign_of_life = time.monotonic()
        if self._rejected_in_a_row >= _REJECTED_IN_A_ROW or self.history.timing.frame_rate is None:
            geometry, is_news = run.geometry, self._misfit is None
            size = f"lines of {geometry.width}" if geometry.line_scan else f"{geometry.width} × {geometry.height}"
            self._misfit = (
                f"The grabber delivers {rejection.arrived}, but the camera sends {size} {geometry.pixel_format}. "
                f"{rejection.cure}"
            )
            if is_news:
                _log.warning("buffers rejected", extra={"camera": self._camera, "reason": self._misfit})

    def _arrive(self, arrival: Arrival) -> None:
        capture, geometry, (earliest, latest) = arrival.capture, arrival.run.geometry, arrival.complete
        frame_before, self._last_frame_at = self._last_frame_at, earliest
        self._doubt = min(latest - earliest, _SLACK_SECONDS)
        self._count(arrival.lost, arrival.at)
        if not self._viewers:
            self._thread.on_demand.ask()
        if self._held or arrival.run is not self._run:
            self._withheld += 1
            self._memory.make_room()
            return
        self._misfit, self._rejected_in_a_row = None, 0
        exposed_at = capture.exposed_at
        if exposed_at is None:
            exposed_at = self.history.earliest_exposure(earliest)
            if geometry.line_scan and self.history.timing.frame_rate is None:
                # Pulses may come at any pace, so its first line may be as old as the frame before.
                exposed_at = min(exposed_at, frame_before)
            if self.triggered_at <= min(latest + _CLOCK_SECONDS, arrival.at):
                exposed_at, self.triggered_at = max(exposed_at, self.triggered_at), -math.inf
        # A board may stamp a line-scan buffer at its first line.
        revision, settled = self.history.label(exposed_at, arrival.at if geometry.line_scan else latest)
        seq = self._frames + self._lost
        frame = Frame(
            self._camera,
            seq,
            capture.timestamp_ns,
            arrival.pixels,
            geometry,
            revision,
            settled,
            exposed_at,
            self._encoders,
            self._count_encoding,
        )
        public = exposed_at >= self._public_from
        for coming, moment in self._waiting.items():
            if exposed_at >= moment and not coming.done() and (public or isinstance(coming, _PrivateFuture)):
                coming.set_result(frame)
        if public:
            if self.latest:
                self.latest.superseded = True
            self.latest, self._latest_at, self._trigger_missed = frame, arrival.at, False
            for viewer in self._viewers:
                viewer.offer(frame)
        else:
            self._withheld += 1
        self._memory.make_room()

    def _count_drop(self) -> None:
        self._dropped += 1

    def _count_encoding(self) -> None:
        self._encodings += 1

    def _count(self, lost: int, now: float) -> None:
        self._frames += 1
        self._lost += lost
        self._last_sign_of_life = now
        self._rate_frames += 1
        if (elapsed := now - self._rate_since) >= 1:
            self._fps, self._rate_frames, self._rate_since = self._rate_frames / elapsed, 0, now


class _PrivateFuture(asyncio.Future[Frame]):
    """Waited on by a procedure, which may see frames that clients may not."""


_NO_FRAMES = "The camera should be sending frames, but the grabber gets none. Check the grabber and its cable."
_NO_SCENE = "The camera is not sending the scene at present."
_MISSED_TRIGGER = "The last trigger caused no frame. Check the grabber and its cable, and trigger again."
_NO_TRIGGERED_FRAME = "The camera waits for a trigger (TriggerMode is On), and none has caused a frame."
