"""Accepting HTTP clients, so that they cannot use up the process's file descriptors.

The event loop's own listener takes clients until no descriptor is left, and uvloop's then drops them without a word.
"""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress

from camlinkd import running_time
from camlinkd.api.server.connections import HttpProtocol
from camlinkd.links.descriptors import is_among_last, shortage

_log = logging.getLogger(__name__)

_OVERFLOW_SHARE, _RESERVED_SHARE = 1 / 4, 1 / 8
_PAUSE_SECONDS = 0.25


class Acceptor:
    """Accepts the clients of one listening socket. `Server` runs one for each, except on Windows.

    A client whose descriptor is in the last quarter is an overflow: it gets one answer, and is closed. At the last
    eighth, new clients wait in the system's backlog until the idle overflows have been cut.
    """

    def __init__(self, new_protocol: Callable[[bool], HttpProtocol], tls: ssl.SSLContext | None) -> None:
        """`new_protocol` is told whether the client is an overflow."""
        self._new_protocol = new_protocol
        self._tls = tls
        self._starting: set[asyncio.Task[None]] = set()
        self._overflows: dict[HttpProtocol, tuple[socket.socket, asyncio.Task[None]]] = {}

    async def serve(self, listener: socket.socket) -> None:
        """Runs until it is cancelled."""
        listener.setblocking(False)
        try:
            while True:
                try:
                    if not await self._accept(listener):
                        await self._make_room()
                except Exception:
                    # A service that accepts no more clients would still look alive to its supervisor.
                    _log.exception("accept failed")
                    await asyncio.sleep(_PAUSE_SECONDS)
        finally:
            # A task that has not begun would leave its socket open.
            await asyncio.sleep(0)
            for task in self._starting:
                task.cancel()
            await asyncio.gather(*self._starting, return_exceptions=True)

    async def _accept(self, listener: socket.socket) -> bool:
        """Returns whether there is room for another client."""
        try:
            client, _ = listener.accept()
        except BlockingIOError:
            await _readable(listener)
            return True
        except OSError as error:
            _log.warning("accept failed", extra={"reason": str(error)})
            return isinstance(error, ConnectionError)
        overflows = is_among_last(client.fileno(), _OVERFLOW_SHARE)
        protocol = self._new_protocol(overflows)
        self._starting.add(task := asyncio.create_task(self._start(client, protocol)))
        task.add_done_callback(self._starting.discard)
        if overflows:
            _log.warning("too many clients", extra={"reason": shortage()})
            self._overflows = {each: its for each, its in self._overflows.items() if its[0].fileno() != -1}
            self._overflows[protocol] = client, task
        return not is_among_last(client.fileno(), _RESERVED_SHARE)

    async def _start(self, client: socket.socket, protocol: HttpProtocol) -> None:
        with suppress(OSError):  # The client has gone, or its TLS handshake has failed.
            await asyncio.get_running_loop().connect_accepted_socket(lambda: protocol, client, ssl=self._tls)

    async def _make_room(self) -> None:
        paused = asyncio.Event()
        timer = running_time.Timer(_PAUSE_SECONDS, paused.set)
        try:
            await paused.wait()
        finally:
            timer.cancel()
        for protocol, (_, starting) in self._overflows.items():
            if not starting.cancel():
                protocol.cut_if_idle()
        # The descriptors are closed in the loop's next iterations.
        await asyncio.sleep(0.01)


async def _readable(listener: socket.socket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listener.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(listener.fileno())
