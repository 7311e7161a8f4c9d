"""Bytes from a FIFO. A writer whose place in the frame is in doubt gets a broken pipe, and must begin again."""

# ruff: noqa: E402 (the platform check comes before the imports that need it)

import logging
import os
import stat
import sys
import time
from pathlib import Path

assert sys.platform == "linux"

from camlinkd.errors import GrabberError
from camlinkd.grabbers.raw.inotify import Watch
from camlinkd.grabbers.raw.pipe import FifoReader, LostCount
from camlinkd.grabbers.raw.stream import EndOfStream

QUIET_SECONDS = 0.1
"""A writer that is silent for so long has paused."""
DRAIN_SECONDS = 0.3
RETRY_SECONDS = 0.05

_log = logging.getLogger(__name__)


class FifoStream:
    """The byte source of a `StreamFrames`, which opens the FIFO anew whenever it has lost its place."""

    _watched: os.stat_result

    def __init__(self, path: Path) -> None:
        self._path = path
        self._watch: Watch | None = None
        self._pipe: FifoReader | None = None
        self._unit = 1
        self._retry_at = 0.0
        self._has_warned = False

    def start(self, unit: int) -> None:
        self._unit = unit
        if self._pipe is None:
            self._open()
        elif _drain(self._pipe):
            self._pipe.unit = unit
        else:
            self._hang_up("did not pause between frames when the grabber started again")

    def read_into(self, buffer: memoryview, timeout: float) -> int:
        if self._pipe is None:
            wait = max(0.0, self._retry_at - time.monotonic())
            time.sleep(min(wait, timeout))
            if wait <= timeout:
                self._open()
            return 0
        try:
            if count := self._pipe.read_into(buffer):
                return count
            self._pipe.wait(timeout)
            if count := self._pipe.read_into(buffer):
                return count
        except LostCount:
            self._hang_up("came too close behind another for their bytes to be told apart")
            raise
        if self._is_replaced():
            self.close()
            raise EndOfStream
        return 0

    def stop(self) -> None:
        """The pipe stays open, so that a writer between frames is not disturbed."""

    def close(self) -> None:
        if self._pipe:
            self._pipe.close()
        if self._watch:
            self._watch.close()
        self._pipe = self._watch = None

    def _is_replaced(self) -> bool:
        """A writer that restarts may delete the FIFO and make another."""
        return not os.path.samestat(self._path.stat(), self._watched)

    def _open(self) -> None:
        self._retry_at = time.monotonic() + RETRY_SECONDS
        if self._watch is None or self._is_replaced():
            self.close()
            self._watched = self._path.stat()
            if not stat.S_ISFIFO(self._watched.st_mode):
                raise GrabberError(f"The frame source {self._path} is no longer a FIFO. Make it again with mkfifo.")
            self._watch = Watch(self._path)
        self._pipe = FifoReader.open(self._path, self._watch)
        if self._pipe:
            self._pipe.unit = self._unit
        else:
            self._warn("is left from an earlier stream")

    def _hang_up(self, reason: str) -> None:
        if self._pipe:
            self._pipe.close()
        self._pipe = None
        self._retry_at = time.monotonic() + RETRY_SECONDS
        self._warn(reason)

    def _warn(self, reason: str) -> None:
        level = logging.DEBUG if self._has_warned else logging.WARNING
        _log.log(level, "The writer of %s %s. It must close the FIFO and open it again.", self._path, reason)
        self._has_warned = True


def _drain(pipe: FifoReader) -> bool:
    """Throw away what the writer sends, and say whether it came to rest between frames."""
    scrap = memoryview(bytearray(1024 * 1024))
    heard_at = began = time.monotonic()
    # By when it was last heard, so that a wait of ours that overruns is not held against the writer.
    while heard_at + QUIET_SECONDS < began + DRAIN_SECONDS:
        now = time.monotonic()
        try:
            if pipe.read_into(scrap):
                heard_at = time.monotonic()
            elif now >= heard_at + QUIET_SECONDS or (pipe.is_deserted and pipe.is_between_frames):
                return pipe.is_between_frames
            else:
                pipe.wait(heard_at + QUIET_SECONDS - now)
        except LostCount:
            return False
        except EndOfStream:
            heard_at = time.monotonic()
    return False
