"""Pixels as picture files."""

import io
import zlib
from typing import Literal, assert_never

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

from camlinkd.errors import InvalidRequest
from camlinkd.imaging.geometry import Pixels

ImageFormat = Literal["png", "tiff", "npy", "jpg"]

MEDIA_TYPES: dict[ImageFormat, str] = {
    "png": "image/png",
    "tiff": "image/tiff",
    "npy": "application/x-npy",
    "jpg": "image/jpeg",
}

_JPEG_LONGEST_SIDE = 65_500


def encode(pixels: Pixels, bits: int, format: ImageFormat, *, quality: int = 85) -> bytes:  # noqa: A002
    """TIFF and NPY hold the counts as they are. PNG and JPEG are scaled so that the camera's full scale is white."""
    file = io.BytesIO()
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
        counts = _clipped(pixels, bits)
        # Repeating the top bits below makes full scale 65535, and a shift to the right still gives the count back.
        pixels = (counts << (16 - bits) | counts >> (2 * bits - 16)).astype(np.uint16, copy=False)
        chunks.add(b"sBIT", bytes([bits]))
    # Sensor noise leaves no long matches to search for.
    Image.fromarray(pixels).save(file, "PNG", pnginfo=chunks, compress_level=1, compress_type=zlib.Z_RLE)


def _write_jpeg(file: io.BytesIO, pixels: Pixels, bits: int, quality: int) -> None:
    if max(pixels.shape) > _JPEG_LONGEST_SIDE:
        raise InvalidRequest(f"JPEG holds at most {_JPEG_LONGEST_SIDE} pixels a side. Ask for PNG, TIFF or NPY.")
    if bits > 8:
        pixels = (_clipped(pixels, bits) >> (bits - 8)).astype(np.uint8)
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)


def _clipped(pixels: Pixels, bits: int) -> NDArray[np.uint16]:
    """A source in the `pixels` layout can hold counts beyond full scale, which scaling would wrap round to dark."""
    counts = pixels.astype(np.uint16, copy=False)
    full_scale = (1 << bits) - 1
    return counts if counts.max() <= full_scale else counts.clip(0, full_scale)
