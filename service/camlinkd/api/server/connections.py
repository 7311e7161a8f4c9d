"""uvicorn's two protocols, with the limits and deadlines that they lack. They extend its internal classes."""

import asyncio
import struct
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, cast

import httptools
from uvicorn import Config
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.utils import ClientDisconnected
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame

from camlinkd.api.frame_socket import PARTS
from camlinkd.api.sending import ABORT, PIECE_BYTES, memory_of
from camlinkd.api.server.direct import DirectTransport, Parts
from camlinkd.timeouts import Timeouts

_SHUTDOWN_CHECK_SECONDS = 0.5
HEAD_BYTES = 64 << 10
_LONG_HEAD = f"A request's address and headers can be {HEAD_BYTES >> 10} KiB at most."
_STALL_CHECKS = 10
UNREAD_PONGS = 1000
_FINAL, _BINARY = 0x80, 0x02


class TimedConfig(Config):
    """uvicorn's configuration, which is all that it hands to a new connection, with the service's `timeouts`."""

    def __init__(self, app: Any, timeouts: Timeouts, **options: Any) -> None:
        super().__init__(app, **options)
        self.timeouts = timeouts


class _CutsStalled(asyncio.Protocol):
    """Cuts a client that has stopped reading, on which uvicorn would wait for ever. A slow one is left alone."""

    config: Config
    loop: asyncio.AbstractEventLoop
    transport: asyncio.Transport
    _stall_timer: asyncio.TimerHandle | None = None

    @property
    def _timeouts(self) -> Timeouts:
        return cast(TimedConfig, self.config).timeouts

    def pause_writing(self) -> None:
        super().pause_writing()
        self._check_progress(sys.maxsize, 0)

    def resume_writing(self) -> None:
        super().resume_writing()
        _cancel(self._stall_timer)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        _cancel(self._stall_timer)

    def _check_progress(self, unsent_before: int, idle_checks: int) -> None:
        unsent = self.transport.get_write_buffer_size()
        idle_checks = 0 if unsent < unsent_before else idle_checks + 1
        if idle_checks == _STALL_CHECKS - 1:
            self.transport.abort()
        else:
            pause = self._timeouts.stalled_client / _STALL_CHECKS
            self._stall_timer = self.loop.call_later(pause, self._check_progress, unsent, idle_checks)


class _IgnoresOtherUpgrades(HttpToolsProtocol):
    """Parses a request again without its offer of an upgrade, unless that is to a WebSocket. httptools would drop its
    body. Java's client and `curl --http2` offer HTTP/2 in this way."""

    _head_to_reparse: bytes | None = None
    _body_at = 0

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        while head := self._head_to_reparse:
            self._head_to_reparse, data = None, head + data[self._body_at :]
            self.parser = httptools.HttpRequestParser(self)
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
            super().data_received(data)

    def on_headers_complete(self) -> None:
        if self.parser.should_upgrade() and dict(self.headers).get(b"upgrade", b"websocket").lower() != b"websocket":
            start = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
            fields = (b"%b: %b" % field for field in self.headers if field[0] != b"upgrade")
            self._head_to_reparse = b"\r\n".join((start, *fields, b"\r\n"))
        else:
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self._head_to_reparse:
            super().on_message_complete()

    def _unsupported_upgrade_warning(self) -> None:
        """Called while the parser's exception is being handled, which alone tells where the head ends."""
        self._body_at = cast(httptools.HttpParserUpgrade, sys.exception()).args[0]


class HttpProtocol(_CutsStalled, _IgnoresOtherUpgrades):
    """One HTTP connection. Unlike uvicorn's own, it limits the size of a request's head, and the wait for it."""

    _head_bytes = 0
    _head_timer: asyncio.TimerHandle | None = None
    _shutdown_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._expect_head()

    def data_received(self, data: bytes) -> None:
        self._head_bytes += len(data)
        super().data_received(data)
        if self._head_bytes > HEAD_BYTES:
            self.send_400_response(_LONG_HEAD)

    def on_headers_complete(self) -> None:
        if len(self.url) + sum(len(name) + len(value) for name, value in self.headers) > HEAD_BYTES:
            # Its last piece took it over the limit. The exception stops the parser.
            self.send_400_response(_LONG_HEAD)
            raise ValueError(_LONG_HEAD)
        self._head_bytes = 0
        _cancel(self._head_timer)
        cast(dict[str, Any], self.scope)[ABORT] = self.transport.abort
        super().on_headers_complete()

    def send_400_response(self, msg: str) -> None:
        if not self.transport.is_closing():
            super().send_400_response(msg)

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_response_complete(self) -> None:
        super().on_response_complete()
        # Any byte stops uvicorn's own timer, even the rest of a body that was refused.
        if self.cycle.response_complete and not self.transport.is_closing():
            self._expect_head()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        _cancel(self._head_timer)
        _cancel(self._shutdown_timer)

    def shutdown(self) -> None:
        self._shutdown_timer = self.loop.call_later(_SHUTDOWN_CHECK_SECONDS, self._cut_if_unread)
        if not self.transport.is_closing():
            super().shutdown()

    def cut_if_idle(self) -> None:
        """Free the descriptor, unless a request is being answered. `Acceptor` calls this when they run short."""
        is_answering = self.cycle and not self.cycle.response_complete
        if self in self.connections and not is_answering and not self.transport.get_write_buffer_size():
            self.transport.abort()

    def _expect_head(self) -> None:
        self._head_timer = self.loop.call_later(self._timeouts.request_head, self.timeout_keep_alive_handler)

    def _cut_if_unread(self) -> None:
        if self.transport.is_closing() or self.transport.get_write_buffer_size():
            self.transport.abort()
        else:
            # Its picture may still be with an encoder.
            self._shutdown_timer = self.loop.call_later(_SHUTDOWN_CHECK_SECONDS, self._cut_if_unread)


class SocketProtocol(_CutsStalled, WebSocketsSansIOProtocol):
    """One WebSocket, with a fast path for frames, `PARTS`. uvicorn's own copies each message twice."""

    _unread_pongs = 0
    _direct: DirectTransport | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._unsent = ExitStack()
        """Holds the transfer of a message that waits in the transport, which may outlast the handler."""
        self._copies = self.scheme == "wss" or not type(self.loop).__module__.startswith("uvloop")

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._unsent.close()
        self._stop_direct()

    def handle_ping(self) -> None:
        """uvicorn queues a pong for each, however many are waiting to be read."""
        self._unread_pongs += not self.writable.is_set()
        if self._unread_pongs > UNREAD_PONGS:
            self.transport.abort()
        else:
            super().handle_ping()

    def resume_writing(self) -> None:
        super().resume_writing()
        self._unread_pongs = 0
        self._unsent.close()
        if self._direct:
            self._direct.note_progress()

    async def run_asgi(self) -> None:
        self.scope["extensions"][PARTS] = {"outlet": self}
        await super().run_asgi()

    async def send(self, message: Any) -> None:
        if PARTS not in message:
            self._stop_direct()
            return await super().send(message)
        return await self._send_parts(message)

    def handle_close(self, event: Frame) -> None:
        self._stop_direct()
        super().handle_close(event)

    def open_direct(self) -> Callable[[Callable[[], Parts]], bool] | None:
        """See `frame_socket.Outlet`. Windows' event loop does not share its sockets, and TLS has a state of its own."""
        if sys.platform == "win32" or self.scheme == "wss" or self.transport.is_closing():
            return None
        try:
            self._direct = direct = DirectTransport(self.transport, self._count_backlog)
        except OSError:
            return None
        self.transport = cast(asyncio.Transport, direct)
        return lambda make: direct.try_send(lambda: _framed(*make()))

    async def drained(self) -> None:
        if self._direct:
            self._direct.writelines(())
        await self.writable.wait()

    def _stop_direct(self) -> None:
        if self._direct:
            self._direct.stop()

    def _count_backlog(self, size: int) -> None:
        memory = memory_of(cast(Any, self.scope))
        self._unsent.enter_context(memory.transfer(size, self.transport.abort))
        self._unsent.enter_context(memory.reserve(self.transport.get_write_buffer_size() * self._copies))

    async def _send_parts(self, message: dict[str, Any]) -> None:
        """Returns when the transport can take more, so that a slow client holds one frame and its next is fresh."""
        # The traceback of an error keeps the message and these variables, and must not keep the frame.
        header, payload = message.pop(PARTS)
        memory, size = memory_of(cast(Any, self.scope)), len(payload)
        try:
            if self._copies and size:
                # In fragments, since the frame memory cannot see the transport's copy.
                with memory.transfer(size, self.transport.abort):
                    for start in range(0, size, PIECE_BYTES):
                        flags = (0 if start else _BINARY) | (_FINAL if start + PIECE_BYTES >= size else 0)
                        if not self._write(flags, b"" if start else header, payload[start : start + PIECE_BYTES]):
                            raise ClientDisconnected
                        await self.writable.wait()
                return
            if not self._write(_FINAL | _BINARY, header, payload):
                raise ClientDisconnected
        finally:
            del payload
        if not self.writable.is_set():
            self._unsent.enter_context(memory.transfer(size, self.transport.abort))
            await self.writable.wait()

    def _write(self, flags: int, header: bytes, payload: memoryview) -> bool:
        if self.disconnected or self.close_sent or self.transport.is_closing():
            return False
        self.transport.writelines((_frame_start(flags, len(header) + len(payload)) + header, payload))
        return True

    def shutdown(self) -> None:
        self._stop_direct()
        # uvicorn would send a second close to a client that has sent its own, and has yet to read the answer.
        if not self.transport.is_closing():
            super().shutdown()
        if self.transport.get_write_buffer_size():
            self.transport.abort()


def _cancel(timer: asyncio.TimerHandle | None) -> None:
    if timer:
        timer.cancel()


def _framed(header: bytes, payload: memoryview) -> Parts:
    return _frame_start(_FINAL | _BINARY, len(header) + len(payload)) + header, payload


def _frame_start(flags: int, length: int) -> bytes:
    """RFC 6455, section 5.2: unmasked, with the shortest form of the length."""
    if length < 126:
        return struct.pack("!BB", flags, length)
    return struct.pack("!BBH", flags, 126, length) if length < 1 << 16 else struct.pack("!BBQ", flags, 127, length)
