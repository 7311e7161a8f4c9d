"""The slots of shared memory that a producer's process fills, and how it comes by them."""

import mmap
import os
import socket
import sys
from contextlib import suppress

import numpy as np

from camlinkd.grabbers.gentl.messages import NewRing
from camlinkd.imaging.geometry import Geometry, Pixels
from camlinkd.shared_memory import Segment


class Ring:
    """A `Segment` of the service, as the producer's process sees it. It writes only to slots that it is given."""

    def __init__(self, name: str, memory: mmap.mmap, slots: int) -> None:
        self.name = name
        self._memory = memory
        self._slot_bytes = len(memory) // slots

    def lines(self, slot: int, geometry: Geometry) -> Pixels:
        """The slot as a frame's rows of counts, to be written."""
        data = np.frombuffer(self._memory, np.uint8, geometry.frame_bytes("pixels"), slot * self._slot_bytes)
        rows = data.reshape(geometry.height, -1)
        return rows if geometry.bits == 8 else rows.view("<u2")


class Courier:
    """Gets segments to the producer's process: by name on Windows, elsewhere as descriptors through a socket."""

    def __init__(self, end: socket.socket | None) -> None:
        self._end = end
        self._arrived: dict[str, int] = {}

    def send(self, segment: Segment) -> None:
        if sys.platform != "win32" and self._end:
            # The death of the other process is reported by the call that follows.
            with suppress(ConnectionError):
                socket.send_fds(self._end, [segment.name.encode()], [segment.descriptor])

    def collect(self, ring: NewRing) -> Ring:
        if sys.platform == "win32":
            return Ring(ring.name, mmap.mmap(-1, ring.size, ring.name), ring.slots)
        assert self._end
        # Cameras that start together may send their rings in one order and their calls in another.
        while ring.name not in self._arrived:
            label, (descriptor,), _, _ = socket.recv_fds(self._end, len(ring.name), 1)
            self._arrived[label.decode()] = descriptor
        descriptor = self._arrived.pop(ring.name)
        try:
            return Ring(ring.name, mmap.mmap(descriptor, ring.size), ring.slots)
        finally:
            os.close(descriptor)
