"""A decoded frame, and the messages that are made from it."""

import json
import struct
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from camlinkd.acquisition.encoders import Encoders, Encoding, Make, Pool
from camlinkd.imaging.encode import ImageFormat, encode, working_bytes
from camlinkd.imaging.geometry import Geometry, Pixels
from camlinkd.imaging.view import View
from camlinkd.shared_memory import Slot

Message = tuple[bytes, memoryview]
"""A frame's header and its payload. They are kept apart, since joining them would copy the pixels."""

_WHOLE = View()
_BOOLEANS = {False: b"false", True: b"true"}
_MOST_ENCODINGS = 256
"""Beyond these a frame forgets the empty ones, since a triggered camera's may be asked for in new ways for ever."""


@dataclass(frozen=True, slots=True)
class Rendition:
    """What a viewer asks of each frame. Viewers that ask the same share the work."""

    encoding: Literal["raw", "jpeg"] = "raw"
    view: View = field(default_factory=View)
    quality: int = 85

    @property
    def is_whole(self) -> bool:
        """Whether it is the frame as it is, which takes no work."""
        return self.encoding == "raw" and self.view == _WHOLE


_AS_IT_IS = Rendition()


@dataclass(slots=True, eq=False)
class Frame:
    """One picture with its labels. All sinks share it, and it makes each encoding only once."""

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
    _encoders: Encoders
    _on_encode: Callable[[], None]
    superseded: bool = False
    """True once the camera has a newer frame."""
    slot: Slot | None = None
    """Where the pixels are, if that is in shared memory."""
    sent_directly: bool = False
    """True once the capture thread has written its pixels to a socket."""
    _made: dict[object, Encoding] = field(default_factory=dict)
    _whole: Message | None = None

    @property
    def nbytes(self) -> int:
        return self.pixels.nbytes

    @property
    def partial(self) -> bool:
        return len(self.pixels) < self.geometry.height

    def whole(self) -> Message:
        """The one message that any thread may ask for."""
        self._whole = self._whole or (self._header(_AS_IT_IS, self.pixels), self.pixels.data.cast("B"))
        return self._whole

    async def message(self, rendition: Rendition) -> Message:
        if rendition.is_whole:
            return self.whole()
        picked, bits = rendition.view.pick(self.pixels), self.geometry.bits
        header, is_whole = self._header(rendition, picked), picked.shape == self.pixels.shape
        if rendition.encoding == "raw" and is_whole:
            return header, self.pixels.data.cast("B")

        def make(abandoned: threading.Event) -> bytes | memoryview:
            # Even rows that lie together are copied, or they would keep the whole frame while they are sent.
            pixels = self.pixels if is_whole else picked.copy()
            if rendition.encoding == "raw":
                return pixels.data.cast("B")
            return encode(pixels, bits, "jpg", quality=rendition.quality, abandoned=abandoned)

        size = 0 if is_whole else picked.nbytes
        size += working_bytes(picked, bits, "jpg") if rendition.encoding == "jpeg" else 0
        return header, await self._once(rendition, "stream", size, make)

    async def image(self, image_format: ImageFormat) -> memoryview:
        bits = self.geometry.bits
        size = working_bytes(self.pixels, bits, image_format)
        return await self._once(
            image_format, "file", size, lambda abandoned: encode(self.pixels, bits, image_format, abandoned=abandoned)
        )

    async def _once(self, key: object, pool: Pool, size: int, make: Make) -> memoryview:
        """Raises `FrameDropped` if the frame has to go before an encoder is free."""
        if key not in self._made:
            if len(self._made) > _MOST_ENCODINGS:
                self._made = {its: made for its, made in self._made.items() if not made.is_wanted_anew}
            self._made[key] = Encoding(self._encoders, self.camera, pool, size)
        if self._made[key].is_wanted_anew:
            self._on_encode()
        return await self._made[key].get(make, lambda: not self.superseded)

    def _header(self, rendition: Rendition, pixels: Pixels) -> bytes:
        fixed = _fixed_fields(self.camera, self.geometry.pixel_format, self.pixels.shape, pixels.shape, rendition)
        header = b'{"seq":%d,"timestamp_ns":%d,"revision":%d,"settled":%b,"partial":%b,%b' % (
            *(self.seq, self.timestamp_ns, self.revision),
            *(_BOOLEANS[self.settled], _BOOLEANS[self.partial], fixed),
        )
        header += b" " * (-(4 + len(header)) % 8)
        return struct.pack("<I", len(header)) + header


@lru_cache(maxsize=1024)
def _fixed_fields(
    camera: str, pixel_format: str, whole: tuple[int, int], picked: tuple[int, int], rendition: Rendition
) -> bytes:
    """The end of a header's JSON. It is the same from frame to frame, and a frame should not wait for it."""
    x, y, step = rendition.view.placement(whole[1], whole[0])
    fields = {
        "camera": camera,
        "width": picked[1],
        "height": picked[0],
        "pixel_format": pixel_format,
        "encoding": rendition.encoding,
        "source": {"width": whole[1], "height": whole[0], "x": x, "y": y, "step": step},
    }
    return json.dumps(fields, separators=(",", ":")).encode().removeprefix(b"{")
