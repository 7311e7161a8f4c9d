"""Lending frames in shared memory to a client on this host. docs/shared-memory.md has the protocol."""

import mmap
import os
import re
import socket
import struct
import sys
from collections import deque
from contextlib import suppress
from typing import Self

from camlinkd.acquisition.frame import Frame, Message
from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.imaging.geometry import Pixels
from camlinkd.shared_memory import Segment, slot_of

_PREFIX = struct.Struct("<Q16sQQQ")
"""Flags, the segment's id and size, and the frame's offset and length in it."""
_WANTS_ACK, _IS_SHARED = 1, 2
_BATCH_BYTES, _BATCH_FRAMES = 16 << 20, 4
"""An ack costs the service more than a notice does, so one stands for several frames, up to these limits."""
BATCHES_IN_FLIGHT = 2
_MOST_LENT = 32
_NAME = re.compile("[0-9a-f]{32}")


class LocalReader:
    """One client that maps a stream's segments, and the frames that it has not yet given back.

    A frame's slot is not used again while it is lent, so the client never sees it change. `wrap` is called by one
    thread at a time, and the rest on the event loop.
    """

    def __init__(self, memory: FrameMemory, mailbox: socket.socket | None, *, ack_each: bool) -> None:
        self._memory, self._mailbox, self._ack_each = memory, mailbox, ack_each
        probe = Segment(1, mmap.PAGESIZE)
        self._send(probe)
        self.probe_id = probe.id.hex()
        """Of a small segment, by which the client finds out whether it has access."""
        self._current: Segment | None = probe
        self._batch: list[Pixels] = []
        self._batch_frames = 0
        self._batches: deque[list[Pixels]] = deque()

    @classmethod
    def connect(cls, name: str, memory: FrameMemory, *, ack_each: bool) -> Self | None:
        """None unless the client that gave this name can be on this host."""
        if sys.platform == "win32":
            with suppress(OSError):
                return cls(memory, None, ack_each=ack_each)
        elif sys.platform == "linux" and _NAME.fullmatch(name):
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as mailbox:
                # An address of its own lets the client refuse datagrams from anyone else.
                mailbox.bind("")
                mailbox.connect(f"\0camlinkd-reader-{name}")
                reader = cls(memory, mailbox, ack_each=ack_each)
                reader._mailbox = mailbox.dup()
                return reader
        return None

    def can_lend(self, frame: Frame) -> bool:
        """A lent frame cannot be dropped. Past these limits frames go through the socket, which a slow client fills."""
        has_room = len(self._batches) < _MOST_LENT and self._memory.lent + frame.nbytes <= self._memory.limit // 2
        return has_room and frame.slot is not None

    def wrap(self, frame: Frame, message: Message) -> tuple[Message, bool]:
        """The message for this client, with no payload if the frame can be lent, and whether it asks for an ack."""
        header, payload = message
        slot = frame.slot if message is frame.whole() and self.can_lend(frame) else None
        self._batch_frames += 1
        size = frame.nbytes * (self._batch_frames + 1)
        wants_ack = self._ack_each or self._batch_frames >= _BATCH_FRAMES or size > _BATCH_BYTES
        if slot and self._introduce(slot.segment):
            self._batch.append(frame.pixels)
            self._memory.lend(frame.nbytes)
            place = slot.segment.id, slot.segment.size, slot.offset, frame.nbytes
            prefix, payload = _PREFIX.pack(_IS_SHARED | wants_ack, *place), memoryview(b"")
        else:
            prefix = _PREFIX.pack(wants_ack, b"", 0, 0, 0)
        if wants_ack:
            self._batches.append(self._batch)
            self._batch, self._batch_frames = [], 0
        return (prefix + header, payload), wants_ack

    def acknowledged(self) -> None:
        if self._batches:
            self._memory.lend(-sum(pixels.nbytes for pixels in self._batches.popleft()))

    def close(self) -> None:
        """The client keeps its mapping. So no later frame may go there, and none that it still has may change."""
        if self._current:
            self._current.retired = True
        self._batches.append(self._batch)
        while self._batches:
            for slot in filter(None, map(slot_of, self._batches[0])):
                slot.abandoned = True
            self.acknowledged()
        self._current, self._batch = None, []
        if self._mailbox:
            self._mailbox.close()

    def _introduce(self, segment: Segment) -> bool:
        """Returns whether the client has this segment, or has now been sent it."""
        if segment is not self._current:
            try:
                self._send(segment)
            except OSError:
                return False
            if self._current:
                # The client may keep its mapping of that one too.
                self._current.retired = True
            self._current = segment
        return True

    def _send(self, segment: Segment) -> None:
        if sys.platform != "win32" and self._mailbox:
            read_only = os.open(f"/proc/self/fd/{segment.descriptor}", os.O_RDONLY | os.O_CLOEXEC)
            try:
                socket.send_fds(self._mailbox, [segment.id], [read_only])
            finally:
                os.close(read_only)
