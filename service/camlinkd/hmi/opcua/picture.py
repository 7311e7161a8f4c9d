"""A camera's newest picture as a variable, encoded only when someone asks for it."""

import asyncio
import math
import time
from contextlib import suppress

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from camlinkd.acquisition.encoders import FrameDropped
from camlinkd.acquisition.frame import Frame, Rendition
from camlinkd.hmi.opcua.config import OpcuaConfig
from camlinkd.hmi.opcua.nodes import Ids, Nodes, name_of
from camlinkd.hmi.opcua.statuses import QUALITY, Codes
from camlinkd.imaging.view import View
from camlinkd.runtime.camera import Camera


def is_picture(item: ua.ReadValueId | None) -> bool:
    return item is not None and item.AttributeId == AttributeIds.Value and name_of(item.NodeId).endswith(".Picture")


class Picture:
    """A camera's `Picture` variable and its last JPEG. It is refreshed before a read, and while it is subscribed."""

    def __init__(self, nodes: Nodes, camera: Camera, config: OpcuaConfig) -> None:
        self.name = f"{camera.id}.Picture"
        self._nodes = nodes
        self._camera = camera
        self._stream = camera.require_stream()
        self._config = config
        self._lock = asyncio.Lock()
        self._jpeg = memoryview(b"")
        self._seq: int | None = None
        self._taken_at = -math.inf

    def add(self) -> None:
        self._nodes.add_variable(self.name, Ids.ByteString, "The newest frame, as a JPEG.")

    async def refresh(self) -> None:
        """Waits out `picture_fps` rather than show an old frame, so that a read after a trigger gets its frame."""
        asked_at = time.monotonic()
        async with self._lock:
            if self._taken_at <= asked_at and self._new_frame():
                await asyncio.sleep(self._taken_at + 1 / self._config.picture_fps - time.monotonic())
                while frame := self._new_frame():
                    self._taken_at = time.monotonic()
                    with suppress(FrameDropped):
                        self._jpeg, self._seq = await self._encode(frame), frame.seq
                        break
            if not self._camera.closed.is_set():
                picture = ua.Variant(bytes(self._jpeg), ua.VariantType.ByteString)
                await self._nodes.set(self.name, picture, self._quality())

    def _new_frame(self) -> Frame | None:
        frame = self._stream.current
        return frame if frame and frame.seq != self._seq and self._camera.usable else None

    async def _encode(self, frame: Frame) -> memoryview:
        (height, width), size = frame.pixels.shape, self._config.picture_size
        view = View(max_width=max(1, size * width // max(width, height)))
        return (await frame.message(Rendition("jpeg", view, self._config.picture_quality)))[1]

    def _quality(self) -> int:
        if not self._camera.usable:
            return QUALITY[self._camera.state]
        if self._stream.outage:
            return Codes.BadNoCommunication
        if not (self._jpeg and self._stream.current):
            return Codes.BadWaitingForInitialData
        is_live = self._stream.status().state in ("streaming", "waiting_for_trigger")
        return QUALITY[self._camera.state] if is_live else Codes.UncertainLastUsableValue
