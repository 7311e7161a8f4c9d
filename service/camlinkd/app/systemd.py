"""Telling systemd how the service is, as sd_notify(3) does. Without systemd, this does nothing."""

import asyncio
import logging
import os
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_log = logging.getLogger(__name__)

_FEEDS_PER_PERIOD = 3


@asynccontextmanager
async def ready(status: str) -> AsyncIterator[None]:
    """The watchdog is fed from the event loop, so that a loop which hangs gets the service restarted."""
    _notify(f"READY=1\nSTATUS={status}")
    feeding = asyncio.create_task(_feed_watchdog(), name="watchdog")
    try:
        yield
    finally:
        feeding.cancel()
        await asyncio.wait([feeding])
        _notify("STOPPING=1")


async def _feed_watchdog() -> None:
    microseconds, us = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if microseconds.isdecimal() and int(microseconds) and os.environ.get("WATCHDOG_PID", us) == us:
        while True:
            _notify("WATCHDOG=1")
            await asyncio.sleep(int(microseconds) / 1e6 / _FEEDS_PER_PERIOD)


def _notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if sys.platform != "win32" and address:
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto(message.encode(), f"\0{address[1:]}" if address.startswith("@") else address)
        except OSError as error:
            _log.warning("systemd not notified", extra={"reason": str(error)})
