"""The thread that drives a grabber and decodes its frames, so that neither can hold up the event loop."""

import asyncio
import logging
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from camlinkd.acquisition.dating import Completion, Dating, Moment
from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.errors import CamlinkError
from camlinkd.grabbers import BufferRejected, Capture, Grabber
from camlinkd.imaging.geometry import Geometry, Pixels
from camlinkd.imaging.ports import decode
from camlinkd.shared_memory import SlotPool, slot_of

_log = logging.getLogger(__name__)

_GRAB_SECONDS = 0.05
_RETRY_SECONDS = (0.2, 0.5, 1, 2)
_CLOSE_SECONDS = 1
_NOTHING = np.empty((0, 0), np.uint8)


@dataclass(frozen=True, eq=False)
class CaptureRun:
    """One stretch of grabbing in one geometry. Its frames carry it, so none can be taken for another run's."""

    geometry: Geometry
    tried: asyncio.Event = field(default_factory=asyncio.Event)
    """Set once the grabber has started, or failed to."""


class Arrival(NamedTuple):
    """A decoded frame that is still to be numbered and labelled."""

    run: CaptureRun
    pixels: Pixels
    timestamp_ns: int
    exposed_at: float | None
    at: float
    complete: Completion
    lost: int
    """Frames before it that the grabber missed, or whose captures were rejected here."""


class Demand:
    """Paces an unpaced source, which would otherwise spend the clients' processor time on frames that nobody gets."""

    def __init__(self, longest_wait: float = 0.002) -> None:
        """After `longest_wait` seconds a frame goes unasked, so that a client which stalls cannot stop the source."""
        self._longest_wait = longest_wait
        self._unasked = threading.Lock()

    def ask(self) -> None:
        """From any thread. Several requests count as one."""
        with suppress(RuntimeError):
            self._unasked.release()

    def wait(self) -> bool:
        """On the capture thread, before each frame. Returns whether it was asked for."""
        return self._unasked.acquire(timeout=self._longest_wait)


class CaptureThread:
    """Drives one grabber. It calls `on_frame` and `on_rejection` itself, and `on_failure` through the event loop."""

    def __init__(
        self,
        name: str,
        grabber: Grabber,
        memory: FrameMemory,
        on_frame: Callable[[Arrival], None],
        on_rejection: Callable[[CaptureRun, BufferRejected], None],
        on_failure: Callable[[str | None], None],
    ) -> None:
        self.demand = Demand()
        self.local_readers = 0
        """While there are any, frames are put into shared memory."""
        self._grabber, self._memory = grabber, memory
        self._on_frame, self._on_rejection, self._on_failure = on_frame, on_rejection, on_failure
        self._last_buffer: Callable[[], object] = lambda: None
        self._pool: SlotPool | None = None
        self._loop = asyncio.get_running_loop()
        self._wanted: CaptureRun | None = None
        self._closing = False
        self._changed, self._has_made_room = threading.Event(), threading.Event()
        self._has_made_room.set()
        self._ended = asyncio.Event()
        # A daemon, so that a vendor's library that hangs cannot keep the process alive.
        threading.Thread(target=self._main, name=f"grabber {name}", daemon=True).start()

    def want(self, run: CaptureRun | None) -> None:
        self._wanted = run
        self._changed.set()

    async def close(self) -> None:
        self._closing = True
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
            self._pool = None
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
                if not self.local_readers:
                    self._pool = None
                if capture is None:
                    dating.found_nothing(asked, now, grabber.frame_rate)
                    continue
                at, lost = now.monotonic, lost + capture.lost + 1
                # An unpaced source makes each frame as it is asked.
                complete = (
                    Completion(at, at) if grabber.unpaced else dating.date(capture, asked, now, grabber.frame_rate)
                )
                pixels = self._keep(_pixels_of(capture, run.geometry), capture, run.geometry)
            except BufferRejected as rejection:
                self._on_rejection(run, rejection)
                # A grabber that rejects without ever waiting must leave the interpreter to the event loop too.
                time.sleep(0)
                continue
            self._make_room(run)
            if grabber.unpaced:
                self.demand.wait()
            self._on_frame(Arrival(run, pixels, capture.timestamp_ns, capture.exposed_at, at, complete, lost - 1))
            # Nothing here may keep the frame while the next is awaited.
            lost, capture, pixels = 0, None, _NOTHING
        self._grabber.stop()

    def _keep(self, pixels: Pixels, capture: Capture, geometry: Geometry) -> Pixels:
        """The pixels in memory that the service may keep, and local clients can read. That takes one copy at most."""
        slot = None
        if self.local_readers and not slot_of(pixels):
            self._pool = self._pool or SlotPool(geometry.frame_bytes("pixels"))
            with suppress(OSError):
                slot = self._pool.take()
        if slot:
            shared: Any = slot.array(pixels.nbytes).view(pixels.dtype).reshape(pixels.shape)
            shared[:] = pixels
            pixels = shared
        elif capture.lent and np.may_share_memory(pixels, capture.data):
            pixels = pixels.copy()
        # A frame that is part of a larger array keeps all of it, unless the grabber cuts every frame from that one.
        buffer = pixels.base if isinstance(pixels.base, np.ndarray) else pixels
        is_common, self._last_buffer = self._last_buffer() is buffer, weakref.ref(buffer)
        self._memory.count(pixels, pixels.nbytes if is_common else buffer.nbytes)
        return pixels

    def _make_room(self, run: CaptureRun) -> None:
        """Only the event loop can take frames from other cameras' readers. Far over the budget, wait for it."""

        def on_the_loop() -> None:
            self._memory.make_room()
            self._has_made_room.set()

        if not self._memory.is_tight:
            return
        if self._has_made_room.is_set():
            self._has_made_room.clear()
            self._tell(on_the_loop)
        while self._memory.is_overdrawn() and self._wanted is run and not self._has_made_room.wait(_GRAB_SECONDS):
            pass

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
