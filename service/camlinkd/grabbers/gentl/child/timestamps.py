"""When a buffer was filled, by the host's `time.perf_counter_ns`."""

import math
from collections import deque
from typing import NamedTuple

_DRIFT = 200e-6
"""How fast two crystals may run apart."""
_LATE_NS, _LATE_FOR_NS = 500_000_000, 1_000_000_000
_ON_BOARD = 32
"""Allowed for what a board holds in its own memory while it has no buffer to fill."""


class Dated(NamedTuple):
    taken_ns: int
    earliest_ns: int
    """Where `taken_ns` is only an estimate, the buffer was not full before this."""


class Timestamps:
    """Maps a producer's clock to the host's, from the buffers of one acquisition.

    Each buffer was filled after the queue was last seen empty, and before it was fetched. That puts two bounds on the
    offset between the clocks, and the tightest bounds so far date a buffer that has waited.
    """

    def __init__(self, started_ns: int, buffers: int) -> None:
        self._fetches = deque([started_ns], maxlen=buffers + _ON_BOARD)
        self._empty_ns = self._fetched_ns = started_ns
        self._late_since_ns = math.inf
        self._stamp_ns = 0
        self._lowest, self._highest = -math.inf, math.inf

    def queue_was_empty(self, at_ns: int) -> None:
        self._empty_ns = at_ns

    def date(self, stamp_ns: int | None, fetched_ns: int) -> Dated:
        drift, was_awaited = (fetched_ns - self._fetched_ns) * _DRIFT, self._empty_ns >= self._fetched_ns
        self._fetched_ns = fetched_ns
        # Under overload the queue is never empty, but it can hold only so many.
        not_before_ns = max(self._empty_ns, self._fetches[0])
        self._fetches.append(fetched_ns)
        if stamp_ns is None:
            return Dated(fetched_ns, not_before_ns)
        # The bounds are kept as the host's times for the last stamp, since a float cannot hold a whole stamp.
        step, self._stamp_ns = stamp_ns - self._stamp_ns, stamp_ns
        lowest, highest = self._lowest + step - drift, self._highest + step + drift
        is_late = was_awaited and highest < self._empty_ns - _LATE_NS
        if is_late or highest > fetched_ns - _LATE_NS:
            self._late_since_ns = min(self._late_since_ns, fetched_ns) if is_late else math.inf
        if step <= 0 or (is_late and fetched_ns - self._late_since_ns > _LATE_FOR_NS):
            # The clock has been reset, stands still or runs slow: buffers that come one by one cannot all be old.
            lowest, highest, self._late_since_ns = -math.inf, math.inf, math.inf
        self._highest = min(highest, fetched_ns)
        self._lowest = min(max(lowest if lowest <= fetched_ns else -math.inf, not_before_ns), self._highest)
        return Dated(int(self._highest), int(self._lowest))
