"""Triggers, and the frames that they cause.

A camera has one trigger in flight at a time: the next is fired when the last one's frame has come or been given up.
So whatever frame comes next belongs to the trigger that is waiting.
"""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from camlinkd.acquisition.frame import Frame
from camlinkd.acquisition.stream import Stream
from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.capabilities import Trigger
from camlinkd.clock import Clock, wall_ns
from camlinkd.errors import CameraTimeout, InvalidValue, Unsupported, WrongState
from camlinkd.grabbers import Grabber

_LONGEST_TRAIN_SECONDS = 20
_ARRIVAL_SECONDS = 1
_GAP_US = 2


@dataclass(frozen=True)
class Pulses:
    """What a caller may choose about a trigger on CC1."""

    width_us: float | None = None
    count: int | None = None
    period_us: float | None = None


@dataclass(slots=True)
class TriggerCounts:
    sent: int = 0
    frames: int = 0
    missed: int = 0
    """Triggers whose frame never came. Without a grabber, neither this nor `frames` is counted."""


@dataclass(frozen=True)
class FiredTrigger:
    """A trigger that has been sent, and the way to its frame."""

    source: str
    fired_at: float
    timestamp_ns: int
    _arrival: "asyncio.Task[Frame | CameraTimeout | None]"

    async def frame(self) -> Frame:
        result = await asyncio.shield(self._arrival)
        if not isinstance(result, Frame):
            raise result or Unsupported("This camera has no grabber, so the trigger's frame cannot be had.")
        return result


class Triggers:
    """Fires the triggers of one camera, and waits for the frame of each. Its `Camera` lets one through at a time."""

    def __init__(self, stream: Stream | None, clock: Clock) -> None:
        self.counts = TriggerCounts()
        self._stream, self._clock = stream, clock
        self._arrival: asyncio.Task[Frame | CameraTimeout | None] | None = None

    async def close(self) -> None:
        if self._arrival:
            self._arrival.cancel()
            await asyncio.wait([self._arrival])

    async def let_frame_arrive(self) -> None:
        """A change that stops the output would destroy a frame on its way. A long exposure is not waited for."""
        await self.frame_arrived(_ARRIVAL_SECONDS)

    async def frame_arrived(self, timeout: float | None = None) -> None:
        """Wait until the last trigger's frame has come or been given up."""
        if self._arrival and not self._arrival.done():
            await asyncio.wait([self._arrival], timeout=timeout)

    def check(self, backend: CameraBackend) -> None:
        if not backend.trigger().software:
            self._pulsing_grabber(backend)

    async def fire(
        self, backend: CameraBackend, pulses: Pulses, when_ready: Callable[[], Awaitable[None]]
    ) -> FiredTrigger:
        """Inside an operation. `when_ready` is awaited at the last moment, and may call the trigger off by raising."""
        # A caller that gave up has left its slot while its trigger was still being fired.
        await self.frame_arrived()
        trigger, settings = await backend.prepare_trigger(), backend.settings
        stream = self._stream if self._stream and self._stream.geometry else None
        if trigger.software:
            if pulses != Pulses():
                raise InvalidValue("A software trigger has no pulse to shape. Set TriggerSource to CC1 for that.")
            seconds = 0.0
        else:
            grabber = self._pulsing_grabber(backend)
            edge = settings.value("TriggerActivation") if "TriggerActivation" in backend.model.by_name else None
            grabber.polarity = "FallingEdge" if edge == "FallingEdge" else "RisingEdge"
            width, count, period = _shape(trigger, pulses)
            seconds = (width + (count - 1) * period) / 1e6
        if stream:
            await asyncio.sleep(stream.labeller.drained_at - self._clock())
        await when_ready()
        fired_at, timestamp_ns = self._clock(), wall_ns()
        latency = seconds + settings.timing.latency
        sent = asyncio.Event()
        self._arrival = arrival = asyncio.create_task(self._await_frame(stream, fired_at, latency, sent))
        await asyncio.sleep(0)
        try:
            if trigger.software:
                fired_at = self._clock()
                await backend.fire_software_trigger()
            else:
                fired_at = await asyncio.to_thread(_pulse, self._clock, grabber, width, count, period)
        except CameraTimeout:
            # It may have fired all the same, so its frame must not be left for the next caller.
            self.counts.sent += 1
            raise
        except BaseException:
            arrival.cancel()
            raise
        finally:
            sent.set()
        self.counts.sent += 1
        return FiredTrigger("Software" if trigger.software else "CC1", fired_at, timestamp_ns, arrival)

    def _pulsing_grabber(self, backend: CameraBackend) -> Grabber:
        if not (self._stream and self._stream.grabber.can_pulse):
            if "software_trigger" in backend.model.capabilities:
                raise WrongState(
                    "No grabber here can pulse CC1. Set TriggerSource to Software, and ExposureMode to Timed."
                )
            raise Unsupported("This camera is triggered only through CC1, and no grabber here can pulse it.")
        if self._stream.geometry is None:
            raise WrongState("The acquisition is stopped, so the grabber sends no pulse. Start it.")
        return self._stream.grabber

    async def _await_frame(
        self, stream: Stream | None, fired_at: float, latency: float, sent: asyncio.Event
    ) -> Frame | CameraTimeout | None:
        if stream is None:
            # The camera would ignore a trigger that came before this one's frame was out.
            await sent.wait()
            await asyncio.sleep(latency)
            return None
        try:
            frame = await stream.frame_of_trigger(fired_at, sent)
        except CameraTimeout as error:
            self.counts.missed += 1
            return error
        self.counts.frames += 1
        return frame


def _shape(trigger: Trigger, pulses: Pulses) -> tuple[float, int, float]:
    width = trigger.width_us if pulses.width_us is None else pulses.width_us
    if width < trigger.shortest_us:
        raise InvalidValue(f"In this mode, width_us must be {trigger.shortest_us:g} or more.")
    if not trigger.shortest_period_us and (pulses.count or pulses.period_us):
        raise InvalidValue("pulses and period_us are for line-scan cameras. This one takes one pulse for each frame.")
    count, shortest = pulses.count or trigger.pulses, max(trigger.shortest_period_us, width + _GAP_US)
    period = pulses.period_us or shortest
    if count > trigger.pulses:
        raise InvalidValue(f"One trigger fills one frame at most, so pulses can be 1 to {trigger.pulses} (Height).")
    if period < shortest:
        raise InvalidValue(f"With this mode and width, period_us must be {shortest:g} or more.")
    if count * period > _LONGEST_TRAIN_SECONDS * 1e6:
        raise InvalidValue(f"The pulses of one trigger can take {_LONGEST_TRAIN_SECONDS} s at most. Ask for fewer.")
    return width, count, period


def _pulse(clock: Clock, grabber: Grabber, width_us: float, count: int, period_us: float) -> float:
    began = clock()
    grabber.pulse_train(width_us, count, period_us)
    return began
