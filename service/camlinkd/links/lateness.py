"""Whether a link's replies come later than their bytes need on the wire."""

import statistics
from collections import deque

_WINDOW, _FEWEST = 128, 32
# A 16 ms latency timer adds 8 ms on average to a lone exchange, and about 15 ms to each of a series.
_LATE_SECONDS, _PROMPT_SECONDS = 0.006, 0.004


class Lateness:
    """Judges by the median, so that a busy moment of the host does not count, and with two limits, so that a link near
    one of them does not make the warning come and go."""

    def __init__(self) -> None:
        self._delays: deque[float] = deque(maxlen=_WINDOW)
        self._late = False

    def add(self, seconds: float) -> None:
        """Note by how much an exchange outlasted its bytes."""
        self._delays.append(seconds)

    def is_late(self) -> bool:
        if len(self._delays) >= _FEWEST:
            self._late = statistics.median(self._delays) > (_PROMPT_SECONDS if self._late else _LATE_SECONDS)
        return self._late
