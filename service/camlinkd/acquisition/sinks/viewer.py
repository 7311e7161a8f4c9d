"""One client's share of a stream. A slow client loses its own frames, and nobody else's."""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from camlinkd.acquisition.frame_memory import RETRY_SECONDS, FrameMemory

QUEUE_BYTES = 256 << 20
QUEUE_FRAMES = 8192


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


F = TypeVar("F", bound=_Sized)


class Viewer(Generic[F]):
    """The frames that wait for one client. `FanOut.watch` makes it.

    Its source calls `offer`, from any thread. The client's task, on the event loop, calls the rest.
    """

    def __init__(
        self,
        memory: FrameMemory,
        on_take: Callable[[], None],
        on_drop: Callable[[], None],
        *,
        queued: bool,
        max_fps: float | None,
    ) -> None:
        self._memory, self._on_take, self._on_drop = memory, on_take, on_drop
        self._queued = queued and not max_fps
        if self._queued:
            memory.backlogs.add(self)
        self._gap = 1 / max_fps if max_fps else 0.0
        self._due = 0.0
        self._frames: deque[tuple[F, float]] = deque()
        """Each with the time at which it came."""
        self._behind_since = 0.0
        self._bytes = 0
        self._closed = False
        self._lock = threading.Lock()
        self._loop = asyncio.get_running_loop()
        self._waiter: asyncio.Future[None] | None = None
        self._direct: Callable[[F], bool] | None = None

    @property
    def is_empty(self) -> bool:
        return not self._frames

    @property
    def behind_since(self) -> float:
        """For the frame memory. The newest frame is never dropped, since the camera holds it anyway."""
        return self._behind_since if len(self._frames) > 1 else math.inf

    def close(self) -> None:
        self._memory.backlogs.discard(self)
        # The error that ends a connection keeps its viewer in a reference cycle, which must not hold a full queue.
        with self._lock:
            self._frames.clear()
            self._closed = True

    def offer(self, frame: F) -> None:
        with self._lock:
            if self._closed:
                return
            if self._direct and self._direct(frame):
                self._on_take()
                return
            now = time.monotonic()
            if not self._frames:
                self._behind_since = now
            self._frames.append((frame, now))
            self._bytes += frame.nbytes
            while len(self._frames) > 1 and not self._has_room():
                self._take()
                self.count_loss()
            waiter, self._waiter, self._direct = self._waiter, None, None
            if waiter:
                self._loop.call_soon_threadsafe(_wake, waiter)

    def drop(self) -> None:
        with self._lock:
            if len(self._frames) > 1:
                self._take()
                self.count_loss()

    def count_loss(self) -> None:
        if self._queued:
            self._on_drop()

    async def wait(self, direct: Callable[[F], bool] | None = None) -> None:
        """Wait until a frame is queued. Meanwhile the source's thread tries `direct`, and queues what it declines."""
        with self._lock:
            if self._frames:
                return
            self._waiter = waiter = self._loop.create_future()
            self._direct = None if self._gap else direct
        try:
            await waiter
        finally:
            with self._lock:
                self._waiter = self._direct = None

    async def next(self) -> F:
        # Wait first and choose then, so that the last frame of a burst is never the one left out.
        # With frames waiting it still yields once, or a fast client could keep the loop from everyone else.
        if (wait := self._due - time.monotonic()) > 0 or self._frames:
            await asyncio.sleep(wait)
        await self.wait()
        # A frame that has been taken can no longer be dropped.
        while not self._memory.admits(self._next_size(), counted=True):  # noqa: ASYNC110
            await asyncio.sleep(RETRY_SECONDS)
        if self._gap:
            now = time.monotonic()
            self._due = (self._due if now - self._due < self._gap else now) + self._gap
        with self._lock:
            frame = self._take()
            if self._frames:
                self._behind_since = self._frames[0][1]
        self._on_take()
        return frame

    def _next_size(self) -> int:
        with self._lock:
            return self._frames[0][0].nbytes

    def _has_room(self) -> bool:
        return self._queued and self._bytes <= QUEUE_BYTES and len(self._frames) <= QUEUE_FRAMES

    def _take(self) -> F:
        frame, _ = self._frames.popleft()
        self._bytes -= frame.nbytes
        return frame


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)
