"""Background tasks that end with their owner."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

_log = logging.getLogger(__name__)

T = TypeVar("T")


class Tasks:
    """A set of tasks. One that fails is logged, and `close` cancels the rest and waits for them."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._ended)
        return task

    def keep_running(self, work: Callable[[], Awaitable[None]]) -> None:
        """A cluster must heal by itself, even from a fault that nobody foresaw."""

        async def again_and_again() -> None:
            while True:
                try:
                    await work()
                except Exception:
                    _log.exception("a background task failed, and starts again")
                await asyncio.sleep(1)

        self.start(again_and_again())

    async def close(self) -> None:
        # Again and again, since nats-py swallows a cancellation that meets it at the wrong moment.
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running, timeout=0.2)

    def _ended(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _log.error("a background task failed", exc_info=error)
