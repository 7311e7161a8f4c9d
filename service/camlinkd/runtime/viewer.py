"""One client's share of a stream. A slow client loses its own frames, and nobody else's."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, Protocol, TypeVar

from camlinkd.errors import TooMany
from camlinkd.runtime.frame_memory import RETRY_SECONDS, FrameMemory

MAX_VIEWERS = 64
QUEUE_BYTES = 256 << 20
QUEUE_FRAMES = 8192


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


F = TypeVar("F", bound=_Sized)


class Viewer(Generic[F]):
    def __init__(self, *, queued: bool, max_fps: float | None = None) -> None:
        self._queued = queued and not max_fps
        self._gap = 1 / max_fps if max_fps else 0.0
        self.on_take: Callable[[], None] = lambda: None
        self._due = 0.0
        self._on_drop: Callable[[], None] = lambda: None
        self._memory: FrameMemory | None = None
        self._frames: deque[tuple[F, float]] = deque()
        """Each with the time at which it came."""
        self._behind_since = 0.0
        self._bytes = 0
        self._ready = asyncio.Event()

    @property
    def is_empty(self) -> bool:
        return not self._frames

    @property
    def behind_since(self) -> float:
        """For the frame memory. The newest frame is never dropped, since the camera holds it anyway."""
        return self._behind_since if len(self._frames) > 1 else math.inf

    @contextmanager
    def among(self, viewers: set["Viewer[F]"], memory: FrameMemory, on_drop: Callable[[], None]) -> Iterator[None]:
        """`on_drop` is called for each frame that a client which wanted them all has lost."""
        if len(viewers) >= MAX_VIEWERS:
            raise TooMany(f"This camera already has {MAX_VIEWERS} viewers. Close one.")
        self._memory, self._on_drop = memory, on_drop
        viewers.add(self)
        if self._queued:
            memory.backlogs.add(self)
        try:
            yield
        finally:
            viewers.discard(self)
            memory.backlogs.discard(self)
            # The error that ends a connection keeps its viewer in a reference cycle, which must not hold a full queue.
            self._frames.clear()
            self._bytes = 0

    def offer(self, frame: F) -> None:
        now = time.monotonic()
        if not self._frames:
            self._behind_since = now
        self._frames.append((frame, now))
        self._bytes += frame.nbytes
        self._ready.set()
        while len(self._frames) > 1 and not self._has_room():
            self.drop()

    def drop(self) -> None:
        self._take()
        self.count_loss()

    def count_loss(self) -> None:
        if self._queued:
            self._on_drop()

    async def next(self) -> F:
        # Wait first and choose then, so that the last frame of a burst is never the one left out.
        # With frames waiting it still yields once, or a fast client could keep the loop from everyone else.
        if (wait := self._due - time.monotonic()) > 0 or self._frames:
            await asyncio.sleep(wait)
        while not self._frames:
            self._ready.clear()
            await self._ready.wait()
        # A frame that has been taken can no longer be dropped.
        while self._memory and not self._memory.admits(self._frames[0][0].nbytes, counted=True):  # noqa: ASYNC110
            await asyncio.sleep(RETRY_SECONDS)
        if self._gap:
            now = time.monotonic()
            self._due = (self._due if now - self._due < self._gap else now) + self._gap
        self.on_take()
        frame = self._take()
        if self._frames:
            self._behind_since = self._frames[0][1]
        return frame

    def _has_room(self) -> bool:
        return self._queued and self._bytes <= QUEUE_BYTES and len(self._frames) <= QUEUE_FRAMES

    def _take(self) -> F:
        frame, _ = self._frames.popleft()
        self._bytes -= frame.nbytes
        return frame
