"""Every state of a stream: whether it passes frames on (`GATE`), and how it is doing (`_CONDITIONS`)."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from camlinkd.acquisition.capture import Arrival
from camlinkd.acquisition.labelling import Labeller
from camlinkd.clock import Clock
from camlinkd.grabbers import BufferRejected
from camlinkd.imaging.geometry import Geometry
from camlinkd.timeouts import Timeouts

_log = logging.getLogger(__name__)

_REJECTED_IN_A_ROW = 3
"""Fewer, between good frames of a camera that runs freely, are counted but are no reason to say that none fits."""

NO_FRAMES = "The camera should be sending frames, but the grabber gets none. Check the grabber and its cable."
NO_SCENE = "The camera is not sending the scene at present."
_MISSED_TRIGGER = "The last trigger caused no frame. Check the grabber and its cable, and trigger again."

Gate = Literal["open", "held", "restart_due"]
GeometryChange = Literal["none", "possible", "certain"]

GATE: dict[Gate, dict[GeometryChange, Gate]] = {
    "open": {"none": "open", "possible": "held", "certain": "restart_due"},
    "held": {"none": "held", "possible": "held", "certain": "restart_due"},
    "restart_due": {"none": "restart_due", "possible": "restart_due", "certain": "restart_due"},
}
"""What an announced change does to the gate. Only an open one passes frames, and the new geometry opens it again.

The grabber then restarts if the geometry differs, or after `restart_due`, which also covers a change that was undone.
"""

StreamState = Literal["streaming", "waiting_for_trigger", "stopped", "no_frames", "failed"]


class Condition(NamedTuple):
    state: StreamState
    problem: str | None = None
    """Why the newest frame is not what the camera sees, with the cure."""
    is_outage: bool = False
    """Frames are due, and none come from the grabber."""


_CONDITIONS: tuple[Callable[["StreamHealth"], Condition | Literal[False]], ...] = (
    lambda s: s.geometry is None and Condition("stopped"),
    lambda s: s.failure is not None and Condition("failed", s.failure, is_outage=True),
    lambda s: (misfit := s.misfit) is not None and Condition("no_frames", " ".join(misfit), is_outage=True),
    lambda s: s.runs_freely and s.is_quiet and Condition("no_frames", NO_FRAMES, is_outage=True),
    lambda s: s.runs_freely and s.is_picture_old and Condition("streaming", NO_SCENE),
    lambda s: (s.runs_freely or s.is_being_triggered) and Condition("streaming"),
    lambda s: s.trigger_missed and Condition("waiting_for_trigger", _MISSED_TRIGGER, is_outage=True),
)
"""The first that applies is the stream's condition. With none, it waits for a trigger."""


@dataclass(slots=True)
class StreamStatus:
    state: StreamState
    reason: str | None
    frames: int
    lost: int
    """Missed by the grabber."""
    rejected: int
    """Buffers that held no whole frame of the camera's size and format."""
    withheld: int
    """Kept from clients, being taken during a change of geometry or for a procedure."""
    dropped: int
    """Pushed out of the queue of a client that wanted all frames."""
    encodings: int
    """Frames that were compressed, cropped or shrunk. Clients that ask for the same share one."""
    fps: float
    viewers: int
    # With a default, since other nodes' statuses are stored, and those of an older version lack it.
    local_viewers: int = 0
    """Those of the viewers that read frames from shared memory."""


class Misfit(NamedTuple):
    """Why a grabber's buffers are rejected."""

    cause: str
    cure: str


class StreamHealth:
    """What has come from one grabber, and when. Only its `Stream` reports to it."""

    def __init__(self, camera: str, labeller: Labeller, clock: Clock, timeouts: Timeouts) -> None:
        self.geometry: Geometry | None = None
        """What the grabber has been told to take, or None while it is stopped."""
        self.failure: str | None = None
        self.trigger_missed: bool = False
        self.frames = self.lost = self.rejected = 0
        self._camera, self._labeller, self._clock, self._timeouts = camera, labeller, clock, timeouts
        self._misfit: Misfit | None = None
        self._rejected_in_a_row = 0
        self._heard_at = self._rate_since = clock()
        self._picture_at = math.inf
        self._rate_frames, self._fps = 0, 0.0
        self._uncertainty = 0.0
        """How much older than it seemed the latest frame may have been. A new one is known as new that much later."""

    @property
    def condition(self) -> Condition:
        return next((found for row in _CONDITIONS if (found := row(self))), Condition("waiting_for_trigger"))

    @property
    def timeout(self) -> float:
        """Seconds within which a new frame is due, if any is coming."""
        timing, draining = self._labeller.timing, max(self._labeller.drained_at - self._clock(), 0)
        two_frames = 2 * timing.latency + 2 / (timing.frame_rate or math.inf)
        return draining + two_frames + self._uncertainty + self._timeouts.frame_slack

    @property
    def runs_freely(self) -> bool:
        return bool(self._labeller.timing.frame_rate)

    @property
    def is_quiet(self) -> bool:
        return self._clock() - self._heard_at > self.timeout

    @property
    def is_picture_old(self) -> bool:
        return self._clock() - self._picture_at > self.timeout

    @property
    def is_being_triggered(self) -> bool:
        return bool(self._fps) and self._clock() - self._heard_at < self._timeouts.frame_slack

    @property
    def misfit(self) -> Misfit | None:
        """While buffers come and none fits."""
        return None if self.runs_freely and self.is_quiet else self._misfit

    @property
    def fps(self) -> float:
        is_outdated = self._clock() - self._rate_since > max(2, 2 / (self._fps or 1))
        return 0.0 if is_outdated or self.geometry is None else round(self._fps, 2)

    def grabber_told(self, geometry: Geometry | None) -> None:
        self.geometry, self._heard_at = geometry, self._clock()
        # With no good frame yet, one rejection is reason enough.
        self._misfit, self._rejected_in_a_row = None, _REJECTED_IN_A_ROW

    def grabber_reported(self, failure: str | None) -> None:
        if failure and failure != self.failure:
            _log.warning("grabber failed", extra={"camera": self._camera, "reason": failure})
        self.failure = failure

    def timing_changes(self) -> None:
        """A frame that was begun under the old timing may be the next to come."""
        self._heard_at = self._clock() + self._labeller.timing.latency

    def frame_came(self, arrival: Arrival, *, fits: bool) -> None:
        self.frames, self.lost, self._heard_at = self.frames + 1, self.lost + arrival.lost, arrival.at
        self._uncertainty = min(arrival.complete.latest - arrival.complete.earliest, self._timeouts.frame_slack)
        self._rate_frames += 1
        if (elapsed := arrival.at - self._rate_since) >= 1:
            self._fps, self._rate_frames, self._rate_since = self._rate_frames / elapsed, 0, arrival.at
        if fits:
            self._misfit, self._rejected_in_a_row = None, 0

    def picture_came(self, at: float) -> None:
        """A frame has been passed on to clients."""
        self._picture_at, self.trigger_missed = at, False

    def picture_forgotten(self) -> None:
        self._picture_at = math.inf

    def trigger_timed_out(self) -> None:
        self.trigger_missed = True

    def buffer_rejected(self, geometry: Geometry, rejection: BufferRejected) -> None:
        self.rejected += rejection.count
        self._rejected_in_a_row += rejection.count
        self._heard_at = self._clock()
        if self._rejected_in_a_row >= _REJECTED_IN_A_ROW or not self.runs_freely:
            size = f"lines of {geometry.width}" if geometry.line_scan else f"{geometry.width} × {geometry.height}"
            cause = f"The grabber delivers {rejection.arrived}, but the camera sends {size} {geometry.pixel_format}."
            if self._misfit is None:
                _log.warning("buffers rejected", extra={"camera": self._camera, "reason": f"{cause} {rejection.cure}"})
            self._misfit = Misfit(cause, rejection.cure)
