"""Cutting a stream of bytes into frames. With no header to find, a frame's place is known only by counting."""

import time
from typing import Protocol

import numpy as np

from camlinkd.grabbers.base import Capture
from camlinkd.imaging.geometry import Geometry, Layout


class EndOfStream(Exception):
    """The writer has gone. The next byte is another writer's first."""

    def __init__(self, discarded: int = 0) -> None:
        super().__init__()
        self.discarded = discarded
        """Bytes that were thrown away unread."""


class ByteSource(Protocol):
    def start(self, unit: int) -> None:
        """Get rid of all earlier bytes. From now on a writer is between frames after each `unit` bytes."""

    def read_into(self, buffer: memoryview, timeout: float) -> int:
        """The number of bytes read, which may be 0 before `timeout` is over. Raises `EndOfStream`."""

    def stop(self) -> None: ...

    def close(self) -> None: ...


class StreamFrames:
    """Fills one frame after another from a byte source, for the `RawGrabber`."""

    _geometry: Geometry

    def __init__(self, stream: ByteSource, layout: Layout, partial_after: float) -> None:
        self._stream = stream
        self._layout: Layout = layout
        self._partial_after = partial_after
        self._frame = np.empty(0, np.uint8)
        self._filled = 0
        self._lost = 0
        self._heard_at = 0.0

    def start(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._frame = np.empty(geometry.frame_bytes(self._layout), np.uint8)
        self._filled = self._lost = 0
        self._stream.start(geometry.line_bytes(self._layout) if geometry.line_scan else self._frame.size)

    def grab(self, timeout: float, frame_rate: float | None) -> Capture | None:
        deadline = time.monotonic() + timeout
        line_bytes = self._geometry.line_bytes(self._layout)
        lines_may_stop = self._geometry.line_scan and frame_rate is None
        while self._filled < self._frame.size:
            has_lines = lines_may_stop and self._filled >= line_bytes
            partial_at = self._heard_at + self._partial_after if has_lines else float("inf")
            if self._receive(until=min(deadline, partial_at)):
                continue
            now = time.monotonic()
            if self._filled and now >= partial_at:
                return self._deliver(self._filled - self._filled % line_bytes)
            if now >= deadline:
                return None
        return self._deliver(self._filled)

    def stop(self) -> None:
        self._stream.stop()

    def close(self) -> None:
        self._stream.close()

    def _receive(self, until: float) -> bool:
        try:
            count = self._stream.read_into(self._frame.data[self._filled :], max(0.0, until - time.monotonic()))
        except EndOfStream as end:
            self._lost += -(-(self._filled + end.discarded) // self._frame.size)
            self._filled = 0
            return False
        if count:
            self._filled += count
            self._heard_at = time.monotonic()
        return count > 0

    def _deliver(self, size: int) -> Capture:
        capture = Capture(self._frame[:size], self._layout, self._lost)
        part_line = self._frame[size : self._filled]
        self._frame = np.empty_like(self._frame)
        self._frame[: part_line.size] = part_line
        self._filled, self._lost = part_line.size, 0
        return capture
