"""Frames from a regular file, over and over."""

import io
import os
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from camlinkd.clock import wall_ns
from camlinkd.errors import GrabberError
from camlinkd.grabbers.base import Capture
from camlinkd.imaging.geometry import Geometry, Layout

_CHECK_FOR_CHANGE_SECONDS = 0.1
_KEPT_BYTES = 128 << 20
"""A file up to this size is read once, and then repeats from memory with no copy."""
_SMALLEST_KEPT_FRAME = 4096
BUFFER_SECONDS = 0.25


class Pacer:
    """Stands for a camera that never waits, behind a grabber that holds `BUFFER_SECONDS` of its frames."""

    def __init__(self, rate: float, now: float) -> None:
        self.rate = rate
        self._began = now
        self._passed = 0

    @property
    def next_due(self) -> float:
        """Counted from the beginning, so that a late frame does not delay the rest."""
        return self._began + (self._passed + 1) / self.rate

    @property
    def last_due(self) -> float:
        """Of the frame that was taken last."""
        return self._began + self._passed / self.rate

    def take(self, now: float) -> int:
        """Take the oldest frame still held, and say how many before it were lost."""
        waiting = int((now - self._began) * self.rate) - self._passed
        lost = max(0, waiting - max(1, int(BUFFER_SECONDS * self.rate)))
        self._passed += lost + 1
        return lost


class FileFrames:
    """It reads and does not map the file: touching a mapping of a truncated file kills the process."""

    _geometry: Geometry
    _file: io.FileIO
    _opened_as: os.stat_result

    def __init__(self, path: Path, layout: Layout, *, pace: bool) -> None:
        self._path = path
        self._layout: Layout = layout
        self._pace = pace
        self._pacer: Pacer | None = None
        self._is_open = False
        self._frame_bytes = 0
        self._offset = 0
        self._next_check = 0.0
        self._kept: dict[int, NDArray[np.uint8]] = {}

    def start(self, geometry: Geometry) -> None:
        self._geometry, self._frame_bytes = geometry, geometry.frame_bytes(self._layout)
        self._pacer = None
        self._open()

    def grab(self, timeout: float, frame_rate: float | None) -> Capture | None:
        lost = self._wait_until_due(timeout, frame_rate) if self._pace else 0
        if lost is None:
            return None
        if self._has_changed():
            self._open()
        waited = max(time.perf_counter() - self._pacer.last_due, 0) if self._pacer else 0
        timestamp_ns = wall_ns() - int(waited * 1e9)
        return Capture(self._read(skip=lost), self._layout, lost, timestamp_ns)

    def stop(self) -> None:
        if self._is_open:
            self._is_open = False
            self._kept.clear()
            self._file.close()

    def close(self) -> None:
        self.stop()

    def _wait_until_due(self, timeout: float, rate: float | None) -> int | None:
        """How many frames were lost before the next, or None if it is not due in time."""
        now = time.perf_counter()
        if not rate:
            self._pacer = None
        elif self._pacer is None or self._pacer.rate != rate:
            self._pacer = Pacer(rate, now)
        if self._pacer is None or self._pacer.next_due > now + timeout:
            time.sleep(timeout)
            return None
        if self._pacer.next_due > now:
            time.sleep(self._pacer.next_due - now)
        return self._pacer.take(time.perf_counter())

    def _open(self) -> None:
        self.stop()
        if self._path.exists() and not self._path.is_file():  # opening a FIFO here would wait for its writer
            raise GrabberError(f"The frame source {self._path} is no longer a regular file. It will be opened anew.")
        self._file, self._is_open, self._offset = io.FileIO(self._path), True, 0
        self._opened_as = os.fstat(self._file.fileno())
        size, geometry = self._opened_as.st_size, self._geometry
        if size == 0 or size % self._frame_bytes:
            self.stop()
            raise GrabberError(
                f"{self._path} holds {size} bytes, which is not a whole number of frames: one of {geometry.width} × "
                f"{geometry.height} {geometry.pixel_format} in the '{self._layout}' layout has {self._frame_bytes} "
                "bytes. Set the camera to the size and format of the recording, or correct 'layout'."
            )

    def _has_changed(self) -> bool:
        if not self._is_open:
            return True
        now = time.monotonic()
        if now < self._next_check:
            return False
        self._next_check = now + _CHECK_FOR_CHANGE_SECONDS
        present = self._path.stat()
        was = self._opened_as
        return not os.path.samestat(present, was) or (present.st_size, present.st_mtime_ns) != (
            was.st_size,
            was.st_mtime_ns,
        )

    def _read(self, skip: int) -> NDArray[np.uint8]:
        self._offset = (self._offset + skip * self._frame_bytes) % self._opened_as.st_size
        if (frame := self._kept.get(self._offset)) is None:
            frame = np.empty(self._frame_bytes, np.uint8)
            self._file.seek(self._offset)
            if self._file.readinto(frame.data) != frame.size:
                self._open()  # it was cut short since the last check
                if self._file.readinto(frame.data) != frame.size:
                    self.stop()
                    raise GrabberError(f"{self._path} keeps shrinking. Write a new file and rename it into place.")
            if self._opened_as.st_size <= _KEPT_BYTES and frame.size >= _SMALLEST_KEPT_FRAME:
                self._kept[self._offset] = frame
        self._offset += frame.size
        return frame
