"""The cameras as OPC UA objects, whose nodes are kept up to date."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, suppress

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from camlinkd.access.audit import current_actor
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.description import Description
from camlinkd.cameras.settings import Settings
from camlinkd.errors import CamlinkError, Forbidden
from camlinkd.fleet.fleet import Fleet
from camlinkd.hmi.opcua.config import OpcuaConfig
from camlinkd.hmi.opcua.methods import METHODS, Method
from camlinkd.hmi.opcua.nodes import Ids, Nodes, name_of, standard
from camlinkd.hmi.opcua.picture import Picture
from camlinkd.hmi.opcua.statuses import QUALITY
from camlinkd.hmi.opcua.variables import FeatureVariable
from camlinkd.runtime.camera import Camera
from camlinkd.store.tokens import Role

_log = logging.getLogger(__name__)

_TEXTS = {
    "State": "connecting, online, offline, mismatch, waiting_for_sync or released.",
    "Reason": "Why the camera is not online.",
    "LastError": "Why the latest write or call over OPC UA was refused. Empty if it succeeded.",
}
_ARGUMENT_TYPES: dict[type, int] = {int: Ids.Int32, str: Ids.String, bool: Ids.Boolean}
_UPDATE_SECONDS = 0.05
_SAMPLE_SECONDS = 1


class CameraObject:
    """The nodes of one camera: its state, features, methods and picture. `CameraObjects` makes and refreshes it."""

    def __init__(self, nodes: Nodes, camera: Camera, config: OpcuaConfig) -> None:
        self.camera = camera
        self.picture = Picture(nodes, camera, config) if camera.stream else None
        self.variables: dict[str, FeatureVariable] = {}
        self.methods: dict[str, Method] = {}
        self.volatile: set[str] = set()
        """The features that change by themselves."""
        self._nodes = nodes
        self._lock = asyncio.Lock()
        self._model: Model | None = None
        self._revision: int | None = None
        self._shown: object = None
        self._removed = False

    async def add(self) -> None:
        self._nodes.add_object(self.camera.id)
        for name, doc in _TEXTS.items():
            self._nodes.add_variable(f"{self.camera.id}.{name}", Ids.String, doc)
            await self._set_text(name, "")
        if self.picture:
            self.picture.add()

    async def remove(self) -> None:
        async with self._lock:
            self._removed = True
            await self._nodes.remove(self.camera.id)

    async def refresh(self) -> None:
        async with self._lock:
            present = settings, state, reason = self.camera.known, self.camera.state, self.camera.reason
            if self._removed or present == self._shown:
                return
            if settings:
                await self._show_features(settings, QUALITY[state])
            await self._set_text("State", state)
            await self._set_text("Reason", reason or "")
            self._shown = present

    async def sample(self, features: Iterable[str]) -> None:
        """Read from the camera those of `features` that change by themselves."""
        for name in self.volatile.intersection(features):
            # A camera that fails shows it in its state, and so in the quality.
            with suppress(CamlinkError):
                await self.camera.read(name)
        await self.refresh()

    async def require(self, role: Role, action: str, asked: Mapping[str, object]) -> None:
        """Refuse a write or a call for its role. That goes to the audit trail, but not to everyone's LastError."""
        audit = self.camera.services.audit
        try:
            with audit.checking(action, asked, camera=self.camera.id):
                current_actor().require(role)
        except Forbidden:
            await audit.flushed()
            raise

    @asynccontextmanager
    async def operation(self) -> AsyncIterator[None]:
        """Around a write or a call: by its end, the audit trail and the nodes tell what came of it."""
        try:
            yield
        except CamlinkError as error:
            await self._publish_result(error.detail)
            raise
        await self._publish_result("")

    async def _publish_result(self, error: str) -> None:
        await self.camera.services.audit.flushed()
        await self.refresh()
        if not self._removed:
            await self._set_text("LastError", error)

    async def _show_features(self, settings: Settings, quality: int) -> None:
        described = []
        if settings.revision != self._revision:
            for name in settings.values:
                described.append(settings.describe(name))
                # Each choice is tried against the camera's rules, which adds up.
                await asyncio.sleep(0)
        if settings.model is not self._model:
            await self._rebuild(settings.model, described)
        for feature in described:
            await self.variables[feature.name].show_limits(feature)
        for name, value in settings.values.items():
            await self.variables[name].show_value(value, quality)
        self._revision = settings.revision

    async def _rebuild(self, model: Model, features: list[Description]) -> None:
        """Replace the features and methods with those of `model`. Safe to repeat if it is cancelled half way."""
        self._model, self.volatile = None, set()
        for members in (self.variables, self.methods):
            for name in list(members):
                del members[name]
                await self._nodes.remove(f"{self.camera.id}.{name}")
        self._revision = None
        for feature in features:
            self.variables[feature.name] = variable = FeatureVariable(self._nodes, self.camera.id, feature)
            await variable.add(feature)
            await asyncio.sleep(0)
        for name, method in METHODS.items():
            if method.capability is None or method.capability in model.capabilities:
                self.methods[name] = method
                await self._add_method(f"{self.camera.id}.{name}", method)
        self.volatile = {name for name in self.variables if model.feature(name).volatile}
        self._model = model

    async def _add_method(self, name: str, method: Method) -> None:
        self._nodes.add_method(name, method.doc)
        arguments = [
            ua.Argument(each.name, standard(_ARGUMENT_TYPES[each.type]), -1, [], ua.LocalizedText(each.doc))
            for each in method.arguments
        ]
        if arguments:
            self._nodes.add_property(f"{name}.InputArguments", Ids.Argument, array=True)
            await self._nodes.set(f"{name}.InputArguments", ua.Variant(arguments, ua.VariantType.ExtensionObject))

    async def _set_text(self, name: str, text: str) -> None:
        await self._nodes.set(f"{self.camera.id}.{name}", ua.Variant(text, ua.VariantType.String))


class CameraObjects:
    """The objects of all this host's cameras, by id. While `updating` runs, they follow the fleet's changes."""

    def __init__(self, fleet: Fleet, nodes: Nodes, config: OpcuaConfig) -> None:
        self.fleet = fleet
        self.nodes = nodes
        self._config = config
        self._objects: dict[str, CameraObject] = {}

    def locate(self, node: ua.NodeId) -> tuple[CameraObject | None, str]:
        """The camera that a node's name begins with, and the rest of the name."""
        camera, _, member = name_of(node).partition(".")
        return self._objects.get(camera), member

    async def refresh_items(self, items: Iterable[ua.ReadValueId]) -> None:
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
    async def updating(self) -> AsyncIterator[None]:
        await self._match_fleet()
        picture_seconds = 0.5 / self._config.picture_fps
        tasks = [
            asyncio.create_task(_repeat(self._update_once, _UPDATE_SECONDS), name="opcua cameras"),
            asyncio.create_task(_repeat(self._sample_pictures, picture_seconds), name="opcua pictures"),
            asyncio.create_task(_repeat(self._sample_features, _SAMPLE_SECONDS), name="opcua features"),
        ]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _update_once(self) -> None:
        """Each round compares everything, so a burst of events costs one round."""
        with self.fleet.services.events.listen() as queue:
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


async def _repeat(step: Callable[[], Awaitable[None]], pause: float) -> None:
    while True:
        try:
            await step()
        except Exception:
            _log.exception("OPC UA nodes not updated")
        await asyncio.sleep(pause)
