"""Which settings stood when, so that a frame can be labelled with those that it was exposed with."""

import math
import time
from collections import deque
from typing import NamedTuple

from camlinkd.cameras.model import Timing

_TRANSFER_SECONDS = 0.03
"""Allowed for a grabber to hand a frame over, where it does not say when the exposure began."""


class _Span(NamedTuple):
    """What stood from `since` until the next span."""

    since: float
    revision: int
    settled: bool
    latency: float = 0
    earlier_latency: float = 0
    """The longest of the frames that were still on their way at `since`, which have all come by `drained_at`."""
    drained_at: float = 0

    def latency_at(self, moment: float) -> float:
        return max(self.latency, self.earlier_latency * (moment < self.drained_at))


class History:
    def __init__(self) -> None:
        self.timing = Timing(None, 0)
        self._spans = deque([_Span(-math.inf, 0, False)], maxlen=256)

    @property
    def settled(self) -> bool:
        return self._spans[-1].settled

    @property
    def drained_at(self) -> float:
        """From then on, no frame is still on its way that the camera took by itself under earlier settings."""
        return self._spans[-1].drained_at

    def unsettle(self) -> None:
        if self.settled:
            self._spans.append(self._spans[-1]._replace(since=time.monotonic(), settled=False))

    def settle(self, revision: int, timing: Timing) -> None:
        last, now = self._spans[-1], time.monotonic()
        if (last.revision, last.settled) == (revision, True):
            return
        span = last._replace(since=now, revision=revision, settled=True, latency=timing.latency)
        if len(self._spans) == 1:
            self._spans[0] = span._replace(since=-math.inf)
        if self.timing.frame_rate:
            longest = last.latency_at(now)
            span = span._replace(earlier_latency=longest, drained_at=now + longest + _TRANSFER_SECONDS)
        self._spans.append(span)
        self.timing = timing

    def earliest_exposure(self, complete_at: float) -> float:
        return complete_at - self._span_at(complete_at).latency_at(complete_at) - _TRANSFER_SECONDS

    def label(self, exposed_at: float, complete_by: float) -> tuple[int, bool]:
        """The revision at the start of the exposure, and whether it stood unchanged until the frame was complete."""
        first = self._span_at(exposed_at)
        for span in reversed(self._spans):
            differs = (span.revision, span.settled) != (first.revision, True)
            if differs and span.since <= complete_by + _TRANSFER_SECONDS:
                return first.revision, False
            if span is first:
                break
        # Of a frame that is older than all that is remembered, nothing can be promised.
        return first.revision, first.since <= exposed_at

    def _span_at(self, moment: float) -> _Span:
        return next((span for span in reversed(self._spans) if span.since <= moment), self._spans[0])
