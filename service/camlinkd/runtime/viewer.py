"""One client's share of a stream. A slow client loses its own frames, and nobody else's."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, Protocol, TypeVar

from camlinkd.errors import TooMany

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
        self._frames: deque[F] = deque()
        self._bytes = 0
        self._ready = asyncio.Event()

    @property
    def is_empty(self) -> bool:
        return not self._frames

    @contextmanager
    def among(self, viewers: set["Viewer[F]"]) -> Iterator[None]:
        if len(viewers) >= MAX_VIEWERS:
            raise TooMany(f"This camera already has {MAX_VIEWERS} viewers. Close one.")
        viewers.add(self)
        try:
            yield
        finally:
            viewers.discard(self)
            # The error that ends a connection keeps its viewer in a reference cycle, which must not hold a full queue.
            self._frames.clear()
            self._bytes = 0

    def offer(self, frame: F) -> int:
        """Returns the number of frames that a client which wanted them all has lost."""
        self._frames.append(frame)
        self._bytes += frame.nbytes
        self._ready.set()
        dropped = 0
        while len(self._frames) > 1 and not self._has_room():
            self._take()
            dropped += self._queued
        return dropped

    async def next(self) -> F:
        # Wait first and choose then, so that the last frame of a burst is never the one left out.
        # With frames waiting it still yields once, or a fast client could keep the loop from everyone else.
        if (wait := self._due - time.monotonic()) > 0 or self._frames:
            await asyncio.sleep(wait)
        while not self._frames:
            self._ready.clear()
            await self._ready.wait()
        if self._gap:
            now = time.monotonic()
            self._due = (self._due if now - self._due < self._gap else now) + self._gap
        self.on_take()
        return self._take()

    def _has_room(self) -> bool:
        return self._queued and self._bytes <= QUEUE_BYTES and len(self._frames) <= QUEUE_FRAMES

    def _take(self) -> F:
        frame = self._frames.popleft()
        self._bytes -= frame.nbytes
        return frame
