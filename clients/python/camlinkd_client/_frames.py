"""Frames, from a socket or from a snapshot."""

import io
import json
from dataclasses import dataclass, field
from typing import Any, Literal

import httpx
import numpy as np
from numpy.typing import NDArray

from camlinkd_client._buffers import Bytes

Pixels = NDArray[np.uint8] | NDArray[np.uint16]


@dataclass(frozen=True, slots=True)
class Gap:
    """A break in the connection."""

    reason: str
    seconds: float
    """From when the break was noticed to the first frame after it."""
    restarted: bool
    """`seq` began again. Nobody counted frames meanwhile, so `lost` is the least that were missed."""


@dataclass(slots=True, eq=False, kw_only=True)
class Frame:
    """It is yours to keep and to change, unless you asked for `copy=False`."""

    camera: str
    seq: int
    timestamp_ns: int
    width: int
    height: int
    pixel_format: str
    encoding: Literal["raw", "jpeg"]
    revision: int
    """Of the settings that stood when its exposure began."""
    settled: bool | None
    """False if the settings may have changed while it was taken. A snapshot does not tell."""
    partial: bool
    source: dict[str, int]
    """The whole frame's `width` and `height`, and this picture's `x`, `y` and `step` in it."""
    data: Bytes = field(repr=False)
    """The payload as it came: rows of pixels, or a JPEG file."""
    lost: int = 0
    """How many frames there were between the one before and this one."""
    gap: Gap | None = None
    shared: bool = False
    """Whether it came through shared memory."""
    _decoded: Pixels | None = field(default=None, init=False, repr=False)

    @property
    def pixels(self) -> Pixels:
        """Height × width: uint8, or uint16 above Mono8, in the camera's own counts. A JPEG is decoded when asked."""
        if self._decoded is None:
            if self.encoding == "jpeg":
                from PIL import Image

                self._decoded = np.array(Image.open(io.BytesIO(self.data.data)))
            else:
                counts = self.data if self.pixel_format == "Mono8" else self.data.view("<u2")
                self._decoded = counts.reshape(self.height, self.width)
        return self._decoded


_HEADER = (
    *("camera", "seq", "timestamp_ns", "width", "height", "pixel_format"),
    *("encoding", "revision", "settled", "partial", "source"),
)


def from_message(message: Bytes, lent: Bytes | None = None) -> Frame:
    """`lent` is the payload, where that is in shared memory."""
    view = message.data
    end = 4 + int.from_bytes(view[:4], "little")
    header: dict[str, Any] = json.loads(str(view[4:end], "utf-8"))
    data = message[end:] if lent is None else lent
    return Frame(**{name: header[name] for name in _HEADER}, data=data, shared=lent is not None)


def from_npy(camera: str, response: httpx.Response) -> Frame:
    pixels, headers = np.load(io.BytesIO(response.content)), response.headers
    height, width = pixels.shape
    return Frame(
        camera=camera,
        seq=int(headers["X-Frame-Seq"]),
        timestamp_ns=int(headers["X-Frame-Timestamp-Ns"]),
        width=width,
        height=height,
        pixel_format=headers["X-Frame-Pixel-Format"],
        encoding="raw",
        revision=int(headers["X-Frame-Revision"]),
        settled=None,
        partial=headers["X-Frame-Partial"] == "true",
        source={"width": width, "height": height, "x": 0, "y": 0, "step": 1},
        data=pixels.reshape(-1).view(np.uint8),
    )
