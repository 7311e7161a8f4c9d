"""asyncio's event loop for Windows, corrected for a server that must keep listening and keep time."""

import asyncio
import logging
import socket
import sys
import time
from typing import Any

assert sys.platform == "win32"

_log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.1


class _Proactor(asyncio.IocpProactor):
    """asyncio closes a listening socket at the first accept that fails, and any client can cause that by resetting its
    connection early. This proactor tries again instead, for every listener of the process."""

    def accept(self, listener: socket.socket) -> "asyncio.Future[Any]":
        return asyncio.ensure_future(self._next_client(listener))

    async def _next_client(self, listener: socket.socket) -> Any:
        while True:
            try:
                return await super().accept(listener)
            except OSError as error:
                if listener.fileno() == -1:
                    raise
                _log.warning("accept failed", extra={"reason": str(error)})
                # A client that has gone is no reason to keep the next one waiting. A lack of memory or handles is.
                await asyncio.sleep(0 if isinstance(error, ConnectionError) else _RETRY_SECONDS)


class WindowsLoop(asyncio.ProactorEventLoop):
    """The loop on which `process.run` runs a command.

    Before Python 3.13, asyncio's clock on Windows steps by 15.6 ms and a timer may fire two steps early. A link would
    then take a line for quiet without having listened to it, so this loop goes by the performance counter.
    """

    def __init__(self) -> None:
        super().__init__(_Proactor())
        self._clock_resolution = time.get_clock_info("perf_counter").resolution

    def time(self) -> float:
        return time.perf_counter()

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        # Each accept has a task of asyncio's own, which would report the failure again, with a traceback.
        task = context.get("future")
        is_accept = isinstance(task, asyncio.Task) and "IocpProactor.accept." in repr(task)
        if not (is_accept and isinstance(context.get("exception"), OSError)):
            super().call_exception_handler(context)
