"""What a bad cable, or a grabber that is set up wrongly, makes of a frame."""

import numpy as np

from camlinkd.imaging.geometry import Geometry
from camlinkd.simulator.controls import Faults
from camlinkd.simulator.video.packing import Bytes, Counts


def is_miswired(faults: Faults) -> bool:
    moves_pixels = faults.grabber_taps or faults.swapped_taps or faults.tap_zones or faults.width_error
    return bool(moves_pixels or faults.bit_shift or faults.stuck_bit is not None)


def miswire(frame: Bytes, geometry: Geometry, faults: Faults) -> Bytes:
    """From and to the `pixels` layout. The frame keeps its size, so only its content tells of the fault."""
    pixels: Counts = frame.view(np.uint8 if geometry.bits == 8 else "<u2").reshape(-1, geometry.width)
    lines, width = pixels.shape
    clocks = _cut(pixels, geometry.clocks_per_line * geometry.taps).reshape(lines, -1, geometry.taps)
    if faults.stuck_bit is not None and faults.stuck_bit < geometry.bits:
        wire = clocks[:, :, faults.stuck_tap - 1 : faults.stuck_tap] if faults.stuck_tap else clocks
        wire |= 1 << faults.stuck_bit
        if not faults.stuck_high:
            wire ^= 1 << faults.stuck_bit
    if faults.swapped_taps and geometry.taps > 1:
        clocks[:, :, [0, 1]] = clocks[:, :, [1, 0]]
    if faults.grabber_taps:
        clocks = _cut(clocks, faults.grabber_taps)
    if faults.tap_zones:
        clocks = clocks.transpose(0, 2, 1)
    pixels = _cut(clocks.reshape(lines, -1), width)
    if faults.width_error:
        pixels = np.resize(_cut(pixels, max(width + faults.width_error, 1)), (lines, width))
    pixels <<= max(faults.bit_shift, 0)
    pixels >>= max(-faults.bit_shift, 0)
    return pixels.reshape(-1).view(np.uint8)


def _cut(counts: Counts, length: int) -> Counts:
    """A copy whose last axis has that length: cropped, or filled with zeros."""
    result = np.zeros((*counts.shape[:-1], length), counts.dtype)
    result[..., : counts.shape[-1]] = counts[..., :length]
    return result
