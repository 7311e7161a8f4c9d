"""Frame slots in shared memory. No file system names it, so it goes with its last user, however that one ends."""

import mmap
import os
import socket
import sys
import tempfile
import uuid
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from camlinkd.imaging.geometry import Geometry, Pixels


class Ring:
    """The producer's process writes a frame into a slot, and the service's capture thread reads it."""

    def __init__(self, name: str, memory: mmap.mmap, slots: int) -> None:
        self.name = name
        self.slots = slots
        self._memory = memory
        self._slot_bytes = len(memory) // slots

    def lines(self, slot: int, geometry: Geometry) -> Pixels:
        """The slot as a frame's rows of counts, to be written."""
        rows = self._view(slot, geometry.frame_bytes("pixels")).reshape(geometry.height, -1)
        return rows if geometry.bits == 8 else rows.view("<u2")

    def read(self, slot: int, size: int) -> NDArray[np.uint8]:
        return self._view(slot, size).copy()

    def close(self) -> None:
        # A traceback may still hold a view; then the memory goes when that does.
        with suppress(BufferError):
            self._memory.close()

    def _view(self, slot: int, size: int) -> NDArray[np.uint8]:
        return np.frombuffer(self._memory, np.uint8, size, slot * self._slot_bytes)


class Courier:
    """Gets rings to the other process: by name on Windows, elsewhere as descriptors through a socket."""

    def __init__(self, end: socket.socket | None) -> None:
        self._end = end
        self._arrived: dict[str, int] = {}

    def create(self, slots: int, slot_bytes: int) -> Ring:
        name, size = f"camlinkd-{uuid.uuid4().hex}", slots * slot_bytes
        if sys.platform == "win32":
            return Ring(name, mmap.mmap(-1, size, name), slots)
        assert self._end
        descriptor = _nameless_file(name)
        try:
            os.ftruncate(descriptor, size)
            memory = mmap.mmap(descriptor, size)
            # The death of the other process is reported by the call that follows.
            with suppress(ConnectionError):
                socket.send_fds(self._end, [name.encode()], [descriptor])
        finally:
            os.close(descriptor)
        return Ring(name, memory, slots)

    def collect(self, name: str, slots: int, slot_bytes: int) -> Ring:
        if sys.platform == "win32":
            return Ring(name, mmap.mmap(-1, slots * slot_bytes, name), slots)
        assert self._end
        # Cameras that start together may send their rings in one order and their calls in another.
        while name not in self._arrived:
            label, (descriptor,), _, _ = socket.recv_fds(self._end, len(name), 1)
            self._arrived[label.decode()] = descriptor
        descriptor = self._arrived.pop(name)
        try:
            return Ring(name, mmap.mmap(descriptor, slots * slot_bytes), slots)
        finally:
            os.close(descriptor)


def _nameless_file(label: str) -> int:
    if sys.platform == "linux" and hasattr(os, "memfd_create"):
        # Unlike /dev/shm, this is not held to 64 MB in a container.
        return os.memfd_create(label)
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
