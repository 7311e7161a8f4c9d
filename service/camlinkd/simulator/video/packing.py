"""Puts pixels on the ports of the cable, by the manuals' bit assignment tables."""

import numpy as np
from numpy.typing import NDArray

from camlinkd.imaging.geometry import Layout

Bytes = NDArray[np.uint8]
Counts = NDArray[np.unsignedinteger]

_PORTS = {1: ((0, 1, 0),), 2: ((0, 1, 0), (2, 1, 4)), 4: ((0, 1, 0), (2, 1, 4), (4, 5, 0), (3, 5, 4))}
"""Above 8 bits, for each tap: the port of its low byte, the port of its high bits, and their place in that port."""


def pixel_type(bits: int) -> type[np.unsignedinteger]:
    return np.uint8 if bits == 8 else np.uint16


def pack(pixels: Counts, taps: int, layout: Layout) -> Bytes:
    """Rows of pixels as rows of bytes."""
    if layout == "pixels":
        return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<")).view(np.uint8)
    rows, width = pixels.shape
    clocks = -(-width // taps)
    padded = np.pad(pixels, ((0, 0), (0, clocks * taps - width))) if width % taps else np.ascontiguousarray(pixels)
    if pixels.dtype == np.uint8:
        return padded.view(np.uint8)
    halves = padded.astype("<u2", copy=False).view(np.uint8).reshape(rows, clocks, taps, 2)
    ports = np.zeros((rows, clocks, -(-taps * 3 // 2)), np.uint8)
    for tap, (low_port, high_port, shift) in enumerate(_PORTS[taps]):
        ports[:, :, low_port] = halves[:, :, tap, 0]
        ports[:, :, high_port] |= halves[:, :, tap, 1] * np.uint8(1 << shift)
    return ports.reshape(rows, -1)
