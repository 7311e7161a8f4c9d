"""Frames in memory that other processes can map: a GenTL producer's process writes there, and local clients read.

No file system names a segment, so it goes with its last user, however that one ends.
"""

import mmap
import os
import secrets
import sys
import tempfile
import time
import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SEGMENT_BYTES = (128 if sys.platform == "win32" else 512) << 20
"""Only the pages in use take memory, but Windows counts a whole segment against its page file."""
_FEWEST_SLOTS, _MOST_SLOTS = 6, 4096
_WARM_SLOTS, _WARM_SECONDS = 16, 2
"""Fresh pages cost a fault each, so this many free slots keep theirs for this long."""


class Segment:
    """One piece of shared memory, cut into slots of one size. One thread takes slots, and any may free them."""

    def __init__(self, slots: int, slot_bytes: int) -> None:
        self.id = secrets.token_bytes(16)
        self.slots, self.slot_bytes = slots, -(-slot_bytes // mmap.PAGESIZE) * mmap.PAGESIZE
        self.size = slots * self.slot_bytes
        self.retired = False
        """Set once it is full, or a client that has mapped it has left. It then gets no more frames."""
        self.name = f"camlinkd-{self.id.hex()}"
        if sys.platform == "win32":
            try:
                # A service's clients are in other sessions. Only a service or an administrator may do this.
                self._memory, self.name = mmap.mmap(-1, self.size, f"Global\\{self.name}"), f"Global\\{self.name}"
            except PermissionError:
                self._memory = mmap.mmap(-1, self.size, self.name)
        else:
            self.descriptor = _nameless_file(self.size)
            weakref.finalize(self, os.close, self.descriptor)
            self._memory = mmap.mmap(self.descriptor, self.size)
        self.address = np.frombuffer(self._memory, np.uint8).__array_interface__["data"][0]
        self._cold = list(reversed(range(slots)))
        self._warm: deque[tuple[int, float]] = deque()

    def take(self) -> "Slot | None":
        """The slot that was freed last, whose pages may be in the processor's cache. None once it is retired."""
        warm = self._warm
        while len(warm) > 1 and time.monotonic() - warm[0][1] > _WARM_SECONDS:
            self._cool(warm.popleft()[0])
        if not (warm or self._cold):
            self.retired = True
        return None if self.retired else Slot(self, warm.pop()[0] if warm else self._cold.pop())

    def free(self, index: int) -> None:
        # The limit is kept here, since a camera that has stopped takes no slot, and its frames are still freed.
        if self.retired or len(self._warm) >= _WARM_SLOTS:
            self._cool(index)
        else:
            self._warm.append((index, time.monotonic()))

    def retire(self) -> None:
        """On the thread that takes slots. The pages of free slots go back to the system, now and from now on."""
        self.retired = True
        while self._warm:
            self._cool(self._warm.pop()[0])

    def _cool(self, index: int) -> None:
        if sys.platform == "linux":
            self._memory.madvise(mmap.MADV_REMOVE, index * self.slot_bytes, self.slot_bytes)
        self._cold.append(index)


class Slot:
    """Room for one frame. It is free again when no array refers to it."""

    def __init__(self, segment: Segment, index: int) -> None:
        self.segment, self.index = segment, index
        self.offset = index * segment.slot_bytes
        self.abandoned = False
        """Set if a client left while it had this frame. It may still be reading, so the slot is left as it is."""
        self.__array_interface__: dict[str, Any] = {}

    def array(self, size: int) -> NDArray[np.uint8]:
        """Its first `size` bytes."""
        address = self.segment.address + self.offset
        self.__array_interface__ = {"version": 3, "shape": (size,), "typestr": "|u1", "data": (address, False)}
        return np.asarray(self)

    def __del__(self) -> None:
        if not self.abandoned:
            self.segment.free(self.index)


class SlotPool:
    """Slots for the frames of one geometry. When its segment is retired, it makes another."""

    def __init__(self, frame_bytes: int, more_slots: int = 0) -> None:
        self._segment: Segment | None = None
        self._shape = min(max(_SEGMENT_BYTES // frame_bytes, _FEWEST_SLOTS), _MOST_SLOTS) + more_slots, frame_bytes

    def take(self) -> Slot:
        """Raises `OSError` if no segment can be made."""
        while not (self._segment and (slot := self._segment.take())):
            if self._segment:
                self._segment.retire()
            self._segment = Segment(*self._shape)
        return slot

    def __del__(self) -> None:
        # One frame, or one stalled client, can keep the segment for long after.
        if self._segment:
            self._segment.retire()


def slot_of(array: NDArray[Any]) -> Slot | None:
    """The slot that holds a frame's pixels, if one does."""
    base = array.base
    while isinstance(base, np.ndarray):
        base = base.base
    return base if isinstance(base, Slot) else None


if sys.platform != "win32":
    import fcntl

    def _nameless_file(size: int) -> int:
        if sys.platform == "linux" and hasattr(os, "memfd_create"):
            # Unlike /dev/shm, this is not held to 64 MB in a container.
            descriptor = os.memfd_create("camlinkd-frames", os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING)
            os.ftruncate(descriptor, size)
            # A client can then neither open it again for writing, nor cut it short under the service.
            os.fchmod(descriptor, 0o400)
            fcntl.fcntl(descriptor, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW | fcntl.F_SEAL_SEAL)
            return descriptor
        with tempfile.TemporaryFile() as file:
            file.truncate(size)
            return os.dup(file.fileno())
