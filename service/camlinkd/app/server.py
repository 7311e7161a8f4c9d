"""uvicorn, set up for this service."""

import asyncio
import errno
import socket
import ssl
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.utils import ClientDisconnected
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from camlinkd.api import limits
from camlinkd.api.sockets import PARTS
from camlinkd.app.config_file import ConfigFile
from camlinkd.errors import ConfigError

_GRACE_SECONDS = 1
_STALL_LOOKS = 10


class _HttpProtocol(HttpToolsProtocol):
    """uvicorn's waits for ever on a client that has stopped reading. One that is only slow is left alone."""

    _stall: asyncio.TimerHandle | None = None
    _last_call: asyncio.TimerHandle | None = None

    def pause_writing(self) -> None:
        super().pause_writing()
        self._look_for_progress(sys.maxsize, 0)

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._stall:
            self._stall.cancel()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        for timer in filter(None, (self._stall, self._last_call)):
            timer.cancel()

    def shutdown(self) -> None:
        self._last_call = self.loop.call_later(_GRACE_SECONDS / 2, self._cut_if_unread)
        if not self.transport.is_closing():
            super().shutdown()

    def _look_for_progress(self, unsent_before: int, idle_looks: int) -> None:
        unsent = self.transport.get_write_buffer_size()
        idle_looks = 0 if unsent < unsent_before else idle_looks + 1
        if idle_looks == _STALL_LOOKS - 1:
            self.transport.abort()
        else:
            pause = limits.STALLED_SECONDS / _STALL_LOOKS
            self._stall = self.loop.call_later(pause, self._look_for_progress, unsent, idle_looks)

    def _cut_if_unread(self) -> None:
        if self.transport.is_closing() or self.transport.get_write_buffer_size():
            self.transport.abort()


class _SocketProtocol(WebSocketsSansIOProtocol):
    """Two changes to uvicorn's. It only ever closes gracefully, which waits for ever on a client that has stopped
    reading. And it copies each message twice, which for frames is most of the service's work."""

    _stall: asyncio.TimerHandle | None = None

    async def send(self, message: Any) -> None:
        if PARTS not in message:
            return await super().send(message)
        await self.writable.wait()
        if self.disconnected or self.close_sent or self.transport.is_closing():
            raise ClientDisconnected
        header, payload = message[PARTS]
        return self.transport.writelines((_binary_frame_start(len(header) + len(payload)) + header, payload))

    def pause_writing(self) -> None:
        super().pause_writing()
        self._stall = self.loop.call_later(limits.STALLED_SECONDS, self.transport.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._stall:
            self._stall.cancel()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._stall:
            self._stall.cancel()

    def shutdown(self) -> None:
        super().shutdown()
        if self.transport.get_write_buffer_size():
            self.transport.abort()


def _binary_frame_start(length: int) -> bytes:
    """RFC 6455, section 5.2: final, binary and unmasked, with the shortest form of the length."""
    if length < 126:
        return struct.pack("!BB", 0x82, length)
    return struct.pack("!BBH", 0x82, 126, length) if length < 1 << 16 else struct.pack("!BBQ", 0x82, 127, length)


class Server(uvicorn.Server):
    def __init__(self, app: ASGIApp, tls: tuple[Path, Path | None] | None) -> None:
        super().__init__(
            uvicorn.Config(
                app,
                http=_HttpProtocol,
                ws=_SocketProtocol,
                ws_max_size=limits.SOCKET_MESSAGE_BYTES,
                # Deflating frames would cost nineteen twentieths of the throughput.
                ws_per_message_deflate=False,
                # A ping would queue behind the frames, and its timeout cut a client that is only slow.
                ws_ping_timeout=None,
                ssl_certfile=tls[0] if tls else None,
                ssl_keyfile=tls[1] if tls else None,
                lifespan="off",
                log_config=None,
                access_log=False,
                server_header=False,
                timeout_graceful_shutdown=_GRACE_SECONDS,
            )
        )

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The service handles them, since it has cameras to put in order first."""
        yield


def tls_files(file: ConfigFile) -> tuple[Path, Path | None] | None:
    """The certificate and its key, once they have been seen to load."""
    server = file.config.server
    if not server.tls_cert:
        if server.tls_key:
            raise file.error(("server", "tls_key"), "a key needs its certificate, tls_cert.")
        return None
    certificate, key = file.folder / server.tls_cert, file.folder / server.tls_key if server.tls_key else None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        why = f"it and tls_key must be matching PEM files that can be read, with no passphrase ({error.strerror})."
        raise file.error(("server", "tls_cert"), why) from None
    return certificate, key


def listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        cures = {
            errno.EADDRINUSE: "The port is in use: stop the other program, or choose another port",
            errno.EACCES: "This user may not open that port: choose one above 1023",
        }
        cure = cures.get(getattr(error, "errno", 0), "Give a name or an address of this machine")
        raise ConfigError(f"Cannot listen on {host}:{port}. {cure}.") from None
    # asyncio sets this only on sockets that name their protocol. Without it, an answer in two parts waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if sys.platform == "linux":
        # A thin stream takes minutes to fill the kernel's buffer, and until then only the kernel sees the stall.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(limits.STALLED_SECONDS * 1000))
    return listener
