"""Keeping each camera's revision rising across reloads and restarts, so that an old one never matches."""

import asyncio

from camlinkd.errors import StorageFailed
from camlinkd.store import revisions as stored
from camlinkd.store.database import Database

_RESERVE = 10_000
_RENEW_EVERY = 1000


class Revisions:
    """Numbers are reserved far ahead, so that no change waits for the disk. The next run starts above them."""

    def __init__(self, database: Database | None = None) -> None:
        self._database = database
        self._latest: dict[str, int] = {}
        self._start = self._renew_at = 0
        self._renewal: asyncio.Task[None] | None = None

    async def load(self) -> None:
        if self._database:
            self._start = await self._database.read(stored.reserved)
            await self._reserve(self._database, self._start)

    def first(self, camera: str) -> int:
        return self._latest.get(camera, self._start) + 1

    def note(self, camera: str, revision: int) -> None:
        self._latest[camera] = revision
        if self._database and revision >= self._renew_at and (self._renewal is None or self._renewal.done()):
            self._renewal = asyncio.create_task(self._reserve(self._database, revision), name="revisions")

    async def close(self) -> None:
        if self._renewal:
            await self._renewal

    async def _reserve(self, database: Database, reached: int) -> None:
        try:
            await database.write(lambda db: stored.reserve(db, reached + _RESERVE))
        except StorageFailed:
            return  # /healthz tells of it, and the next change tries again.
        self._renew_at = reached + _RENEW_EVERY
