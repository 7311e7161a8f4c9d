"""uvicorn, set up for this service."""

import asyncio
import math
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from camlinkd.api import limits
from camlinkd.api.middleware.guard import OVERFLOW
from camlinkd.api.server.acceptor import Acceptor
from camlinkd.api.server.connections import HttpProtocol, SocketProtocol, TimedConfig
from camlinkd.errors import ConfigError
from camlinkd.links.listening import why_not_listening
from camlinkd.timeouts import Timeouts


class Server(uvicorn.Server):
    """Serves `app` on the sockets given to `serve`, until `should_exit` is set. `tls` is a certificate and its key."""

    def __init__(self, app: ASGIApp, tls: tuple[Path, Path | None] | None, timeouts: Timeouts) -> None:
        self._timeouts = timeouts
        super().__init__(
            TimedConfig(
                app,
                timeouts,
                http=HttpProtocol,
                ws=SocketProtocol,
                ws_max_size=limits.SOCKET_MESSAGE_BYTES,
                # Deflating frames would cost nineteen twentieths of the throughput.
                ws_per_message_deflate=False,
                # A ping would queue behind the frames, and its timeout cut a client that is only slow.
                ws_ping_timeout=None,
                ssl_certfile=tls[0] if tls else None,
                ssl_keyfile=tls[1] if tls else None,
                # Not uvicorn's 5 s, which is also httpx's: a client would reuse a connection just as it is closed.
                timeout_keep_alive=25,
                lifespan="off",
                log_config=None,
                access_log=False,
                server_header=False,
                timeout_graceful_shutdown=math.ceil(timeouts.shutdown_grace),
            )
        )

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        # Windows has no limit on descriptors, and its loop cannot wait for a socket to be readable.
        ours = [] if sys.platform == "win32" else sockets or []
        await super().startup([] if ours else sockets)
        self._accepting = [
            asyncio.create_task(Acceptor(self._new_protocol, self.config.ssl).serve(listener), name="accept")
            for listener in ours
        ]

    def _new_protocol(self, overflows: bool) -> HttpProtocol:
        return HttpProtocol(self.config, self.server_state, {OVERFLOW: True} if overflows else {})

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """uvicorn cancels overdue requests, but does not wait for them, and the database closes next."""
        for task in self._accepting:
            task.cancel()
        await asyncio.gather(*self._accepting, return_exceptions=True)
        await super().shutdown(sockets)
        if cancelled := self.server_state.tasks:
            await asyncio.wait(cancelled, timeout=self._timeouts.shutdown_clean_up)
        # uvloop cannot close while a connection has unsent bytes.
        for connection in list(self.server_state.connections):
            connection.transport.abort()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The service handles them, since it has cameras to put in order first."""
        yield


def listen(host: str, port: int, timeouts: Timeouts) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        raise ConfigError(f"Cannot listen on {host}:{port}. {why_not_listening(error)}.") from None
    # asyncio sets this only on sockets that name their protocol. Without it, an answer in two parts waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if sys.platform == "linux":
        # A thin stream takes minutes to fill the kernel's buffer, and until then only the kernel sees the stall.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(timeouts.stalled_client * 1000))
    return listener
