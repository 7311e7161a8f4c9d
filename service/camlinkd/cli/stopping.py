"""Ctrl-C, SIGTERM and SIGHUP, held back while a file is being written."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_HANG_UP = getattr(signal, "SIGHUP", None)
_REPEAT_SECONDS = 0.3
"""Wrappers such as `timeout` and `sudo` can deliver one signal twice."""


@dataclass
class Stop:
    asked_at: float | None = None
    """When the first signal came, by `time.monotonic`."""
    at_once: bool = False
    """Another has followed, so the user does not want to wait."""


@contextmanager
def held_signals() -> Iterator[Stop]:
    """Inside, no signal that can be caught ends the process. They are only noted in the `Stop`."""
    stop, terminals = Stop(), [stream for stream in (1, 2) if os.isatty(stream)]

    def hear(number: int, _: object) -> None:
        now = time.monotonic()
        if number == _HANG_UP:
            _discard_output([stream for stream in terminals if not os.isatty(stream)])
        if stop.asked_at is None:
            stop.asked_at = now
        elif number != _HANG_UP and now - stop.asked_at > _REPEAT_SECONDS:
            stop.at_once = True

    under_nohup = _HANG_UP is not None and signal.getsignal(_HANG_UP) == signal.SIG_IGN
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else []
    earlier = {number: signal.signal(number, hear) for number in numbers if not (under_nohup and number == _HANG_UP)}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _discard_output(streams: list[int]) -> None:
    """A write to a terminal that has closed would raise an error."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        for stream in streams:
            os.dup2(nowhere.fileno(), stream)
