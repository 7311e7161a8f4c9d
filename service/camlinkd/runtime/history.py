"""Which settings stood when, so that a frame can be labelled with those that it was exposed with."""

import math
import time
from collections import deque

from camlinkd.cameras.model import Timing

_TRANSFER_SECONDS = 0.03
"""Allowed for a grabber to hand a frame over, where it does not say when the exposure began."""


class History:
    def __init__(self) -> None:
        self.timing = Timing(None, 0)
        self._spans: deque[tuple[float, int, bool]] = deque([(-math.inf, 0, False)], maxlen=256)
        self._longest_latency = 0.0
        self.drained_at = 0.0
        """From then on, no frame is still on its way that the camera took by itself under earlier settings."""

    @property
    def settled(self) -> bool:
        return self._spans[-1][2]

    def unsettle(self) -> None:
        if self.settled:
            self._spans.append((time.monotonic(), self._spans[-1][1], False))

    def settle(self, revision: int, timing: Timing) -> None:
        if self._spans[-1][1:] == (revision, True):
            return
        now = time.monotonic()
        if len(self._spans) == 1:
            self._spans[0] = (-math.inf, revision, True)
        self._spans.append((now, revision, True))
        if self.timing.frame_rate:
            self._longest_latency = max(self.timing.latency, self._longest_latency * (now < self.drained_at))
            self.drained_at = now + self._longest_latency + _TRANSFER_SECONDS
        self.timing = timing

    def earliest_exposure(self, arrived_at: float) -> float:
        latency = max(self.timing.latency, self._longest_latency * (arrived_at < self.drained_at))
        return arrived_at - latency - _TRANSFER_SECONDS

    def label(self, exposed_at: float) -> tuple[int, bool]:
        """The revision, and whether it stood unchanged from the start of the exposure until now."""
        since, revision, settled = next(
            (span for span in reversed(self._spans) if span[0] <= exposed_at), self._spans[0]
        )
        later = (span for span in reversed(self._spans) if span[0] > since)
        return revision, settled and (since == self._spans[-1][0] or all(s[1:] == (revision, True) for s in later))
