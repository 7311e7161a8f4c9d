"""The reading end of a FIFO, which tells one writer's bytes from the next one's.

A FIFO shows the end of a stream only while it is empty and has no writer, so a writer that follows another at once
would go unnoticed. Hence bytes are first counted, then inotify is asked whether the writer has changed, and only
bytes known to be the present writer's are read.
"""

# ruff: noqa: E402 (the platform check comes before the imports that need it)

import fcntl
import mmap
import os
import select
import sys
import termios
from collections import deque
from pathlib import Path

assert sys.platform == "linux"

from camlinkd.errors import GrabberError
from camlinkd.grabbers.raw.inotify import Event, Watch
from camlinkd.grabbers.raw.stream import EndOfStream

# Largest first. A new pipe has none of these sizes and lasts as long as anyone holds it, so they also mark a used one.
_SIZES = tuple(pages * mmap.PAGESIZE for pages in (256, 64, 32, 8))


class LostCount(EndOfStream):
    """The bytes of two writers lie in the pipe, and nothing says where they meet."""


class FifoReader:
    """One opening of a FIFO, for a `FifoStream`."""

    def __init__(self, descriptor: int, watch: Watch) -> None:
        self.unit = 1
        """The writer is between frames after each so many bytes."""
        self._descriptor = descriptor
        self._watch = watch
        self._events: deque[Event] = deque()
        self._position = 0  # within the unit
        self._counted = 0  # unread bytes that are known to be the present writer's
        self._wrote_since_count = False
        self._end: EndOfStream | None = None  # what follows the counted bytes

    @classmethod
    def open(cls, path: Path, watch: Watch) -> "FifoReader | None":
        """None while a writer from before still holds the FIFO, since its place in the frame is unknown."""
        watch.read()
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            if fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ) not in _SIZES:
                _enlarge(descriptor, path)
                return cls(descriptor, watch)
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)
        return None

    @property
    def is_between_frames(self) -> bool:
        return not (self._position or self._counted or self._wrote_since_count)

    @property
    def is_deserted(self) -> bool:
        """Empty, and left by its last writer."""
        return _poll([self._descriptor], 0).get(self._descriptor) == select.POLLHUP

    def read_into(self, buffer: memoryview) -> int:
        """Never waits. Raises `EndOfStream` between writers; after `LostCount` the pipe is of no more use."""
        if not self._counted and not self._end:
            self._count()
        if self._counted:
            count = self._read(buffer[: self._counted])
            self._counted = self._counted - count if count else 0
            self._position = (self._position + count) % self.unit
            return count
        if self._end:
            end, self._end, self._position = self._end, None, 0
            raise end
        return 0

    def wait(self, timeout: float) -> None:
        """Until there may be something to read."""
        watch = self._watch.fileno()
        if _poll([self._descriptor, watch], timeout) == {self._descriptor: select.POLLHUP}:
            _poll([watch], timeout)  # a deserted pipe is always ready

    def close(self) -> None:
        os.close(self._descriptor)

    def _read(self, buffer: memoryview) -> int:
        try:
            return os.readv(self._descriptor, [buffer])
        except BlockingIOError:
            raise LostCount(len(buffer)) from None  # another reader took them

    def _count(self) -> None:
        for _ in range(2):  # a second count takes in a write that the first may have missed
            waiting, wrote = self._bytes_waiting(), False
            while self._events:
                event = self._events.popleft()
                if event is Event.WROTE:
                    wrote = self._wrote_since_count = True
                elif event is Event.CLOSED:
                    self._count_last_bytes()
                    return
                elif event is Event.OVERFLOWED or not self.is_between_frames:  # a second writer has joined
                    self._end = LostCount(self._bytes_waiting() - self._counted)
                    return
            self._counted, self._wrote_since_count = waiting, wrote
            if not wrote:
                return

    def _count_last_bytes(self) -> None:
        waiting = self._bytes_waiting()
        self._end = EndOfStream()
        if not self._events:  # nobody has followed
            self._counted = waiting
        elif self._wrote_since_count and waiting > self._counted:
            self._end = LostCount(waiting - self._counted)
        self._wrote_since_count = False

    def _bytes_waiting(self) -> int:
        """The bytes in the pipe. Events are fetched second, so that they tell of every writer of those bytes."""
        waiting = int.from_bytes(fcntl.ioctl(self._descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)
        self._events += self._watch.read()
        return waiting


def _enlarge(descriptor: int, path: Path) -> None:
    for size in _SIZES:
        try:
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, size)
        except OSError:
            continue
        return
    raise GrabberError(f"The FIFO {path} cannot be given a larger buffer. Raise fs.pipe-user-pages-soft.")


def _poll(descriptors: list[int], timeout: float) -> dict[int, int]:
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    return dict(poller.poll(timeout * 1000))
