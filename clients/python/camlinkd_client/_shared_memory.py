"""Frames that a service on this host lends in shared memory. docs/shared-memory.md has the protocol."""

import mmap
import os
import secrets
import socket
import struct
import sys
import weakref
from contextlib import suppress

import numpy as np

from camlinkd_client._buffers import Bytes

HEADER = "camlinkd-shared-memory"
IS_AVAILABLE = sys.platform in ("linux", "win32")
PREFIX = struct.Struct("<Q16sQQQ")
WANTS_ACK, IS_SHARED = 1, 2


class SharedMemory:
    """The service's segments, as one connection maps them. Raises `OSError` for one that it cannot have.

    A mapping stays for as long as this or an array refers to it.
    """

    def __init__(self) -> None:
        self.name = secrets.token_hex(16)
        self._id = b""
        self._segment: Bytes
        if sys.platform != "win32":
            self._mailbox = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            weakref.finalize(self, self._mailbox.close)
            self._mailbox.bind(f"\0camlinkd-reader-{self.name}")

    def view(self, segment_id: bytes, size: int, offset: int = 0, length: int = 0) -> Bytes:
        """Read-only."""
        if segment_id != self._id:
            self._segment, self._id = np.frombuffer(self._map(segment_id, size), np.uint8), segment_id
        return self._segment[offset : offset + length]

    def was_offered(self) -> bool:
        """Whether the service has sent a segment that is still to be mapped. Windows cannot tell."""
        if sys.platform != "win32":
            with suppress(OSError):
                return bool(self._mailbox.recv(1, socket.MSG_PEEK))
        return False

    if sys.platform == "win32":

        def _map(self, segment_id: bytes, size: int) -> mmap.mmap:
            import ctypes
            from ctypes import wintypes

            kernel = ctypes.WinDLL("kernel32", use_last_error=True)
            kernel.OpenFileMappingW.restype = wintypes.HANDLE
            for name in (f"Global\\camlinkd-{segment_id.hex()}", f"camlinkd-{segment_id.hex()}"):
                # Opened first, since mmap would make a new and empty one of a name that is gone.
                if handle := kernel.OpenFileMappingW(4, False, name):
                    try:
                        return mmap.mmap(-1, size, name, mmap.ACCESS_READ)
                    finally:
                        kernel.CloseHandle(wintypes.HANDLE(handle))
            raise ctypes.WinError(ctypes.get_last_error())

    else:

        def _map(self, segment_id: bytes, size: int) -> mmap.mmap:
            # The service sent it before it spoke of it. Anyone may write to the socket, but only the service knows ids.
            while True:
                label, descriptors, _, sender = socket.recv_fds(
                    self._mailbox, len(segment_id), 1, socket.MSG_CMSG_CLOEXEC
                )
                try:
                    if label == segment_id and descriptors:
                        with suppress(OSError, TypeError):
                            # From now on, nobody else can write to it.
                            self._mailbox.connect(sender)
                        return mmap.mmap(descriptors[0], size, access=mmap.ACCESS_READ)
                finally:
                    for descriptor in descriptors:
                        os.close(descriptor)
