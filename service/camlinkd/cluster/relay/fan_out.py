"""One connection to a camera's node for each distinct request, shared by all who ask the same."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import NoReturn

from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.acquisition.sinks.fan_out import FanOut
from camlinkd.acquisition.sinks.viewer import Viewer
from camlinkd.cluster.membership.node_table import Node
from camlinkd.cluster.relay.fetch import endpoint_for, pump_parts, pump_socket
from camlinkd.cluster.rpc.client import RpcClient
from camlinkd.errors import CameraOffline, CamlinkError, TooMany


class Feed:
    """One connection to a camera's node. `pump` offers it each message, and it hands that to all its viewers."""

    def __init__(self, relays: "Relays", pump: Callable[["Feed"], Awaitable[None]]) -> None:
        self.sinks = FanOut[memoryview](relays.memory, relays.count_drop)
        self.latest: memoryview | None = None
        self.error: CamlinkError | None = None
        self._relays = relays
        self._settled, self._wanted = asyncio.Event(), asyncio.Event()
        self._unanswered = False
        self.pumping = asyncio.create_task(self._run(pump))

    def opened(self) -> None:
        self._settled.set()

    def offer(self, message: bytes) -> None:
        self.latest, self._unanswered = self._relays.memory.adopt(message), True
        self.sinks.offer(self.latest)
        self._relays.memory.make_room()

    async def next(self, viewer: Viewer[memoryview]) -> memoryview:
        if viewer.is_empty and self._unanswered:
            self._unanswered = False
            self._wanted.set()
        return await viewer.next()

    async def wanted(self) -> None:
        """So slow clients cost the network only the frames that they take, and those are the newest."""
        await self._wanted.wait()
        self._wanted.clear()

    async def open(self) -> None:
        await self._settled.wait()
        if self.error:
            raise self.error

    async def failure(self) -> NoReturn:
        await asyncio.wait([self.pumping])
        raise self.error or CameraOffline("The stream has ended. Connect again.")

    async def _run(self, pump: Callable[["Feed"], Awaitable[None]]) -> None:
        try:
            await pump(self)
        except CamlinkError as error:
            self.error = error
        finally:
            self._settled.set()


class Relays:
    """This node's open feeds, by request. A feed opens with its first viewer, and closes with its last."""

    def __init__(self, client: RpcClient, memory: FrameMemory) -> None:
        self._client, self.memory = client, memory
        self.dropped = 0
        """Frames pushed out of the queue of a client that wanted them all."""
        self.feeds: dict[tuple[Node, str, str], Feed] = {}

    @asynccontextmanager
    async def watch(
        self, node: Node, path: str, query: str, *, socket: bool, queued: bool = False
    ) -> AsyncIterator[tuple[Feed, Viewer[memoryview]]]:
        async def pump(feed: Feed) -> None:
            paced = socket and not queued
            asked = "&".join(filter(None, (query, "window=1"))) if paced else query
            endpoint = await endpoint_for(self._client, node, path, asked)
            await (
                pump_socket(endpoint, feed, feed.wanted if paced else None) if socket else pump_parts(endpoint, feed)
            )

        node.require_present()
        key = node, path, query
        if not (feed := self.feeds.get(key)) or feed.pumping.done():
            self._require_room()
            feed = self.feeds[key] = Feed(self, pump)
        try:
            with feed.sinks.watch(queued=queued) as viewer:
                await feed.open()
                yield feed, viewer
        finally:
            if not feed.sinks.viewers:
                if self.feeds.get(key) is feed:
                    del self.feeds[key]
                feed.pumping.cancel()
                feed.latest = None
                await asyncio.wait([feed.pumping])

    def _require_room(self) -> None:
        """Each feed keeps its newest frame, which cannot be dropped."""
        if sum(len(feed.latest or b"") for feed in self.feeds.values()) > self.memory.limit // 2:
            raise TooMany(
                "Other nodes' frames fill half of this node's memory for frames. Close a viewer, ask the camera's own "
                "node, or raise frame_memory_mb under [server]."
            )

    def count_drop(self) -> None:
        self.dropped += 1
