"""Pixels that a frame grabber has packed without gaps, turned into counts."""

import numpy as np
from numpy.typing import NDArray

# For each format: the bytes and the pixels of the smallest whole group.
_GROUPS = {"Mono10p": (5, 4), "Mono12p": (3, 2), "Mono10Packed": (3, 2), "Mono12Packed": (3, 2)}
PACKED_FORMATS = tuple(_GROUPS)


def unpack(rows: NDArray[np.uint8], width: int, pixel_format: str) -> NDArray[np.uint16]:
    """The first `width` counts of each row of bytes. A row may end in the middle of a group."""
    group_bytes, group_pixels = _GROUPS[pixel_format]
    groups = -(-width // group_pixels)
    if (missing := groups * group_bytes - rows.shape[1]) > 0:
        rows = np.pad(rows, ((0, 0), (0, missing)))
    rows = np.ascontiguousarray(rows[:, : groups * group_bytes])
    counts = np.empty((len(rows) * groups, group_pixels), np.uint16)

    def word_at(byte: int) -> NDArray[np.uint16]:
        return np.ndarray(len(counts), "<u2", rows, byte, (group_bytes,)).copy()

    bits = int(pixel_format[4:6])
    if pixel_format.endswith("Packed"):
        # GigE Vision's: each pixel's high bits have a byte, and the byte between them holds the low bits of both.
        low, first, second = bits - 8, word_at(0), word_at(1)
        counts[:, 0] = (first & 0xFF) << low | first >> 8 & (1 << low) - 1
        counts[:, 1] = second >> 8 << low | second >> 4 & (1 << low) - 1
    else:
        # PFNC's: one stream of bits, the lowest first.
        for pixel in range(group_pixels):
            byte, shift = divmod(pixel * bits, 8)
            counts[:, pixel] = word_at(byte) >> shift & (1 << bits) - 1
    return counts.reshape(len(rows), -1)[:, :width]
