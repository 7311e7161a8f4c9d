"""Writing to a WebSocket from a capture thread, so that a frame need not wait for the event loop."""

import asyncio
import socket
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

Parts = tuple[bytes, memoryview]


class DirectTransport:
    """Stands in for an unencrypted transport, and lets another thread write to its socket while it has nothing unsent.

    That write never waits. What the kernel does not take goes to the transport, ahead of any later write.
    """

    def __init__(self, transport: asyncio.Transport, on_backlog: Callable[[int], None]) -> None:
        """`on_backlog` is told the size of a message of which a part now waits in the transport."""
        self._transport, self._on_backlog = transport, on_backlog
        self._loop = asyncio.get_running_loop()
        # A descriptor of its own, since the transport's may be closed, and its number reused, at any moment.
        self._socket: socket.socket | None = transport.get_extra_info("socket").dup()
        self._socket.setblocking(False)
        self._lock = threading.RLock()
        self._rest: tuple[list[memoryview], int] | None = None
        # So that the protocol hears when the last byte has gone.
        transport.set_write_buffer_limits(0)
        self._is_empty = not transport.get_write_buffer_size()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def try_send(self, make: Callable[[], Parts]) -> bool:
        """From any thread. Returns False, and does not call `make`, if the socket is not free at once."""
        if not self._lock.acquire(blocking=False):
            return False
        try:
            if not (self._is_empty and self._socket):
                return False
            (head, payload), sent = make(), 0
            # If an error is more than a full buffer, the transport will find that out for itself.
            with suppress(OSError):
                if sys.platform != "win32":
                    sent = self._socket.sendmsg((head, payload))
            if sent < (size := len(head) + len(payload)):
                self._is_empty = False
                self._rest = [memoryview(head)[sent:], payload[max(sent - len(head), 0) :]], size
                self._loop.call_soon_threadsafe(self.writelines, ())
            return True
        finally:
            self._lock.release()

    def write(self, data: bytes) -> None:
        self.writelines((data,))

    def writelines(self, parts: Iterable[bytes | memoryview]) -> None:
        with self._lock:
            (rest, size), self._rest = self._rest or ([], 0), None
            if (unsent := [part for part in (*rest, *parts) if part]) and not self._transport.is_closing():
                self._transport.writelines(unsent)
            self.note_progress()
            if size and not self._is_empty:
                self._on_backlog(size)

    def note_progress(self) -> None:
        with self._lock:
            self._is_empty = not (self._rest or self._transport.get_write_buffer_size())

    def stop(self) -> None:
        """End direct writes. Call it before the closing frame, and when the connection is lost."""
        with self._lock:
            sock, self._socket = self._socket, None
        if sock:
            sock.close()
