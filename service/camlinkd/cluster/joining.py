"""Making a plant of one into a node of a cluster. Only what this imports needs nats-py."""

from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from sqlite3 import Connection
from typing import TypeVar

from camlinkd.cluster.config import Membership
from camlinkd.cluster.membership.heartbeats import Presence
from camlinkd.cluster.membership.node_cache import Memory
from camlinkd.cluster.plant import Plant
from camlinkd.cluster.replication.bucket import Bucket, open_bucket
from camlinkd.cluster.replication.merge import Merge
from camlinkd.cluster.replication.replicator import SharedData, write_missing
from camlinkd.cluster.rpc.broker import Broker
from camlinkd.cluster.rpc.client import call_subject
from camlinkd.cluster.rpc.server import Answerer
from camlinkd.cluster.tasks import Tasks
from camlinkd.errors import ClusterUnavailable
from camlinkd.runtime.events import Events
from camlinkd.store import cluster as stored
from camlinkd.store.database import transaction

T = TypeVar("T")


@asynccontextmanager
async def joined(plant: Plant, membership: Membership) -> AsyncIterator[None]:
    """It does not wait for the broker."""
    fleet, tasks = plant.fleet, Tasks()
    plant.broker = broker = Broker(membership)
    plant.events = Events()
    memory, answerer = Memory(fleet.database, plant.directory), Answerer(broker, plant.answer)
    await memory.load()
    plant.presence = presence = Presence(plant, broker, memory, tasks)
    broker.listeners[call_subject(plant.here.run)] = answerer.hear
    fleet.profiles.sharing = shared = SharedData(plant, broker, membership.replicas)
    fleet.access.on_change = shared.look_again
    fleet.elsewhere, fleet.drift.is_disputed = plant.directory.claims, plant.directory.dispute
    plant.more_problems += [lambda: shared.trouble, lambda: broker.strangers]
    presence.start()
    tasks.keep_running(broker.keep_connected)
    tasks.keep_running(shared.keep_in_step)
    try:
        yield
    finally:
        await plant.errands.close()
        await tasks.close()
        await answerer.close()
        await presence.say_goodbye()
        await broker.close()
        await memory.save()


async def edit_tokens(db: Connection, membership: Membership, edit: Callable[[], T]) -> T:
    """For a command, which may run with no service beside it. Until a node has first joined, its tokens are its own."""
    broker = Broker(membership)

    async def merge(bucket: Bucket) -> None:
        theirs = dict(bucket.values)
        with transaction(db):
            missing = Merge(db, theirs).tokens().to_write
        await write_missing(bucket, theirs, missing)

    async with AsyncExitStack() as stack:
        stack.push_async_callback(broker.close)
        try:
            await broker.connect()
            bucket = await stack.enter_async_context(open_bucket(broker, membership.replicas))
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
