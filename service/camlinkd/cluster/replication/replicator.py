"""Keeping profiles, assignments and tokens the same on every node."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import asdict
from sqlite3 import Connection
from typing import Any, TypeVar

from camlinkd.cluster.replication.bucket import Bucket, open_bucket
from camlinkd.cluster.replication.merge import Merge, digest_of, profile_key
from camlinkd.cluster.rpc.broker import Broker, ClusterSettings
from camlinkd.errors import CamlinkError, ClusterUnavailable, TooLarge
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.profiles import Replication
from camlinkd.store import cluster as stored
from camlinkd.store.database import Database, transaction
from camlinkd.store.profiles import StoredProfile
from camlinkd.timeouts import Timeouts

_log = logging.getLogger(__name__)

T = TypeVar("T")

_CHECK_SECONDS = 2
_RETRY_SECONDS = 0.2
_WRITES_AT_ONCE = 64


class Replicator(Replication):
    """Merges the bucket and this node's copy whenever either changes, for as long as `replicate` runs."""

    def __init__(self, broker: Broker, database: Database, timeouts: Timeouts) -> None:
        self._why_not = "The shared data has not been read yet."
        self._broker, self._database, self._timeouts = broker, database, timeouts
        self._bucket: Bucket | None = None
        self._due = asyncio.Event()
        self._agreed_revision = 0
        self._pass_ended = asyncio.Event()
        self._merging = False

    @property
    def trouble(self) -> str | None:
        return self._broker.trouble or (None if self._bucket else self._why_not)

    def require_available(self) -> None:
        if trouble := self.trouble:
            raise ClusterUnavailable(f"{trouble} Shared data cannot be edited meanwhile; nothing was changed.")

    def notify(self) -> None:
        self._due.set()

    async def sync(self) -> None:
        with suppress(CamlinkError, TimeoutError):
            async with asyncio.timeout(self._timeouts.replication_sync):
                if self._bucket:
                    newest = await self._bucket.newest_revision()
                    while self._bucket and (self._agreed_revision < newest or self._merging or self._due.is_set()):
                        await self._pass_ended.wait()

    async def publish(self, name: str, old: list[StoredProfile], new: list[StoredProfile]) -> bool:
        self.require_available()
        key, bucket = profile_key(name), self._bucket
        if not bucket or bucket.values.get(key, [])[:1] != [asdict(version) for version in old[:1]]:
            return False
        try:
            if not await _put(bucket, key, [asdict(version) for version in new]):
                return False
        except ClusterUnavailable as error:
            error.add("The edit may have been stored: look before you repeat it.", may_have_acted=True)
            raise
        await self._database.write(lambda db: stored.agree(db, {key: digest_of(new)}), through_power_cut=False)
        return True

    async def replicate(self, fleet: Fleet) -> None:
        while True:
            try:
                async with open_bucket(self._broker, self.notify) as bucket:
                    await self._follow(fleet, bucket)
            except CamlinkError as error:
                if error.detail != self._why_not and not self._broker.trouble:
                    _log.warning("shared data out of reach", extra={"reason": error.detail})
                self._why_not = error.detail
            finally:
                self._bucket = None
                self._end_pass()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _follow(self, fleet: Fleet, bucket: Bucket) -> None:
        await self._merge(fleet, bucket)
        self._bucket, self._why_not = bucket, "The shared data is being read again."
        expected, check_at = 0, time.monotonic() + _CHECK_SECONDS
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(check_at - time.monotonic()):
                    await self._due.wait()
            if self._due.is_set():
                await self._merge(fleet, bucket)
            if time.monotonic() >= check_at:
                # A watch says nothing when its broker has died, or the bucket has been made afresh.
                heard, newest = bucket.revision, await bucket.newest_revision()
                if heard < expected or newest < heard:
                    raise ClusterUnavailable("The shared data is being read again.")
                expected, check_at = newest, time.monotonic() + _CHECK_SECONDS

    async def _merge(self, fleet: Fleet, bucket: Bucket) -> None:
        self._merging = True
        try:
            async with fleet.profiles.edit_lock:
                self._due.clear()
                revision, identity, theirs = bucket.revision, bucket.identity, dict(bucket.values)
                own = {camera.id for camera in fleet}
                disputed = {camera for camera in own if fleet.peers.dispute(camera)}
                merge = await fleet.database.write(
                    lambda db: Merge(db, theirs).everything(identity, self._broker.settings.node, own, disputed)
                )
                if merge.profiles_changed:
                    await fleet.profiles.load()
            if merge.tokens_changed:
                await fleet.access.load(afresh=True)
            for clash in merge.clashes:
                _log.warning("clash of names", extra={"reason": clash})
            await _write_missing(bucket, theirs, merge.to_write)
            self._agreed_revision = revision
        finally:
            self._end_pass()

    def _end_pass(self) -> None:
        self._merging = False
        self._pass_ended.set()
        self._pass_ended = asyncio.Event()


async def edit_tokens(db: Connection, settings: ClusterSettings, edit: Callable[[], T]) -> T:
    """For a command, which may run with no service beside it. Until a node has first joined, its tokens are its own."""
    broker = Broker(settings)

    async def merge(bucket: Bucket) -> None:
        theirs = dict(bucket.values)
        with transaction(db):
            missing = Merge(db, theirs).tokens().to_write
        await _write_missing(bucket, theirs, missing)

    async with AsyncExitStack() as stack:
        stack.push_async_callback(broker.close)
        try:
            await broker.connect({})
            bucket = await stack.enter_async_context(open_bucket(broker))
            await merge(bucket)
        except ClusterUnavailable as error:
            if stored.BUCKET not in stored.agreed(db):
                return edit()
            error.add("Tokens are shared, so they cannot be edited meanwhile; nothing was changed.")
            raise
        result = edit()
        # It is in the copy now. Should this fail, the service passes it on.
        with suppress(ClusterUnavailable):
            await merge(bucket)
        return result


async def _write_missing(bucket: Bucket, judged: Mapping[str, Any], missing: Mapping[str, Any]) -> None:
    """A key that has changed since it was judged is left alone: that change brings another pass."""

    async def write(key: str) -> None:
        if bucket.values.get(key) == judged.get(key) and key not in bucket.unreadable:
            await _put(bucket, key, missing[key])

    keys = list(missing)
    for start in range(0, len(keys), _WRITES_AT_ONCE):
        for outcome in await asyncio.gather(*map(write, keys[start : start + _WRITES_AT_ONCE]), return_exceptions=True):
            if outcome:
                raise outcome


async def _put(bucket: Bucket, key: str, value: Any) -> bool:
    try:
        return await bucket.put(key, value)
    except TooLarge:
        if not isinstance(value, list) or len(value) < 2:
            raise
    # A profile's oldest versions stay behind on the nodes that have them, if they do not fit in one message.
    return await _put(bucket, key, value[: len(value) // 2])
