"""When the frames of a recording fall due."""

BUFFER_SECONDS = 0.25


class Pacer:
    """Stands for a camera that never waits, behind a grabber that holds `BUFFER_SECONDS` of its frames."""

    def __init__(self, rate: float, now: float) -> None:
        self.rate = rate
        self._began = now
        self._passed = 0

    @property
    def next_due(self) -> float:
        """Counted from the beginning, so that a late frame does not delay the rest."""
        return self._began + (self._passed + 1) / self.rate

    @property
    def last_due(self) -> float:
        """Of the frame that was taken last."""
        return self._began + self._passed / self.rate

    def take(self, now: float) -> int:
        """Take the oldest frame still held, and say how many before it were lost."""
        waiting = int((now - self._began) * self.rate) - self._passed
        lost = max(0, waiting - max(1, int(BUFFER_SECONDS * self.rate)))
        self._passed += lost + 1
        return lost
