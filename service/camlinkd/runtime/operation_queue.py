"""Who may use a camera, and when.

Whoever needs several of these takes them in this order, so that no two can wait for each other:

1. `Fleet.trigger_lock`, for a trigger of several cameras together
2. `reserved`, for work of several operations that must not mix with its like; of several cameras, by their ids
3. the end of the running job (`wait_for_job`)
4. `trigger_slot`, since one trigger is in flight at a time
5. the camera's lock, which `run` holds for one operation
6. the link's lock, which a bus holds for one exchange
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager
from typing import Any, TypeVar

from camlinkd.errors import Busy, TooMany
from camlinkd.runtime.jobs import Job

T = TypeVar("T")

MAX_WAITING = 64
_RESTORE_SECONDS = 0.5


class OperationQueue:
    """Runs the operations of one camera, one at a time and in the order of their arrival."""

    def __init__(self) -> None:
        self._reservation, self._trigger_slot, self._lock = asyncio.Lock(), asyncio.Lock(), asyncio.Lock()
        self._job: Job[Any] | None = None
        self._operation: asyncio.Task[object] | None = None
        self._waiting = self._writers = 0

    @property
    def job(self) -> Job[Any] | None:
        """The procedure under way. Until it ends, nothing else may write."""
        return self._job if self._job and self._job.running else None

    @property
    def busy(self) -> bool:
        """Whether an operation or a background read has the camera."""
        return self._lock.locked()

    def idle(self) -> bool:
        """Whether no job and no write is running or waiting."""
        return not (self._writers or self.job)

    def reserved(self) -> AbstractAsyncContextManager[None]:
        """Held by an apply from its check to its undo, and by a restore, a release and a reclaim."""
        return self._reservation

    def admit(self, job: Job[T]) -> Job[T]:
        """Call it right after `wait_for_job`."""
        self._job = job
        return job

    def check_no_job(self) -> None:
        if (job := self.job) and job.listed:
            raise Busy(
                f"Job {job.status.id} ({job.status.kind}) is using the camera. "
                f"Wait for it, or cancel it with DELETE /v1/jobs/{job.status.id}.",
                job=job.status.id,
            )

    async def wait_for_job(self) -> None:
        """Short work is waited for, as any other request is. A job that is listed raises `Busy`."""
        while job := self.job:
            self.check_no_job()
            await job.ended_or_listed()

    @asynccontextmanager
    async def trigger_slot(self) -> AsyncIterator[None]:
        with self.place():
            await self._trigger_slot.acquire()
        try:
            yield
        finally:
            self._trigger_slot.release()

    @contextmanager
    def place(self) -> Iterator[None]:
        """Counts a request as waiting. A read that goes between a job's exchanges needs only this."""
        if self._waiting >= MAX_WAITING:
            raise TooMany(f"{MAX_WAITING} requests are already waiting for this camera. Send them one after another.")
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1

    async def run(self, operation: Callable[[], Coroutine[None, None, T]], *, writes: bool = False) -> T:
        """Once the operation has begun it runs to its end, even if its caller gives up."""

        def end(task: "asyncio.Task[T]") -> None:
            if not task.cancelled():
                task.exception()  # Its caller may have gone.
            self._operation, self._writers = None, self._writers - writes
            self._lock.release()

        self._writers += writes
        try:
            with self.place():
                await self._lock.acquire()
        except BaseException:
            self._writers -= writes
            raise
        self._operation = task = asyncio.create_task(operation())
        task.add_done_callback(end)
        return await asyncio.shield(task)

    async def run_in_background(self, read: Callable[[], Awaitable[None]], timeout: float) -> bool:
        """Run `read` in the caller's task, if the camera is free within `timeout`. Returns whether it was."""
        try:
            async with asyncio.timeout(timeout):
                await self._lock.acquire()
        except TimeoutError:
            return False
        try:
            await read()
        finally:
            self._lock.release()
        return True

    async def drained(self) -> None:
        """Wait for the operations that are running or waiting now."""
        async with self._lock:
            pass

    async def finish(self, timeout: float) -> None:
        """Give the running operation this long. Then cancel it, and give it a moment to restore its overrides."""
        if (operation := self._operation) and not (await asyncio.wait([operation], timeout=timeout))[0]:
            operation.cancel()
            await asyncio.wait([operation], timeout=_RESTORE_SECONDS)

    async def finished(self) -> None:
        if self._operation:
            await asyncio.wait([self._operation])
