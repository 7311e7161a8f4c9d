"""The cameras' objects, kept in step with the fleet."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from camlinkd.fleet.fleet import Fleet
from camlinkd.hmi.opcua.camera_object import CameraObject
from camlinkd.hmi.opcua.config import OpcuaConfig
from camlinkd.hmi.opcua.nodes import Nodes, name_of

_log = logging.getLogger(__name__)

_FOLLOW_SECONDS = 0.05
_SAMPLE_SECONDS = 1


class Directory:
    def __init__(self, fleet: Fleet, nodes: Nodes, config: OpcuaConfig) -> None:
        self.fleet = fleet
        self.nodes = nodes
        self._config = config
        self._objects: dict[str, CameraObject] = {}

    def locate(self, node: ua.NodeId) -> tuple[CameraObject | None, str]:
        """The camera that a node's name begins with, and the rest of the name."""
        camera, _, member = name_of(node).partition(".")
        return self._objects.get(camera), member

    async def freshen(self, items: Iterable[ua.ReadValueId]) -> None:
        """Bring up to date what is about to be read."""
        wanted: dict[CameraObject, set[str]] = defaultdict(set)
        for item in items:
            owner, member = self.locate(item.NodeId)
            if owner and item.AttributeId == AttributeIds.Value:
                wanted[owner].add(member)
        pictures = [owner.picture for owner, members in wanted.items() if owner.picture and "Picture" in members]
        await asyncio.gather(
            *(owner.sample(members) for owner, members in wanted.items()), *(each.refresh() for each in pictures)
        )

    @asynccontextmanager
    async def following(self) -> AsyncIterator[None]:
        await self._match_fleet()
        half_a_picture = 0.5 / self._config.picture_fps
        chores = [
            asyncio.create_task(_repeat(self._follow_once, _FOLLOW_SECONDS), name="opcua cameras"),
            asyncio.create_task(_repeat(self._sample_pictures, half_a_picture), name="opcua pictures"),
            asyncio.create_task(_repeat(self._sample_features, _SAMPLE_SECONDS), name="opcua features"),
        ]
        try:
            yield
        finally:
            for chore in chores:
                chore.cancel()
            await asyncio.wait(chores)

    async def _follow_once(self) -> None:
        """Each round looks at everything afresh, so a burst of events costs one round."""
        with self.fleet.host.events.listen() as queue:
            await self._match_fleet()
            while (event := await queue.get()) and event["type"] not in ("state", "features"):
                pass

    async def _match_fleet(self) -> None:
        cameras = {camera.id: camera for camera in self.fleet}
        for name, each in list(self._objects.items()):
            if cameras.get(name) is not each.camera:
                await self._objects.pop(name).remove()
                await asyncio.sleep(0)
        for name, camera in cameras.items():
            if name not in self._objects:
                self._objects[name] = CameraObject(self.nodes, camera, self._config)
                await self._objects[name].add()
                await asyncio.sleep(0)
            await self._objects[name].refresh()

    async def _sample_pictures(self) -> None:
        pictures = [each.picture for each in self._objects.values() if each.picture]
        await asyncio.gather(*(picture.refresh() for picture in pictures if self.nodes.is_subscribed(picture.name)))

    async def _sample_features(self) -> None:
        subscribed = {
            each: [name for name in each.volatile if self.nodes.is_subscribed(each.variables[name].name)]
            for each in self._objects.values()
        }
        await asyncio.gather(*(each.sample(names) for each, names in subscribed.items() if names))


async def _repeat(chore: Callable[[], Awaitable[None]], pause: float) -> None:
    while True:
        try:
            await chore()
        except Exception:
            _log.exception("OPC UA nodes not updated")
        await asyncio.sleep(pause)
