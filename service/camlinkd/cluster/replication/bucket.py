"""The JetStream key-value bucket of shared data, mirrored in memory."""

import asyncio
import json
import secrets
import zlib
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from nats.errors import Error as NatsError
from nats.js.errors import BucketNotFoundError, KeyWrongLastSequenceError, ServiceUnavailableError
from nats.js.kv import KeyValue

from camlinkd.cluster.rpc.broker import Broker
from camlinkd.errors import ClusterUnavailable, TooLarge

FORMAT_VERSION = 1
_IDENTITY = "identity"
_ANSWER_SECONDS = 2


class Bucket:
    """The bucket's `values`, as far as this node has heard them. `open_bucket` makes one, for one connection."""

    def __init__(self, broker: Broker, store: KeyValue, on_change: Callable[[], None]) -> None:
        self.values: dict[str, Any] = {}
        self.unreadable: set[str] = set()
        """Keys in a newer format, which are left as they are."""
        self.revision = 0
        """All up to this one has been heard."""
        self._revisions: dict[str, int] = {}
        self._broker, self._client, self._store, self._on_change = broker, broker.client, store, on_change

    @property
    def identity(self) -> str:
        """It tells this bucket from one that was made afresh, or is another cluster's."""
        if _IDENTITY not in self.values:
            raise ClusterUnavailable("The shared data was changed by hand, and is being set up again.")
        return str(self.values[_IDENTITY])

    async def newest_revision(self) -> int:
        if not self._client.is_connected:
            raise ClusterUnavailable(self._broker.trouble or "This node is moving to another broker.")
        with _failures():
            return (await self._store.status()).stream_info.state.last_seq

    async def put(self, key: str, value: object) -> bool:
        """False if another node has written the key since we last heard of it."""
        data = zlib.compress(json.dumps({"format_version": FORMAT_VERSION, "value": value}).encode())
        if len(data) > self._broker.piece_bytes:
            raise TooLarge("That is more than one message of the broker can hold. Send less, or raise max_payload.")
        message = self._broker.signer.sign(key.encode(), data)
        with _failures():
            try:
                revision = await self._store.update(key, message, self._revisions.get(key, 0))
            except KeyWrongLastSequenceError:
                return False
        self._take(key, revision, message)
        return True

    async def follow(self, watcher: KeyValue.KeyWatcher) -> None:
        """Returns when all that was there at the start has come, and can then be called again for the rest."""
        while entry := await anext(watcher, None):
            self._take(entry.key, entry.revision or 0, entry.value or b"")
            self.revision = max(self.revision, entry.revision or 0)
            self._on_change()

    def _take(self, key: str, revision: int, message: bytes) -> None:
        if revision <= self._revisions.get(key, 0):
            return
        self._revisions[key] = revision
        self.values.pop(key, None)
        self.unreadable.discard(key)
        # What is not signed, or was deleted by hand, counts as missing: a node that has it will write it again.
        if (data := self._broker.signer.verified(key.encode(), message)) is not None:
            content = json.loads(zlib.decompress(data))
            if content["format_version"] == FORMAT_VERSION:
                self.values[key] = content["value"]
            else:
                self.unreadable.add(key)


@asynccontextmanager
async def open_bucket(broker: Broker, on_change: Callable[[], None] = lambda: None) -> AsyncIterator[Bucket]:
    with _failures():
        store = await _found_or_made(broker)
        bucket = Bucket(broker, store, on_change)
        at_start = await bucket.newest_revision()
        watcher = await store.watch(">", inactive_threshold=10)
    following = asyncio.create_task(bucket.follow(watcher))
    try:
        heard = -1
        while not following.done() and heard != (heard := bucket.revision):
            await asyncio.wait([following], timeout=_ANSWER_SECONDS)
        if not following.done():
            raise ClusterUnavailable("JetStream stopped in the middle of sending the shared data.")
        following.result()
        bucket.revision = max(bucket.revision, at_start)
        following = asyncio.create_task(bucket.follow(watcher))
        if _IDENTITY not in bucket.values and not await bucket.put(_IDENTITY, secrets.token_hex(12)):
            raise ClusterUnavailable("Another node is setting up the shared data.")
        yield bucket
    finally:
        following.cancel()
        with suppress(NatsError, OSError):
            await watcher.stop()  # type: ignore[no-untyped-call]
        await asyncio.wait([following])


async def _found_or_made(broker: Broker) -> KeyValue:
    jetstream, replicas = broker.client.jetstream(timeout=_ANSWER_SECONDS), broker.settings.replicas
    # Named after the secret, so that a new secret starts a new bucket, which the nodes fill from their copies.
    name = f"camlinkd_{broker.signer.fingerprint}"
    try:
        store = await jetstream.key_value(name)
    except BucketNotFoundError:
        return await jetstream.create_key_value(bucket=name, replicas=replicas)
    config = (await store.status()).stream_info.config
    if (config.num_replicas or 1) < replicas:
        # It works with the copies that it has, so a refusal here must not keep this node out.
        with suppress(NatsError):
            await jetstream.update_stream(config.evolve(num_replicas=replicas))
    return store


@contextmanager
def _failures() -> Iterator[None]:
    try:
        yield
    except (NatsError, OSError) as error:
        said = getattr(error, "description", None) or ("" if isinstance(error, ServiceUnavailableError) else error)
        raise ClusterUnavailable(
            f"JetStream does not answer ({str(said).removeprefix('nats: ') or 'it seems to be off'}). "
            "Check that it is switched on, and that most of the brokers are running."
        ) from None
