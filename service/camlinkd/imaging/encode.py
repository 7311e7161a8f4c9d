"""Pixels as picture files."""

import io
import threading
import zlib
from collections.abc import Callable
from typing import Any, Literal, assert_never

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

from camlinkd.errors import Cancelled, InvalidRequest
from camlinkd.imaging.geometry import Pixels

ImageFormat = Literal["png", "tiff", "npy", "jpg"]

MEDIA_TYPES: dict[ImageFormat, str] = {
    "png": "image/png",
    "tiff": "image/tiff",
    "npy": "application/x-npy",
    "jpg": "image/jpeg",
}

_JPEG_LONGEST_SIDE = 65_500
_STRIP_PIXELS = 1 << 18


class _File(io.BytesIO):
    """The libraries write as they go, which is the only moment at which they can be stopped."""

    def __init__(self, abandoned: threading.Event | None) -> None:
        super().__init__()
        self._abandoned = abandoned

    def write(self, data: Any, /) -> int:
        if self._abandoned and self._abandoned.is_set():
            raise Cancelled("Nobody waits for this picture any more.")
        return super().write(data)


def working_bytes(pixels: Pixels, bits: int, format: ImageFormat) -> int:  # noqa: A002
    """About the most memory that `encode` takes: a file as large as the pixels, and any copy of them on the way."""
    return pixels.nbytes * (2 if format in ("tiff", "npy") or (format == "png" and bits > 8) else 1)


def encode(
    pixels: Pixels,
    bits: int,
    format: ImageFormat,  # noqa: A002
    *,
    quality: int = 85,
    abandoned: threading.Event | None = None,
) -> bytes:
    """TIFF and NPY hold the counts as they are. PNG and JPEG are scaled so that the camera's full scale is white.

    It raises `Cancelled` soon after `abandoned` is set.
    """
    file = _File(abandoned)
    match format:
        case "png":
            _write_png(file, pixels, bits)
        case "jpg":
            _write_jpeg(file, pixels, bits, quality)
        case "tiff":
            tifffile.imwrite(file, pixels, photometric="minisblack", metadata=None, software="camlinkd")
        case "npy":
            np.save(file, pixels, allow_pickle=False)
        case _:
            assert_never(format)
    return file.getvalue()


def _write_png(file: io.BytesIO, pixels: Pixels, bits: int) -> None:
    chunks = PngImagePlugin.PngInfo()
    if bits > 8:
        # Repeating the top bits below makes full scale 65535, and a shift to the right still gives the count back.
        pixels = _scaled(pixels, bits, np.uint16, lambda counts: counts << (16 - bits) | counts >> (2 * bits - 16))
        chunks.add(b"sBIT", bytes([bits]))
    # Sensor noise leaves no long matches to search for.
    Image.fromarray(pixels).save(file, "PNG", pnginfo=chunks, compress_level=1, compress_type=zlib.Z_RLE)


def _write_jpeg(file: io.BytesIO, pixels: Pixels, bits: int, quality: int) -> None:
    if max(pixels.shape) > _JPEG_LONGEST_SIDE:
        raise InvalidRequest(f"JPEG holds at most {_JPEG_LONGEST_SIDE} pixels a side. Ask for PNG, TIFF or NPY.")
    if bits > 8:
        pixels = _scaled(pixels, bits, np.uint8, lambda counts: counts >> (bits - 8))
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)


def _scaled(
    pixels: Pixels, bits: int, kind: type[np.uint8 | np.uint16], scale: Callable[[NDArray[np.uint16]], NDArray[Any]]
) -> Pixels:
    """A strip at a time, since each step of the arithmetic makes a copy."""
    scaled: NDArray[Any] = np.empty(pixels.shape, kind)
    rows = max(1, _STRIP_PIXELS // pixels.shape[1])
    for top in range(0, len(pixels), rows):
        scaled[top : top + rows] = scale(_clipped(pixels[top : top + rows], bits))
    return scaled


def _clipped(pixels: Pixels, bits: int) -> NDArray[np.uint16]:
    """A source in the `pixels` layout can hold counts beyond full scale, which scaling would wrap round to dark."""
    counts = pixels.astype(np.uint16, copy=False)
    full_scale = (1 << bits) - 1
    return counts if counts.max() <= full_scale else counts.clip(0, full_scale)
