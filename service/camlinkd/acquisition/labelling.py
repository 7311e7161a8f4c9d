"""Labelling a frame with the settings that it was exposed with, which may be older than those that stand."""

import math
import time
from collections import deque
from typing import NamedTuple

from camlinkd.acquisition.dating import Completion
from camlinkd.cameras.model.definition import Timing
from camlinkd.clock import Clock

_TRANSFER_SECONDS = 0.03
"""Allowed for a grabber to hand a frame over, where it does not say when the exposure began."""
_CLOCK_SECONDS = 0.02 + 2 * time.get_clock_info("monotonic").resolution
"""How early a frame may seem. A producer may stamp its buffers by a clock that steps by 15.6 ms."""


class Label(NamedTuple):
    exposed_at: float
    revision: int
    """The one that stood when the exposure began."""
    settled: bool
    """Whether it stood unchanged until the frame was complete."""


class _Span(NamedTuple):
    """The settings that stood from `since` until the next span."""

    since: float
    revision: int
    settled: bool
    latency: float = 0
    earlier_latency: float = 0
    """The longest of the frames that were still on their way at `since`, which have all come by `drained_at`."""
    drained_at: float = 0

    def latency_at(self, moment: float) -> float:
        return max(self.latency, self.earlier_latency * (moment < self.drained_at))


class Labeller:
    """The recent history of one camera's settings. Its `Stream` reports each change, and asks about each frame."""

    def __init__(self, clock: Clock) -> None:
        self.timing = Timing(None, 0)
        self._clock = clock
        self._spans = deque([_Span(-math.inf, 0, False)], maxlen=256)
        self._triggered_at: float | None = None
        self._last_frame_at = clock()

    @property
    def drained_at(self) -> float:
        """From then on, no frame is still on its way that the camera took by itself under earlier settings."""
        return self._spans[-1].drained_at

    def unsettle(self) -> None:
        """The settings may change from now on, until `settle` says what they have become."""
        if self._spans[-1].settled:
            self._spans.append(self._spans[-1]._replace(since=self._clock(), settled=False))

    def settle(self, revision: int, timing: Timing) -> None:
        last, now = self._spans[-1], self._clock()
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

    def grabber_started(self) -> None:
        self._last_frame_at = self._clock()

    def triggered(self, moment: float | None) -> None:
        """The service has fired a trigger, so the next frame began no earlier. None if its frame is given up."""
        self._triggered_at = moment

    def label(self, complete: Completion, arrived_at: float, exposed_at: float | None, *, line_scan: bool) -> Label:
        """Call it for each frame, in order. `exposed_at` is the start of the exposure, if the grabber tells it."""
        frame_before, self._last_frame_at = self._last_frame_at, complete.earliest
        if exposed_at is None:
            latency = self._span_at(complete.earliest).latency_at(complete.earliest)
            exposed_at = complete.earliest - latency - _TRANSFER_SECONDS
            if line_scan and self.timing.frame_rate is None:
                # Pulses may come at any pace, so its first line may be as old as the frame before.
                exposed_at = min(exposed_at, frame_before)
            fired_at = self._triggered_at
            if fired_at is not None and fired_at <= min(complete.latest + _CLOCK_SECONDS, arrived_at):
                exposed_at, self._triggered_at = max(exposed_at, fired_at), None
        # A board may stamp a line-scan buffer at its first line.
        complete_by = (arrived_at if line_scan else complete.latest) + _TRANSFER_SECONDS
        first = self._span_at(exposed_at)
        for span in reversed(self._spans):
            if (span.revision, span.settled) != (first.revision, True) and span.since <= complete_by:
                return Label(exposed_at, first.revision, False)
            if span is first:
                break
        # Of a frame that is older than all that is remembered, nothing can be promised.
        return Label(exposed_at, first.revision, first.since <= exposed_at)

    def _span_at(self, moment: float) -> _Span:
        return next((span for span in reversed(self._spans) if span.since <= moment), self._spans[0])
