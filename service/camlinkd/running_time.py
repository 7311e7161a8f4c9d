"""A clock for deadlines that stands still while the event loop does.

The process may be suspended or swapped out, its virtual machine paused, or the loop held up by other work. An answer
that came meanwhile lies unread, so a deadline by the ordinary clock would blame a camera for our own delay.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

_BEAT_SECONDS = 0.05
_LONGEST_STEP_SECONDS = 0.1
"""The most that one stall takes from a deadline."""
_SHORTEST_TIMER_SECONDS = 0.001

_watches = 0
# When the clock stops unless the loop beats again, and how long it has stood. One value, since threads read it too.
_state = (math.inf, 0.0)


def now() -> float:
    """Seconds, for any thread. They compare only with each other."""
    stops_at, stood = _state
    return min(time.perf_counter(), stops_at) - stood


def loop_clock() -> Callable[[], float]:
    """`now`, or the running loop's own clock where nothing watches for stalls, as on a loop with simulated time."""
    return now if _watches else asyncio.get_running_loop().time


@contextmanager
def watching() -> Iterator[None]:
    """Notice the running loop's stalls within this block. Outside one, `now` is an ordinary clock."""
    global _watches
    loop = asyncio.get_running_loop()
    timer: asyncio.Handle

    def beat() -> None:
        nonlocal timer
        _run_for(_LONGEST_STEP_SECONDS)
        timer = loop.call_later(_BEAT_SECONDS, beat)

    _watches += 1
    timer = loop.call_soon(beat)
    try:
        yield
    finally:
        timer.cancel()
        _watches -= 1
        if not _watches:
            _run_for(math.inf)


def _run_for(seconds: float) -> None:
    global _state
    (stops_at, stood), moment = _state, time.perf_counter()
    _state = (moment + seconds, stood + max(moment - stops_at, 0))


class Timer:
    """`loop.call_later`, in running time."""

    def __init__(self, seconds: float, callback: Callable[[], object]) -> None:
        self._loop, self._clock, self._callback = asyncio.get_running_loop(), loop_clock(), callback
        self._due = self._clock() + seconds
        self._handle = self._loop.call_later(seconds, self._fire_if_due)

    def cancel(self) -> None:
        self._handle.cancel()

    def _fire_if_due(self) -> None:
        if (left := self._due - self._clock()) > 0:
            self._handle = self._loop.call_later(max(left, _SHORTEST_TIMER_SECONDS), self._fire_if_due)
        else:
            self._callback()


@asynccontextmanager
async def timeout(seconds: float) -> AsyncIterator[None]:
    """`asyncio.timeout`, in running time."""
    async with asyncio.timeout(None) as limit:
        timer = Timer(seconds, lambda: limit.reschedule(0))
        try:
            yield
        finally:
            timer.cancel()
