"""A decoded frame, and the messages that are made from it."""

import asyncio
import json
import os
import struct
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Literal, TypeVar, cast

import numpy as np

from camlinkd.imaging.encode import ImageFormat, encode
from camlinkd.imaging.geometry import Geometry, Pixels
from camlinkd.imaging.view import View

T = TypeVar("T")
Message = tuple[bytes, memoryview]
"""A frame's header and its payload. They are kept apart, since joining them would copy the pixels."""

_WHOLE = View()
# Threads of their own, so that a burst of slow PNG files holds up neither the streams nor the opening of ports.
_STREAM_ENCODERS = ThreadPoolExecutor(os.cpu_count(), "stream encoder")
_FILE_ENCODERS = ThreadPoolExecutor(2, "file encoder")


@dataclass(frozen=True, slots=True)
class Rendition:
    """What a viewer asks of each frame. Viewers that ask the same share the work."""

    encoding: Literal["raw", "jpeg"] = "raw"
    view: View = field(default_factory=View)
    quality: int = 85


@dataclass(slots=True, eq=False)
class Frame:
    camera: str
    seq: int
    timestamp_ns: int
    pixels: Pixels
    geometry: Geometry
    revision: int
    settled: bool
    """False if the settings may have been changing while it was taken. It then carries the earlier revision."""
    exposed_at: float
    """`time.monotonic()` at the start of the exposure, or earlier where that is not known."""
    _on_encode: Callable[[], None]
    _made: dict[object, object] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        return self.pixels.nbytes

    @property
    def partial(self) -> bool:
        return len(self.pixels) < self.geometry.height

    async def message(self, rendition: Rendition) -> Message:
        untouched = rendition.encoding == "raw" and rendition.view == _WHOLE
        return await self._once(rendition, lambda: self._render(rendition), None if untouched else _STREAM_ENCODERS)

    async def image(self, image_format: ImageFormat) -> bytes:
        bits = self.geometry.bits
        return await self._once(image_format, lambda: encode(self.pixels, bits, image_format), _FILE_ENCODERS)

    async def _once(self, key: object, make: Callable[[], T], threads: Executor | None) -> T:
        if key not in self._made:
            if threads:
                self._on_encode()
            self._made[key] = asyncio.get_running_loop().run_in_executor(threads, make) if threads else make()
        made = self._made[key]
        if isinstance(made, asyncio.Future):
            made = made.result() if made.done() else await asyncio.shield(made)
        return cast(T, made)

    def _render(self, rendition: Rendition) -> Message:
        pixels = rendition.view.apply(self.pixels)
        full_height, full_width = self.pixels.shape
        x, y, step = rendition.view.placement(full_width, full_height)
        fields = {
            "camera": self.camera,
            "seq": self.seq,
            "timestamp_ns": self.timestamp_ns,
            "width": pixels.shape[1],
            "height": pixels.shape[0],
            "pixel_format": self.geometry.pixel_format,
            "encoding": rendition.encoding,
            "revision": self.revision,
            "settled": self.settled,
            "partial": self.partial,
            "source": {"width": full_width, "height": full_height, "x": x, "y": y, "step": step},
        }
        header = json.dumps(fields, separators=(",", ":")).encode()
        header += b" " * (-(4 + len(header)) % 8)
        if rendition.encoding == "jpeg":
            payload = memoryview(encode(pixels, self.geometry.bits, "jpg", quality=rendition.quality))
        else:
            payload = np.ascontiguousarray(pixels).data.cast("B")
        return struct.pack("<I", len(header)) + header, payload
