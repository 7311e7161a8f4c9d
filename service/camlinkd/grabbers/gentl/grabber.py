"""The GenTL grabber, as the service sees it."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from camlinkd.clock import wall_ns
from camlinkd.errors import GrabberError, Unsupported
from camlinkd.grabbers.base import BufferRejected, Capture, Grabber
from camlinkd.grabbers.gentl.extra import require_extra
from camlinkd.grabbers.gentl.messages import (
    Close,
    NewRing,
    PartialAfter,
    Pulse,
    Rejection,
    Request,
    SlotFilled,
    SlotFreed,
    Start,
    Stop,
)
from camlinkd.grabbers.gentl.options import GenTLOptions
from camlinkd.grabbers.gentl.pool import acquire
from camlinkd.grabbers.gentl.process import Inbox, ProducerProcess
from camlinkd.grabbers.options import parse_options
from camlinkd.imaging.geometry import Geometry
from camlinkd.shared_memory import Segment, Slot, SlotPool

_WATCH_SECONDS = 0.1


@dataclass(frozen=True)
class _Channel:
    process: ProducerProcess
    number: int
    inbox: Inbox

    def call(self, request: Request) -> object:
        return self.process.call(request, self.number)


class GenTLGrabber(Grabber):
    """Passes each call to the producer's process, which writes frames straight into shared memory."""

    def __init__(self, options: Mapping[str, object], folder: Path) -> None:
        self._options = parse_options(GenTLOptions, options)
        require_extra()
        self.can_pulse = bool(self._options.pulse)
        self.follows_taps = self._options.tells_taps
        self._producer = folder / self._options.producer
        self._cleanup = ExitStack()
        self._channel: _Channel | None = None
        self._pool: SlotPool | None = None
        self._segment: Segment | None = None
        self._given: dict[tuple[str, int], Slot] = {}
        """The empty slots that the producer's process has, by their segment's name and their index."""
        self._lost_earlier = 0
        self._told: PartialAfter | None = None

    def start(self, geometry: Geometry) -> None:
        if self._channel and self._channel.process.end_reason:
            self.close()
        self.stop()
        self._told = None
        channel = self._channel = self._channel or self._connect()
        self._pool = pool = SlotPool(geometry.frame_bytes("pixels"), self._options.buffers)
        channel.call(Start(self._options, geometry, self._new_ring(channel, pool)))

    def grab(self, timeout: float) -> Capture | None:
        channel, pool = self._channel, self._pool
        if channel is None or pool is None:
            raise GrabberError("The grabber has not been started.")
        if self._segment and self._segment.retired:
            channel.process.tell(self._new_ring(channel, pool))
        partial_after = PartialAfter(channel.number, None if self.frame_rate else self._options.partial_after)
        if partial_after != self._told:
            self._told = partial_after
            channel.process.tell(partial_after)
        deadline = time.monotonic() + timeout
        while (frame := channel.inbox.take(min(deadline - time.monotonic(), _WATCH_SECONDS))) is None:
            channel.process.watch(channel.inbox.heard_at)
            if time.monotonic() >= deadline:
                return None
        if isinstance(frame, Rejection):
            raise BufferRejected(frame.arrived, frame.cure, frame.count)
        data = self._take(channel, frame)
        lost, self._lost_earlier = self._lost_earlier + frame.lost, 0
        return Capture(data, lost=lost, timestamp_ns=wall_ns(frame.taken_ns), earliest_ns=wall_ns(frame.earliest_ns))

    def stop(self) -> None:
        channel, pool, self._pool = self._channel, self._pool, None
        if channel is None or pool is None:
            return
        try:
            self._lost_earlier += cast(int, channel.call(Stop()))
        finally:
            # The reply comes after the last frame, so nothing of this run is left on its way.
            self._lost_earlier += channel.inbox.clear()
            self._segment, self._given = None, {}

    def pulse(self, width_us: float) -> None:
        if not self.can_pulse:
            raise Unsupported("This grabber cannot pulse CC1 until its option 'pulse' says how.")
        if (channel := self._channel) is None:
            raise GrabberError("The grabber is not open, so it cannot pulse CC1. Start the acquisition.")
        channel.call(Pulse(width_us, self.polarity))

    def close(self) -> None:
        with self._cleanup:
            with suppress(GrabberError):
                self.stop()
            channel, self._channel = self._channel, None
            if channel:
                with suppress(GrabberError):
                    channel.call(Close())

    def _new_ring(self, channel: _Channel, pool: SlotPool) -> NewRing:
        try:
            slots = [pool.take() for _ in range(self._options.buffers)]
        except OSError as error:
            raise GrabberError(
                f"No shared memory for {self._options.buffers} frames: {error}. Lower the option 'buffers'."
            ) from error
        self._segment = segment = slots[0].segment
        self._given |= {(segment.name, slot.index): slot for slot in slots}
        channel.process.courier.send(segment)
        return NewRing(channel.number, segment.name, segment.size, segment.slots, tuple(slot.index for slot in slots))

    def _take(self, channel: _Channel, frame: SlotFilled) -> NDArray[np.uint8]:
        """The filled slot itself becomes the frame, and the producer's process gets another in its place."""
        slot = self._given.pop((frame.ring, frame.slot))
        data = slot.array(frame.size)
        if slot.segment is self._segment:
            if len(self._given) >= self._options.buffers:
                # It has moved on to this segment, and will not fill the slots of an earlier one.
                self._given = {key: other for key, other in self._given.items() if other.segment is slot.segment}
            if spare := slot.segment.take():
                self._given[frame.ring, spare.index] = spare
                channel.process.tell(SlotFreed(channel.number, spare.index))
        return data

    def _connect(self) -> _Channel:
        process = self._cleanup.enter_context(acquire(self._producer)).process
        channel = _Channel(process, *process.open_channel())
        self._cleanup.callback(process.forget_channel, channel.number)
        return channel
