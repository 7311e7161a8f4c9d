"""A serial port that two threads serve, for Windows.

There pyserial-asyncio polls a port with a timer, so that every reply waits for the system's 15.6 ms tick. A thread
that is blocked in a read is woken by the data itself.
"""

import asyncio
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import serial

_AGAIN_SECONDS = 0.01


class ThreadedTransport(asyncio.Transport):
    """Owns an open port that has no timeouts.

    The threads are daemons, so that a driver which hangs in a call cannot hold up the exit.
    """

    def __init__(self, port: serial.Serial, protocol: asyncio.Protocol, close_seconds: float = 1) -> None:
        super().__init__()
        self._port = port
        self._protocol = protocol
        self._close_seconds = close_seconds
        self._loop = asyncio.get_running_loop()
        self._writes: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._closing = False
        self._ended = False
        self._give_up: asyncio.TimerHandle | None = None
        self._reader = self._start("reader", self._read_all)
        self._writer = self._start("writer", self._write_all)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not self._closing:
            self._writes.put(bytes(data))

    def is_closing(self) -> bool:
        return self._closing

    def abort(self) -> None:
        if not self._closing:
            self._closing = True
            self._writes.put(None)
            self._give_up = self._loop.call_later(self._close_seconds, self._end)
            self._start("closer", self._close_port)

    def _start(self, role: str, work: Callable[[], None]) -> threading.Thread:
        thread = threading.Thread(target=work, name=f"{self._port.port} {role}", daemon=True)
        thread.start()
        return thread

    def _deliver(self, data: bytes) -> None:
        if not self._closing:
            self._protocol.data_received(data)

    def _end(self) -> None:
        if not self._ended:
            self._ended = True
            if self._give_up:
                self._give_up.cancel()
            self._protocol.connection_lost(None)

    # The rest runs on the port's threads.

    def _read_all(self) -> None:
        with suppress(OSError):
            while not self._closing:
                if data := self._port.read(1):
                    self._tell(self._deliver, data + self._port.read(self._port.in_waiting))
                elif not self._closing:
                    # The driver has cancelled the read. One that always does so must not cost a core.
                    time.sleep(_AGAIN_SECONDS)
        self._tell(self.abort)

    def _write_all(self) -> None:
        with suppress(OSError):
            # A write that waited behind a stuck one has been given up, and must not reach the camera now.
            while (data := self._writes.get()) is not None and not self._closing:
                self._port.write(data)
        self._tell(self.abort)

    def _close_port(self) -> None:
        # The handle must outlast every call that uses it. A cancellation that comes just before its call is lost.
        for thread, cancel in ((self._writer, self._port.cancel_write), (self._reader, self._port.cancel_read)):
            while thread.is_alive():
                cancel()
                thread.join(_AGAIN_SECONDS)
        with suppress(Exception):  # Of any kind, if the port has gone.
            # Bytes that are still queued would make the driver's close wait for them.
            self._port.reset_output_buffer()
        with suppress(OSError):
            self._port.close()
        self._tell(self._end)

    def _tell(self, callback: Callable[..., object], *arguments: object) -> None:
        with suppress(RuntimeError):  # The loop may have closed while a call hung.
            self._loop.call_soon_threadsafe(callback, *arguments)
