"""From a producer's buffers to the slots of a ring, counting what goes missing on the way."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from camlinkd.grabbers.gentl.child.faults import ask
from camlinkd.grabbers.gentl.messages import SlotFilled
from camlinkd.grabbers.gentl.ring import Ring
from camlinkd.imaging.geometry import Geometry

# GigE Vision's and the 32-bit PFNC namespace, which agree on these codes.
_STANDARD_NAMESPACES = (1, 4)
_UNPACKED_MONO = {8: 0x0108_0001, 10: 0x0110_0003, 12: 0x0110_0005}


class Delivery:
    def __init__(self, channel: int, geometry: Geometry, ring: Ring, slots: int) -> None:
        self.ring = ring
        self.free_slots = list(range(slots))
        """Used as a stack, so that a service that keeps up touches few pages."""
        self.dropped = 0
        """Buffers since the last frame that were unusable or found the ring full."""
        self._channel = channel
        self._geometry = geometry
        self._last_id: int | None = None

    def take(self, buffer: Any) -> SlotFilled | None:
        timestamp_ns = time.time_ns()
        rows = rows_of(buffer, self._geometry) if self.free_slots else None
        if rows is None:
            self.dropped += 1
            return None
        slot = self.free_slots.pop()
        self.ring.write(slot, rows)
        frame_id = ask(buffer, "frame_id")
        gap = 0 if frame_id is None or self._last_id is None else frame_id - self._last_id - 1
        # The gap includes what was dropped here, unless the ids wrapped, stand still or are missing.
        lost = max(gap, self.dropped)
        self._last_id, self.dropped = frame_id, 0
        return SlotFilled(self._channel, slot, rows.size, lost, timestamp_ns)


def rows_of(buffer: Any, geometry: Geometry) -> NDArray[np.uint8] | None:
    """A view of the lines without their padding, or None unless the buffer holds a frame of this geometry."""
    if not _is_complete(buffer) or (ask(buffer, "width") or geometry.width) != geometry.width:
        return None
    standard = ask(buffer, "pixel_format_name_space") in _STANDARD_NAMESPACES
    code = _UNPACKED_MONO.get(geometry.bits)
    if standard and code and (ask(buffer, "pixel_format") or code) != code:
        return None
    data = buffer.raw_buffer
    line_bytes, padding = geometry.line_bytes("pixels"), ask(buffer, "padding_x") or 0
    offset, pitch = ask(buffer, "image_offset") or 0, line_bytes + padding
    filled = ask(buffer, "size_filled")
    # The last line may come without its padding.
    lines_filled = (min(len(data), filled or len(data)) - offset + padding) // pitch
    delivered = ask(buffer, "delivered_image_height")
    if delivered == 0 and filled == 0:
        return None
    lines = delivered or min(ask(buffer, "height") or geometry.height, lines_filled)
    fewest = 1 if geometry.line_scan else geometry.height
    if not fewest <= lines <= min(geometry.height, lines_filled):
        return None
    return np.ndarray((lines, line_bytes), np.uint8, data, offset, (pitch, 1))


def _is_complete(buffer: Any) -> bool:
    try:
        return bool(buffer.is_complete())
    except Exception:
        return False
