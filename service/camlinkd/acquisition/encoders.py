"""The threads that crop and compress frames, shared fairly between the cameras and kept within the frame memory."""

import asyncio
import math
import os
import threading
import time
import weakref
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Literal

from camlinkd.acquisition.frame_memory import RETRY_SECONDS, FrameMemory
from camlinkd.errors import TooMany

Pool = Literal["stream", "file"]
Make = Callable[[threading.Event], bytes | memoryview]
"""Runs on a thread. It may stop with any error once the event is set, which says that nobody waits for it."""

# Threads of their own, so that a burst of slow PNG files holds up neither the streams nor the opening of ports.
_THREADS: dict[Pool, int] = {"stream": 2 * (os.cpu_count() or 1), "file": 4}
_EXECUTORS = {pool: ThreadPoolExecutor(threads, f"{pool} encoder") for pool, threads in _THREADS.items()}
_KEPT_BYTES = 128 << 20
_SMALLEST_KEPT = 32 << 10
"""Smaller results count as this much, which bounds their number."""
_DROPPED = (
    "The frame was dropped while it waited to be encoded, because the memory for frames is used up. "
    "Ask for fewer pictures at a time, or raise frame_memory_mb under [server]."
)


class FrameDropped(TooMany):
    """A frame was given up while it waited for an encoder. A newer one has come since."""


class Encoding:
    """One result that is made from a frame, shared by all who ask for it. The frame keeps it."""

    def __init__(self, encoders: "Encoders", camera: str, pool: Pool, size: int) -> None:
        """`size` is the most memory that making it takes."""
        self.camera, self.pool, self.size = camera, pool, size
        self.result: memoryview | None = None
        self._encoders = encoders
        self._job: _Job | None = None

    @property
    def is_wanted_anew(self) -> bool:
        return self.result is None and not (self._job and self._job.waiters)

    async def get(self, make: Make, is_newest: Callable[[], bool]) -> memoryview:
        if self.result is not None:
            return self.result
        waiter: asyncio.Future[memoryview] = asyncio.Future()
        if self._job and self._job.waiters:
            job = self._job
            job.waiters.add(waiter)
        else:
            job = self._job = _Job(self, make, is_newest, waiter)
            self._encoders.submit(job)
        try:
            return await waiter
        finally:
            job.waiters.discard(waiter)
            if not job.waiters:
                job.abandoned.set()
                self._encoders.withdraw(job)
                self._job = None if self._job is job else self._job
            # An error's traceback would hold these, and through them itself and the frame.
            del waiter, job


class _Job:
    """One encoding that waits for a thread or runs on one, with those who wait for it."""

    def __init__(
        self, encoding: Encoding, make: Make, is_newest: Callable[[], bool], waiter: "asyncio.Future[memoryview]"
    ) -> None:
        self.encoding = encoding
        self.make = make
        self.waiters = {waiter}
        self.abandoned = threading.Event()
        self._is_newest = is_newest
        self._since = time.monotonic()

    @property
    def behind_since(self) -> float:
        # The camera holds its newest frame anyway.
        return math.inf if self._is_newest() or not self.waiters else self._since

    def drop(self) -> None:
        self.finish(FrameDropped(_DROPPED))

    def finish(self, outcome: memoryview | BaseException) -> None:
        while self.waiters:
            if (waiter := self.waiters.pop()).done():
                continue
            if isinstance(outcome, BaseException):
                waiter.set_exception(outcome)
            else:
                waiter.set_result(outcome)


class Encoders:
    """The queue of encodings of all cameras. Each `Encoding` submits its work here."""

    def __init__(self, memory: FrameMemory) -> None:
        self.memory = memory
        self.abandoned = 0
        """Encodings that were stopped because nobody waited for them any more."""
        self._waiting: dict[_Job, None] = {}
        """The oldest first."""
        self._running: dict[Pool, Counter[str]] = {pool: Counter() for pool in _THREADS}
        self._retry: asyncio.TimerHandle | None = None
        self._kept: deque[tuple[weakref.ref[Encoding], int]] = deque()
        self._kept_bytes = 0

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def submit(self, job: _Job) -> None:
        self._waiting[job] = None
        self.memory.backlogs.add(job)
        self._dispatch()

    def withdraw(self, job: _Job) -> None:
        self._waiting.pop(job, None)
        self.memory.backlogs.discard(job)

    def _dispatch(self) -> None:
        if self._retry:
            self._retry.cancel()
        self._retry = None
        no_room = math.inf
        # A camera that has no encoder goes first, and otherwise the job that has waited longest.
        for job in sorted(self._waiting, key=lambda job: self._running[job.encoding.pool][job.encoding.camera]):
            encoding = job.encoding
            running, threads = self._running[encoding.pool], _THREADS[encoding.pool]
            # Half of the threads are only for cameras that have none.
            if encoding.size >= no_room or running.total() >= (threads // 2 if running[encoding.camera] else threads):
                continue
            if not self.memory.admits(encoding.size):
                no_room = encoding.size
            elif job.waiters:
                self._start(job)
        if no_room < math.inf:
            self._retry = asyncio.get_running_loop().call_later(RETRY_SECONDS, self._dispatch)

    def _start(self, job: _Job) -> None:
        encoding = job.encoding
        self.withdraw(job)
        self._running[encoding.pool][encoding.camera] += 1
        held = ExitStack()
        held.enter_context(self.memory.transfer(encoding.size))
        held.enter_context(self.memory.reserve(encoding.size))
        made = asyncio.get_running_loop().run_in_executor(_EXECUTORS[encoding.pool], _attempt, job.make, job.abandoned)
        made.add_done_callback(partial(self._end, job, held))

    def _end(self, job: _Job, held: ExitStack, made: "asyncio.Future[bytes | memoryview | Exception]") -> None:
        encoding, outcome = job.encoding, made.result()
        held.close()
        self._running[encoding.pool] -= Counter([encoding.camera])
        if job.abandoned.is_set():
            self.abandoned += 1
        elif isinstance(outcome, Exception):
            job.finish(outcome)
        else:
            result = self.memory.adopt(outcome)
            self._keep(encoding, result)
            job.finish(result)
        # Only then has this job let go of its frame.
        asyncio.get_running_loop().call_soon(self._dispatch)

    def _keep(self, encoding: Encoding, result: memoryview) -> None:
        """The newest results stay with their frames for others who ask the same. A frame in a queue loses its own."""
        size, most = max(len(result), _SMALLEST_KEPT), min(self.memory.limit // 8, _KEPT_BYTES)
        if size > most:
            return
        encoding.result = result
        self._kept.append((weakref.ref(encoding), size))
        self._kept_bytes += size
        while self._kept_bytes > most:
            reference, size = self._kept.popleft()
            self._kept_bytes -= size
            if oldest := reference():
                oldest.result = None


def _attempt(make: Make, abandoned: threading.Event) -> bytes | memoryview | Exception:
    try:
        return make(abandoned)
    except Exception as error:
        return b"" if abandoned.is_set() else error
