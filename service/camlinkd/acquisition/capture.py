"""The thread that drives a grabber and decodes its frames, so that neither can hold up the event loop."""

import asyncio
import logging
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from camlinkd.acquisition.dating import Completion, Dating, Moment
from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.errors import CamlinkError
from camlinkd.grabbers import BufferRejected, Capture, Grabber
from camlinkd.imaging.geometry import Geometry, Pixels
from camlinkd.imaging.ports import decode

_log = logging.getLogger(__name__)

_GRAB_SECONDS = 0.05
_FRAMES_ON_THE_WAY = 4
_OVERDRAWN_SECONDS = 0.005
_RETRY_SECONDS = (0.2, 0.5, 1, 2)
_CLOSE_SECONDS = 1
_LONGEST_WAIT_SECONDS = 0.002
"""So that a client which stalls cannot stop an unpaced source."""

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class CaptureRun:
    """One stretch of grabbing in one geometry. Its frames carry it, so none can be taken for another run's."""

    geometry: Geometry
    tried: asyncio.Event = field(default_factory=asyncio.Event)
    """Set once the grabber has started, or failed to."""


@dataclass(frozen=True, slots=True)
class Arrival:
    """A decoded frame on its way from the capture thread to the event loop."""

    run: CaptureRun
    capture: Capture
    pixels: Pixels
    at: float
    complete: Completion
    lost: int
    """Frames before it that the grabber missed, or whose captures were rejected here."""


class OnDemand(Generic[T]):
    """Frames of an unpaced source, passed on as clients take them. Whoever offers bounds how many are waiting.

    Left to itself, such a source would spend the clients' processor time on frames that nobody gets.
    """

    def __init__(self, deliver: Callable[[T], None]) -> None:
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[T] = deque()
        self._asked = True
        self._next: asyncio.Handle | None = None

    def offer(self, frame: T) -> None:
        self._waiting.append(frame)
        if self._next is None:
            self._schedule()

    def ask(self) -> None:
        if not self._asked:
            self._asked = True
            self._schedule()

    def close(self) -> None:
        self._waiting.clear()
        self._schedule()

    def _schedule(self) -> None:
        if self._next:
            self._next.cancel()
        self._next = None
        if self._waiting and self._asked:
            self._next = self._loop.call_soon(self._pass_on)
        elif self._waiting:
            self._next = self._loop.call_later(_LONGEST_WAIT_SECONDS, self._pass_on)

    def _pass_on(self) -> None:
        self._asked = False
        self._deliver(self._waiting.popleft())
        self._schedule()


class CaptureThread:
    """Drives one grabber. It touches nothing of the service but the frame memory, and calls back on the event loop."""

    def __init__(
        self,
        name: str,
        grabber: Grabber,
        memory: FrameMemory,
        on_frame: Callable[[Arrival], None],
        on_rejection: Callable[[CaptureRun, BufferRejected], None],
        on_failure: Callable[[str | None], None],
    ) -> None:
        self._grabber = grabber
        self._memory = memory
        self._last_buffer: Callable[[], object] = lambda: None
        self._on_frame = on_frame
        self._on_rejection = on_rejection
        self._on_failure = on_failure
        self._loop = asyncio.get_running_loop()
        self._wanted: CaptureRun | None = None
        self._closing = False
        self._changed = threading.Event()
        self.on_demand = OnDemand(self._deliver)
        self._room = threading.Semaphore(_FRAMES_ON_THE_WAY)
        self._handed_over = self._taken = 0
        """Counted by the thread and by the event loop. Short of memory, only one frame may be between them."""
        self._ended = asyncio.Event()
        # A daemon, so that a vendor's library that hangs cannot keep the process alive.
        threading.Thread(target=self._main, name=f"grabber {name}", daemon=True).start()

    def want(self, run: CaptureRun | None) -> None:
        self._wanted = run
        self._changed.set()

    async def close(self) -> None:
        self._closing = True
        self.on_demand.close()
        self.want(None)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._ended.wait(), _CLOSE_SECONDS)

    def _main(self) -> None:
        failures = 0
        while True:
            self._changed.clear()
            if self._closing:
                break
            if (run := self._wanted) is None:
                self._changed.wait()
                continue
            began = time.monotonic()
            try:
                self._grab_while_wanted(run)
            except Exception as error:
                failures = 0 if time.monotonic() - began > _RETRY_SECONDS[-1] else failures
                self._report(run, error, first=not failures)
                self._changed.wait(_RETRY_SECONDS[min(failures, len(_RETRY_SECONDS) - 1)])
                failures += 1
        self._close_grabber()
        self._tell(self._ended.set)

    def _grab_while_wanted(self, run: CaptureRun) -> None:
        self._grabber.start(run.geometry)
        self._tell(self._on_failure, None)
        self._tell(run.tried.set)
        grabber, dating, lost = self._grabber, Dating(Moment.now(), _GRAB_SECONDS), 0
        while self._wanted is run:
            asked = Moment.now()
            try:
                capture, now = grabber.grab(_GRAB_SECONDS), Moment.now()
                if capture is None:
                    dating.found_nothing(asked, now, grabber.frame_rate)
                    continue
                at, lost = now.monotonic, lost + capture.lost + 1
                # An unpaced source makes each frame as it is asked.
                complete = (
                    Completion(at, at) if grabber.unpaced else dating.date(capture, asked, now, grabber.frame_rate)
                )
                arrival, lost = Arrival(run, capture, _pixels_of(capture, run.geometry), at, complete, lost - 1), 0
            except BufferRejected as rejection:
                self._hand_over(run, self._reject, run, rejection.with_traceback(None))
            else:
                self._count(arrival.pixels)
                self._hand_over(run, self.on_demand.offer if grabber.unpaced else self._deliver, arrival)
        self._grabber.stop()

    def _count(self, pixels: Pixels) -> None:
        """A frame that is part of a larger array keeps all of it, unless the grabber cuts every frame from that one."""
        buffer = pixels.base if isinstance(pixels.base, np.ndarray) else pixels
        is_shared, self._last_buffer = self._last_buffer() is buffer, weakref.ref(buffer)
        self._memory.count(pixels, pixels.nbytes if is_shared else buffer.nbytes)

    def _hand_over(self, run: CaptureRun, callback: Callable[..., object], *arguments: object) -> None:
        """Wait for room on the event loop, which the callback gives back."""
        while self._wanted is run:
            if self._handed_over > self._taken and self._memory.is_overdrawn():
                time.sleep(_OVERDRAWN_SECONDS)
            elif self._room.acquire(timeout=_GRAB_SECONDS):
                self._handed_over += 1
                self._tell(callback, *arguments)
                return

    def _deliver(self, arrival: Arrival) -> None:
        self._taken += 1
        self._room.release()
        self._on_frame(arrival)

    def _reject(self, run: CaptureRun, rejection: BufferRejected) -> None:
        self._taken += 1
        self._room.release()
        self._on_rejection(run, rejection)

    def _report(self, run: CaptureRun, error: Exception, *, first: bool) -> None:
        if first and not isinstance(error, CamlinkError):
            _log.error("A grabber failed in a way that it does not explain", exc_info=error)
        detail = error.detail if isinstance(error, CamlinkError) else f"The grabber failed: {error!r}."
        self._tell(self._on_failure, detail)
        self._tell(run.tried.set)
        self._close_grabber()

    def _close_grabber(self) -> None:
        try:
            self._grabber.close()
        except Exception:
            _log.debug("A grabber failed to close", exc_info=True)

    def _tell(self, callback: Callable[..., object], *arguments: object) -> None:
        # The loop is gone only if this thread outlived the deadline of `close`.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(callback, *arguments)


def _pixels_of(capture: Capture, geometry: Geometry) -> Pixels:
    """Raises `BufferRejected` unless the capture is one frame of this geometry, whichever grabber made it."""
    data, line_bytes = capture.data, geometry.line_bytes(capture.layout)
    if data.dtype != np.uint8:
        raise BufferRejected(f"arrays of {data.dtype}", "Have it deliver bytes, as array.view(numpy.uint8) gives them.")
    lines, spare = divmod(data.size, line_bytes)
    if spare or not (1 if geometry.line_scan else geometry.height) <= lines <= geometry.height:
        raise BufferRejected(
            f"{data.size} bytes",
            f"In the '{capture.layout}' layout that is {geometry.height} lines of {line_bytes} bytes, or "
            f"{geometry.height * line_bytes} in all. Set the grabber to the camera's size and format.",
        )
    return decode(data, geometry, capture.layout)
