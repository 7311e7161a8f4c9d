"""Clocks. The time of day is finer than the 15.6 ms steps in which Windows gives it before Python 3.13."""

import time
from collections.abc import Callable

Clock = Callable[[], float]
"""Seconds that only go forward. The service uses `time.monotonic`, and a test may hand a part its own."""

_STEP_NS = 2 * round(time.get_clock_info("time").resolution * 1e9)
_offset_ns = time.time_ns() - time.perf_counter_ns()


def wall_ns(counter_ns: int | None = None) -> int:
    """Nanoseconds since the Unix epoch: now, or when `time.perf_counter_ns`, in any process, read `counter_ns`."""
    global _offset_ns
    before, wall, after = time.perf_counter_ns(), time.time_ns(), time.perf_counter_ns()
    # The offset moves only as far as this reading proves it wrong, so it follows the system's clock without jitter.
    _offset_ns = min(max(_offset_ns, wall - after), wall + _STEP_NS - before)
    return (after if counter_ns is None else counter_ns) + _offset_ns
