"""Each camera's `StoredState`, kept in the database."""

import asyncio
import logging
from collections.abc import Mapping
from functools import partial

from camlinkd.cameras.stored_state import StoredState, Suspension
from camlinkd.errors import StorageFailed
from camlinkd.store import cameras as stored
from camlinkd.store.database import Database

_log = logging.getLogger(__name__)

_WAIT_SECONDS = 1


class StoredStates:
    """The changes of all cameras are written in batches. A disk that fails or stalls never stops a camera."""

    def __init__(self, database: Database | None = None) -> None:
        self._database = database
        self._found: dict[str, dict[str, str]] = {}
        self._states: dict[str, StoredState] = {}
        self._unwritten: dict[tuple[str, str], str | None] = {}
        self._next_batch: asyncio.Future[None] | None = None
        self._needs_the_disk = self._is_stalled = False
        self._writer: asyncio.Task[None] | None = None

    async def load(self) -> None:
        if self._database:
            self._found = await self._database.read(stored.every)

    def of(self, camera: str) -> StoredState:
        if camera not in self._states:
            self._states[camera] = StoredState(self._found.pop(camera, None), partial(self._save, camera))
        return self._states[camera]

    def store_soon(self, camera: str) -> None:
        """For a change outside an operation, where nobody can wait."""
        if changes := self.of(camera).changes():
            self._queue(camera, changes)

    async def close(self) -> None:
        for camera in self._states:
            self._queue(camera, self.of(camera).changes())
        if self._writer:
            await self._writer

    async def _save(self, camera: str, parts: Mapping[str, str | None]) -> None:
        if (batch := self._queue(camera, parts)) and not self._is_stalled:
            await asyncio.wait([batch], timeout=_WAIT_SECONDS)
            self._is_stalled |= not batch.done()

    def _queue(self, camera: str, parts: Mapping[str, str | None]) -> asyncio.Future[None] | None:
        self._unwritten.update(((camera, name), content) for name, content in parts.items())
        if self._database is None or not self._unwritten:
            self._unwritten.clear()
            return None
        # These must outlive a power cut of the PC too. A plain change should not wait for the disk.
        intent = self._states[camera].intent
        self._needs_the_disk |= bool(intent and intent.is_job) or Suspension.stored_as in parts
        self._next_batch = self._next_batch or asyncio.get_running_loop().create_future()
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write(self._database), name="stored states")
        return self._next_batch

    async def _write(self, database: Database) -> None:
        while batch := self._next_batch:
            parts, durably = self._unwritten, self._needs_the_disk
            self._unwritten, self._next_batch, self._needs_the_disk = {}, None, False
            try:
                await database.write(partial(stored.put, parts=parts), through_power_cut=durably)
                self._is_stalled = False
            except StorageFailed:
                # They go with the next batch.
                self._unwritten = parts | self._unwritten
                _log.error("camera notes not stored", extra={"reason": database.trouble})
            batch.set_result(None)
