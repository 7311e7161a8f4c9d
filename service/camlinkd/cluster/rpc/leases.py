"""Work in several steps that a node does for another, and gives up when the other falls silent."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

from camlinkd.cluster.rpc.client import PATIENCE_SECONDS
from camlinkd.cluster.tasks import Tasks
from camlinkd.errors import CameraOffline

T = TypeVar("T")


@dataclass
class _Errand:
    state: object
    abandon: Callable[[], Awaitable[None]]
    heard_at: float
    watch: asyncio.Task[None] | None = None


class Errands:
    def __init__(self) -> None:
        self._open: dict[str, _Errand] = {}
        self._watches = Tasks()
        self._abandoning: set[asyncio.Future[None]] = set()

    def __contains__(self, key: str) -> bool:
        """An opening comes twice if the reply to it was lost."""
        return key in self._open

    def open(self, key: str, state: object, abandon: Callable[[], Awaitable[None]], *, watched: bool) -> None:
        """A node does not watch itself: after a long pause of its own, it would take itself for lost."""
        errand = self._open[key] = _Errand(state, abandon, time.monotonic())
        if watched:
            errand.watch = self._watches.start(self._watch(key, errand))

    def get(self, key: str, kind: type[T]) -> T:
        """This counts as a sign of life."""
        errand = self._open.get(key)
        if errand is None or not isinstance(errand.state, kind):
            raise CameraOffline("The camera's node lost touch with the one that was asked, and gave the work up.")
        errand.heard_at = time.monotonic()
        return errand.state

    def end(self, key: str) -> None:
        if (errand := self._open.pop(key, None)) and errand.watch:
            errand.watch.cancel()

    async def abandon(self, key: str) -> None:
        if errand := self._open.get(key):
            self.end(key)
            await errand.abandon()

    async def close(self) -> None:
        """This node's own errands end with the jobs that lead them."""
        await self._watches.close()
        for key in [key for key, errand in self._open.items() if errand.watch]:
            self._abandon(key)
        await asyncio.gather(*self._abandoning)

    async def _watch(self, key: str, errand: _Errand) -> None:
        while (left := errand.heard_at + PATIENCE_SECONDS - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(left)
        self._abandon(key)

    def _abandon(self, key: str) -> None:
        self._abandoning.add(task := asyncio.ensure_future(self._open.pop(key).abandon()))
        task.add_done_callback(self._abandoning.discard)
