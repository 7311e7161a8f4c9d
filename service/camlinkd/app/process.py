"""What a long-running command needs of its process: an event loop, and a way to be stopped."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Coroutine
from typing import TypeVar

from camlinkd import running_time

_log = logging.getLogger(__name__)

T = TypeVar("T")


if sys.platform == "win32":
    import ctypes

    from camlinkd.app.windows_loop import WindowsLoop

    def _new_loop() -> asyncio.AbstractEventLoop:
        # Timed waits, that for the GIL among them, otherwise end only on a 15.6 ms tick. It lasts until the exit.
        ctypes.WinDLL("winmm").timeBeginPeriod(1)
        return WindowsLoop()

else:
    import resource
    from contextlib import suppress

    def _new_loop() -> asyncio.AbstractEventLoop:
        # A port takes five descriptors and a client one, so the usual soft limit of 1024 is soon reached.
        with suppress(ValueError, OSError):
            hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
        try:
            import uvloop
        except ImportError as error:
            cure = f"uvloop cannot be loaded ({error}). All works without it, but more slowly. Run: pip install uvloop"
            _log.warning("using asyncio's own event loop", extra={"reason": cure})
            return asyncio.new_event_loop()
        return uvloop.new_event_loop()


def run(main: Coroutine[None, None, T]) -> T:
    # What the imports made lives for ever. Looking through it again would stop the loop for tens of milliseconds.
    gc.freeze()
    gc.set_threshold(10_000)
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        return runner.run(_watched(main))


async def _watched(main: Coroutine[None, None, T]) -> T:
    with running_time.watching():
        return await main


def stop_request() -> asyncio.Event:
    """Set by Ctrl-C or SIGTERM from now on."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    if sys.platform == "win32":
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    else:
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop.set)
    return stop


def reload_request() -> asyncio.Event:
    """Set by SIGHUP, where there is one."""
    request = asyncio.Event()
    if sys.platform != "win32":
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, request.set)
    return request
