"""The order in which programs open, write and close a file, from Linux's inotify."""

import ctypes
import errno
import os
import struct
import sys
from enum import IntEnum
from pathlib import Path

from camlinkd.errors import GrabberError

assert sys.platform == "linux"

_RECORD = struct.Struct("iIII")  # watch, mask, cookie, and the length of a name, which a file's own events lack
_libc = ctypes.CDLL(None, use_errno=True)


class Event(IntEnum):
    WROTE = 0x2
    """Comes when the call returns, which can be long after its first bytes were readable."""
    CLOSED = 0x8
    OPENED = 0x20
    OVERFLOWED = 0x4000


class Watch:
    """An inotify descriptor for one path."""

    def __init__(self, path: Path) -> None:
        self._descriptor: int = _libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        wanted = Event.WROTE | Event.CLOSED | Event.OPENED
        if self._descriptor >= 0 and _libc.inotify_add_watch(self._descriptor, os.fsencode(path), wanted) >= 0:
            return
        number = ctypes.get_errno()
        self.close()
        if number in (errno.EMFILE, errno.ENOSPC):
            raise GrabberError(
                f"The FIFO {path} cannot be watched for a change of writer. Raise the limit on open files, "
                "fs.inotify.max_user_instances or fs.inotify.max_user_watches."
            )
        raise OSError(number, os.strerror(number), str(path))

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> list[Event]:
        """All that has happened since the last call. Like events in a row come as one."""
        try:
            records = os.read(self._descriptor, _RECORD.size * 1024)
        except BlockingIOError:
            return []
        events = [event for _, mask, _, _ in _RECORD.iter_unpack(records) for event in Event if mask & event]
        return events + self.read() if len(records) == _RECORD.size * 1024 else events

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1
