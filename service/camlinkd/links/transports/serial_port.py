"""A serial port of this host, through pyserial."""

import asyncio
import errno
import os
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

import serial

from camlinkd.errors import CameraOffline
from camlinkd.links.transports.base import Listener, Transport
from camlinkd.links.transports.latency_timer import lower_latency_timer

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


if sys.platform == "win32":
    from camlinkd.links.transports.threaded_serial import ThreadedTransport

    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)

    class _Port(serial.Serial):
        """pyserial's port, which can also tell whether the driver took a rate."""

        def __init__(self, device: str) -> None:
            super().__init__(device, exclusive=True)

        async def connect(self, protocol: asyncio.Protocol) -> asyncio.Transport:
            return ThreadedTransport(self, protocol)

        def discard_output(self) -> None:
            """The transport does this itself, on a thread."""

        def fell_back(self) -> bool:
            return False

else:
    import termios

    import serial_asyncio

    _PORT_ERRORS = (OSError, ValueError, termios.error)
    _SPEED_CODES = {baud: getattr(termios, f"B{baud}", None) for baud in serial.Serial.BAUDRATES}

    class _Port(serial.Serial):
        """A port for pyserial-asyncio's transport, whose calls must neither wait nor fail on the event loop.

        pyserial reads through select(), which fails above descriptor 1023, and spins on a full output queue.
        """

        def __init__(self, device: str) -> None:
            super().__init__(device, exclusive=True, timeout=0, write_timeout=0)

        async def connect(self, protocol: asyncio.Protocol) -> asyncio.Transport:
            transport: asyncio.Transport
            transport, _ = await serial_asyncio.connection_for_serial(
                asyncio.get_running_loop(), lambda: protocol, self
            )
            return transport

        def flush(self) -> None:
            """The transport would wait for the line as it closes."""

        def __setattr__(self, name: str, value: object) -> None:
            # The transport sets these to what they are already, for which pyserial sets the whole port up again.
            if not (name in ("timeout", "write_timeout") and self.is_open and getattr(self, name) == value):
                super().__setattr__(name, value)

        def write(self, data: "ReadableBuffer", /) -> int:
            try:
                return os.write(self.fileno(), data)
            except BlockingIOError:
                raise
            except OSError:
                # The port has gone, which the next read reports.
                return memoryview(data).nbytes

        def read(self, size: int = 1) -> bytes:
            try:
                data = os.read(self.fileno(), size)
            except BlockingIOError:
                return b""
            except OSError as error:
                raise serial.SerialException(str(error)) from error
            if not data:
                raise serial.SerialException("end of file")
            return data

        def discard_output(self) -> None:
            """Bytes that are still queued would make the kernel's close wait for them."""
            with suppress(*_PORT_ERRORS):
                self.reset_output_buffer()

        def fell_back(self) -> bool:
            """A driver that cannot reach a rate takes another and reports success, which pyserial believes."""
            asked, (*_, actual, _) = _SPEED_CODES.get(self.baudrate), termios.tcgetattr(self.fileno())
            return asked not in (None, actual) and actual in _SPEED_CODES.values()


class SerialTransport(Transport, asyncio.Protocol):
    """A port that the event loop itself watches, as on Linux."""

    def __init__(self, listener: Listener, port: _Port) -> None:
        self._listener = listener
        self._port = port
        self._transport: asyncio.Transport
        self._closed = asyncio.Event()
        self._gone = f"The port {port.port} has gone. Check the adapter or the frame grabber's driver."

    def data_received(self, data: bytes) -> None:
        self._listener.received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed.set()
        self._listener.lost(self._gone)

    def write(self, data: bytes) -> None:
        self._transport.write(data)

    async def set_baud(self, baud: int) -> bool:
        try:
            return await asyncio.to_thread(self._try_baud, baud)
        except Exception as error:  # Of any kind, if the port was closed meanwhile.
            raise CameraOffline(self._gone) from error

    def _try_baud(self, baud: int) -> bool:
        before = self._port.baudrate
        with suppress(*_PORT_ERRORS):
            self._port.baudrate = baud
            if not self._port.fell_back():
                return True
        # pyserial raises the same for a refusal and for a port that has gone, but only the latter fails here too.
        self._port.baudrate = before
        # On a port that is closed already, it takes any rate without a word.
        if not self._port.is_open:
            raise serial.PortNotOpenError
        return False

    async def close(self) -> None:
        if not self._transport.is_closing():
            self._port.discard_output()
            self._transport.abort()
        await self._closed.wait()


async def open_serial(device: str, listener: Listener) -> Transport:
    opening = asyncio.get_running_loop().run_in_executor(None, _open, device)
    try:
        port, slow_warning = await asyncio.shield(opening)
    except asyncio.CancelledError:
        opening.add_done_callback(lambda done: None if done.exception() else done.result()[0].close())
        raise
    except _PORT_ERRORS as error:
        raise CameraOffline(_why_not(device, error)) from error
    pipe = SerialTransport(listener, port)
    pipe.slow_warning = slow_warning
    pipe._transport = await port.connect(pipe)
    return pipe


def _open(device: str) -> tuple[_Port, str | None]:
    port = _Port(device)
    return port, lower_latency_timer(port)


def _why_not(device: str, error: Exception) -> str:
    # On Windows, pyserial keeps the cause only in its message, and "access denied" there means "in use".
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return (
            f"There is no port {device}. Check the name in `link`, and that the adapter and its driver are installed."
        )
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:
        return f"The port {device} is in use. Close the other program that has it open."
    if code in (errno.EACCES, errno.EPERM):
        return f"No permission to open {device}. Add the service's user to the port's group (usually dialout)."
    return f"{device} cannot be used as a serial port ({text}). Check the name in `link`."
