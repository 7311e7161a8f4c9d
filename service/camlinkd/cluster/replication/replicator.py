"""Keeping profiles, assignments and tokens the same on every node."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from camlinkd.cluster.plant import Plant
from camlinkd.cluster.replication.bucket import Bucket, open_bucket
from camlinkd.cluster.replication.merge import Merge, mark_of, profile_key
from camlinkd.cluster.rpc.broker import Broker
from camlinkd.errors import CamlinkError, ClusterUnavailable, TooLarge
from camlinkd.fleet.profiles import Sharing
from camlinkd.store import cluster as stored
from camlinkd.store.profiles import StoredProfile

_log = logging.getLogger(__name__)

_CHECK_SECONDS = 2
_RETRY_SECONDS = 0.2
_CATCH_UP_SECONDS = 1
_WRITES_AT_ONCE = 64


class SharedData(Sharing):
    def __init__(self, plant: Plant, broker: Broker, replicas: int) -> None:
        self._why_not = "The shared data has not been read yet."
        self._plant, self._fleet, self._broker, self._replicas = plant, plant.fleet, broker, replicas
        self._bucket: Bucket | None = None
        self._due = asyncio.Event()
        self._agreed_revision = 0
        self._pass_ended = asyncio.Event()
        self._merging = False

    @property
    def trouble(self) -> str | None:
        return self._broker.trouble or (None if self._bucket else self._why_not)

    def require(self) -> None:
        if trouble := self.trouble:
            raise ClusterUnavailable(f"{trouble} Shared data cannot be edited meanwhile; nothing was changed.")

    def look_again(self) -> None:
        self._due.set()

    async def catch_up(self) -> None:
        with suppress(CamlinkError, TimeoutError):
            async with asyncio.timeout(_CATCH_UP_SECONDS):
                if self._bucket:
                    newest = await self._bucket.newest_revision()
                    while self._bucket and (self._agreed_revision < newest or self._merging or self._due.is_set()):
                        await self._pass_ended.wait()

    async def publish(self, name: str, old: list[StoredProfile], new: list[StoredProfile]) -> bool:
        self.require()
        key, bucket = profile_key(name), self._bucket
        if not bucket or bucket.values.get(key, [])[:1] != [asdict(version) for version in old[:1]]:
            return False
        try:
            if not await _put(bucket, key, [asdict(version) for version in new]):
                return False
        except ClusterUnavailable as error:
            error.add("The edit may have been stored: look before you repeat it.", may_have_acted=True)
            raise
        await self._fleet.database.write(lambda db: stored.agree(db, {key: mark_of(new)}), through_power_cut=False)
        return True

    async def keep_in_step(self) -> None:
        while True:
            try:
                async with open_bucket(self._broker, self._replicas, self.look_again) as bucket:
                    await self._follow(bucket)
            except CamlinkError as error:
                if error.detail != self._why_not and not self._broker.trouble:
                    _log.warning("shared data out of reach", extra={"reason": error.detail})
                self._why_not = error.detail
            finally:
                self._bucket = None
                self._end_pass()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _follow(self, bucket: Bucket) -> None:
        await self._merge(bucket)
        self._bucket, self._why_not = bucket, "The shared data is being read again."
        expected, check_at = 0, time.monotonic() + _CHECK_SECONDS
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(check_at - time.monotonic()):
                    await self._due.wait()
            if self._due.is_set():
                await self._merge(bucket)
            if time.monotonic() >= check_at:
                # A watch says nothing when its broker has died, or the bucket has been made afresh.
                heard, newest = bucket.revision, await bucket.newest_revision()
                if heard < expected or newest < heard:
                    raise ClusterUnavailable("The shared data is being read again.")
                expected, check_at = newest, time.monotonic() + _CHECK_SECONDS

    async def _merge(self, bucket: Bucket) -> None:
        fleet, self._merging = self._fleet, True
        try:
            async with fleet.profiles.editing:
                self._due.clear()
                revision, identity, theirs = bucket.revision, bucket.identity, dict(bucket.values)
                own = {camera.id for camera in fleet}
                disputed = {camera for camera in own if self._plant.directory.dispute(camera)}
                merge = await fleet.database.write(
                    lambda db: Merge(db, theirs).everything(identity, self._plant.here.name, own, disputed)
                )
                if merge.profiles_changed:
                    await fleet.profiles.load()
                    fleet.profiles.on_change()
            if merge.tokens_changed:
                await fleet.access.load(afresh=True)
            for clash in merge.clashes:
                _log.warning("clash of names", extra={"reason": clash})
            await write_missing(bucket, theirs, merge.to_write)
            self._agreed_revision = revision
        finally:
            self._end_pass()

    def _end_pass(self) -> None:
        self._merging = False
        self._pass_ended.set()
        self._pass_ended = asyncio.Event()


async def write_missing(bucket: Bucket, judged: Mapping[str, Any], missing: Mapping[str, Any]) -> None:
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
