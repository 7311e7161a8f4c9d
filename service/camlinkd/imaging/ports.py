"""What the Camera Link ports carry, turned into pixels.

Above 8 bits, the ports of one clock are read as one little-endian word, and a few shifts and masks make that word
into the clock's 16-bit pixels, side by side.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from camlinkd.errors import GrabberError
from camlinkd.imaging.geometry import Geometry, Layout, Pixels

# Every pass over a chunk but the first finds it in the processor's cache.
_CHUNK_BYTES = 256 * 1024


@dataclass(frozen=True, slots=True)
class _Packing:
    """The masks are those of 12 bits, and say where the bits end up."""

    word: str
    in_place: int
    moved: tuple[tuple[int, int], ...] = ()
    """Pairs of a shift to the left and a mask."""


_PACKINGS_BY_TAPS = {
    1: _Packing("<u2", in_place=0x0FFF),
    # The upper half of port B tops the second tap.
    2: _Packing("<u4", in_place=0x00FF_0FFF, moved=((12, 0x0F00_0000),)),
    # Port F tops the third and fourth taps in the same way. The third is on port E, and the fourth on port D.
    4: _Packing(
        "<u8", in_place=0x0000_0FFF_00FF_0FFF, moved=((12, 0x0F00_0000_0F00_0000), (24, 0x00FF_0000_0000_0000))
    ),
}


def decode(data: NDArray[np.uint8], geometry: Geometry, layout: Layout) -> Pixels:
    """Whole lines of bytes as C-contiguous rows of counts, which share memory with `data` where they can."""
    lines, spare = divmod(data.size, geometry.line_bytes(layout))
    if spare:
        raise GrabberError(
            f"The grabber delivered {data.size} bytes, which is not a whole number of {geometry.line_bytes(layout)}"
            "-byte lines. Check that its width, pixel format and layout are the camera's."
        )
    data = np.ascontiguousarray(data).reshape(-1)
    counts: Pixels
    if geometry.bits == 8:
        counts = data
    elif layout == "pixels":
        counts = data.view("<u2")
    else:
        counts = _unpack(data, geometry)
    width_sent = geometry.width if layout == "pixels" else geometry.clocks_per_line * geometry.taps
    rows = counts.reshape(lines, width_sent)
    return rows if width_sent == geometry.width else rows[:, : geometry.width].copy()


def _unpack(data: NDArray[np.uint8], geometry: Geometry) -> NDArray[np.uint16]:
    packing = _PACKINGS_BY_TAPS.get(geometry.taps)
    if packing is None or geometry.bits > 12:
        raise GrabberError(
            f"No port assignment is known for {geometry.taps} taps of {geometry.bits} bits. "
            'Have the grabber deliver the "pixels" layout.'
        )
    connected = sum(((1 << geometry.bits) - 1) << (16 * tap) for tap in range(geometry.taps))
    clocks = np.empty(data.size // geometry.ports, packing.word)

    # A word is wider than a clock and overlaps the next, so the last clock needs padding to be read.
    last = np.zeros(clocks.itemsize, np.uint8)
    if clocks.size:
        last[: geometry.ports] = data[-geometry.ports :]
        words = np.ndarray(clocks.size - 1, packing.word, data, strides=(geometry.ports,))
        _rearrange(words, clocks[:-1], packing, connected)
        _rearrange(last.view(packing.word), clocks[-1:], packing, connected)
    return clocks.view("<u2")


def _rearrange(
    words: NDArray[np.unsignedinteger], clocks: NDArray[np.unsignedinteger], packing: _Packing, connected: int
) -> None:
    step = _CHUNK_BYTES // words.itemsize
    scratch = np.empty((len(packing.moved), min(step, words.size)), packing.word)
    for start in range(0, words.size, step):
        chunk = clocks[start : start + step]
        chunk[:] = words[start : start + step]  # NumPy vectorises only what is aligned and contiguous
        parts = scratch[:, : chunk.size]
        for part, (shift, mask) in zip(parts, packing.moved, strict=True):
            np.left_shift(chunk, shift, out=part)
            part &= mask & connected
        chunk &= packing.in_place & connected
        for part in parts:
            chunk |= part
