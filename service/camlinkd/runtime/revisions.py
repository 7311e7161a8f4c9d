"""Keeping each camera's revision rising across reloads and restarts, so that an old one never matches."""

import asyncio
from contextlib import suppress
from functools import partial

from camlinkd.errors import StorageFailed
from camlinkd.store import cameras as stored
from camlinkd.store.database import Database

_RESERVE = 10_000
_RENEW_EVERY = 1000


class Revisions:
    """Numbers are reserved far ahead, so that no change waits for the disk. The next run starts above them."""

    def __init__(self, database: Database | None = None) -> None:
        self._database = database
        self._latest: dict[str, int] = {}
        self._start = self._highest = self._renew_at = 0
        self._renewal: asyncio.Task[None] | None = None

    async def load(self) -> None:
        if self._database:
            self._start = self._highest = await self._database.read(stored.reserved)
            await self._renew(self._database)

    def first(self, camera: str) -> int:
        return self._latest.get(camera, self._start) + 1

    def note(self, camera: str, revision: int) -> None:
        self._latest[camera], self._highest = revision, max(revision, self._highest)
        if self._database and revision >= self._renew_at and (self._renewal is None or self._renewal.done()):
            self._renewal = asyncio.create_task(self._renew(self._database), name="revisions")

    async def close(self) -> None:
        if self._renewal:
            await self._renewal

    async def _renew(self, database: Database) -> None:
        tried = -1
        while self._highest > tried and self._highest >= self._renew_at:
            tried = self._highest
            # /healthz tells of a failure, and the next change tries again.
            with suppress(StorageFailed):
                await database.write(partial(stored.reserve, up_to=tried + _RESERVE))
                self._renew_at = tried + _RENEW_EVERY
