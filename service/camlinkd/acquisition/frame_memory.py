"""The one budget for all frames, renditions and encodings of the process: `[server] frame_memory_mb`.

A buffer is counted from when it is made until it is freed, whoever holds it, so nobody has to give anything back.
Over the budget, three things happen in turn: the slowest reader loses the frames that wait for it, new transfers
wait, and a client that takes too long over one picture is disconnected.
"""

import asyncio
import gc
import logging
import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from camlinkd.acquisition.system_memory import release_free_pages, usable_memory

_log = logging.getLogger(__name__)

RETRY_SECONDS = 0.02
"""How often work that found no room asks again."""
_SLOW_SECONDS = 1
"""A client is never disconnected before it has had this long for a picture."""
_COLLECT_SECONDS = 5
_RELEASE_SECONDS = 0.2


class Backlog(Protocol):
    """Frames that wait for a reader, and that it can do without."""

    @property
    def behind_since(self) -> float:
        """`time.monotonic()` when the reader was last up to date, or infinity if it has nothing to drop."""

    def drop(self) -> None:
        """Give up the oldest frame, and count the loss."""


@dataclass(eq=False, slots=True)
class _Transfer:
    size: int
    since: float
    disconnect: Callable[[], None] | None
    disconnected: bool = False


def default_limit(machine: int) -> int:
    """A quarter of the machine's bytes up to 1 GiB, or a sixteenth where that is more."""
    return max(min(machine // 4, 1 << 30), machine // 16)


class FrameMemory:
    """What only counts or tells the use may be called from any thread, and the rest only on the event loop."""

    def __init__(self) -> None:
        self.limit = default_limit(usable_memory())
        """In bytes."""
        self.backlogs: set[Backlog] = set()
        self.drops = self.disconnects = 0
        self.lent = 0
        """Bytes that local clients are reading in shared memory, counted once for each."""
        self._used = 0
        self._lock = threading.Lock()
        # Buffers are freed on any thread, and in the middle of anything, so they cannot take the lock.
        self._changes: deque[int] = deque()
        self._counted: dict[int, tuple[object, int]] = {}
        self._transfers: dict[_Transfer, None] = {}
        """The oldest first."""
        self._collected_at = self._released_at = -math.inf

    @property
    def used(self) -> int:
        with self._lock:
            while self._changes:
                self._used += self._changes.popleft()
            return self._used

    @property
    def is_tight(self) -> bool:
        """Whether so much is in use that `make_room` has work to do, or soon may."""
        return self.used > self.limit // 2

    def lend(self, size: int) -> None:
        with self._lock:
            self.lent += size

    def is_overdrawn(self) -> bool:
        """Whether the use is well over the budget, as when frames come faster than the event loop takes them."""
        return self.used > self.limit + self.limit // 16

    def count(self, owner: object, size: int) -> None:
        """Count `size` bytes for as long as `owner` lives."""
        reference = weakref.ref(owner, self._freed)
        self._counted[id(reference)] = reference, size
        self._changes.append(size)

    def adopt(self, data: bytes | bytearray | memoryview) -> memoryview:
        """The same bytes, counted for as long as the result or a slice of it lives."""
        owner = np.frombuffer(data, np.uint8)
        self.count(owner, owner.nbytes)
        return owner.data

    @contextmanager
    def reserve(self, size: int) -> Iterator[None]:
        """Count the working memory of an encoder, which cannot be seen from outside."""
        self._changes.append(size)
        try:
            yield
        finally:
            self._changes.append(-size)

    def make_room(self, size: int = 0) -> bool:
        """Take frames from the slowest readers until `size` more bytes fit. Returns whether they do."""
        if self.is_tight and time.monotonic() - self._released_at > _RELEASE_SECONDS:
            self._released_at = time.monotonic()
            asyncio.get_running_loop().run_in_executor(None, release_free_pages)
        while self.used + size > self.limit:
            slowest = min(self.backlogs, key=lambda backlog: backlog.behind_since, default=None)
            if slowest is None or slowest.behind_since == math.inf:
                self._collect()
                return self.used + size <= self.limit
            # Clients that have stopped in the middle of a picture must not crowd out the queues of those that read.
            sending = sum(transfer.size for transfer in self._transfers if transfer.disconnect)
            if sending > self.limit // 2 and self._disconnect_slowest():
                return False
            slowest.drop()
            self.drops += 1
        return True

    def admits(self, size: int, *, counted: bool = False) -> bool:
        """Whether a transfer of `size` bytes may begin. If not, ask again after `RETRY_SECONDS`.

        The cameras' newest frames alone can fill a small budget. So that pictures still flow, there is always room for
        one large transfer, and beside it for small ones of an eighth of the budget in all.
        """
        if self.make_room(0 if counted else size):
            return True
        small = self.limit // 8
        alike = sum(other.size for other in self._transfers if (other.size > small) == (size > small))
        if not alike or alike + size <= small:
            return True
        self._disconnect_slowest()
        return False

    async def admission(self, size: int) -> None:
        while not self.admits(size):  # noqa: ASYNC110 - a buffer that is freed tells nobody
            await asyncio.sleep(RETRY_SECONDS)

    @contextmanager
    def transfer(self, size: int, disconnect: Callable[[], None] | None = None) -> Iterator[None]:
        """Around the encoding, fetching or sending of a picture. `disconnect` ends it, if its client is too slow."""
        transfer = _Transfer(size, time.monotonic(), disconnect)
        self._transfers[transfer] = None
        try:
            yield
        finally:
            del self._transfers[transfer]

    def _freed(self, reference: object) -> None:
        self._changes.append(-self._counted.pop(id(reference))[1])

    def _disconnect_slowest(self) -> bool:
        """Returns whether a client is on its way out. Its memory comes back a moment later, and the next one waits."""
        slowest = next((transfer for transfer in self._transfers if transfer.disconnect), None)
        if not (slowest and slowest.disconnect) or time.monotonic() - slowest.since < _SLOW_SECONDS:
            return False
        if not slowest.disconnected:
            slowest.disconnected = True
            self.disconnects += 1
            _log.warning("slow client disconnected", extra={"reason": "frame_memory_mb is used up."})
            slowest.disconnect()
        return True

    def _collect(self) -> None:
        """An exception's traceback can keep a picture in a reference cycle, which Python is in no hurry to free."""
        if time.monotonic() - self._collected_at > _COLLECT_SECONDS:
            gc.collect()
            self._collected_at = time.monotonic()
