"""What a long-running command needs of its process: an event loop, a log, and a way to be stopped."""

import asyncio
import json
import logging
import signal
import sys
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")

_STANDARD_FIELDS = {*logging.makeLogRecord({}).__dict__, "message", "color_message"}


class _JsonLines(logging.Formatter):
    """One object a line, so that no text of a user or a camera can pose as an entry."""

    def format(self, record: logging.LogRecord) -> str:
        moment = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created)) + f".{int(record.msecs):03}Z"
        entry = {"time": moment, "level": record.levelname.lower(), "event": record.getMessage()}
        entry |= {
            key: value for key, value in vars(record).items() if key not in _STANDARD_FIELDS and value is not None
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def start_logging(level: int) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("camlinkd").setLevel(level)


def run(main: Coroutine[None, None, T]) -> T:
    if sys.platform == "win32":
        return asyncio.run(main)
    import resource

    import uvloop

    # A port takes five descriptors and a client one, so the usual soft limit of 1024 is soon reached.
    with suppress(ValueError, OSError):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        return runner.run(main)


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
