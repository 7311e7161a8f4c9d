"""Triggers, and the frames that they cause.

A camera has one trigger in flight at a time: the next is fired when the last one's frame has come or been given up.
So whatever frame comes next belongs to the trigger that is waiting.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass

from camlinkd.cameras.driver import Driver
from camlinkd.cameras.procedures import Trigger
from camlinkd.clock import wall_ns
from camlinkd.errors import CameraTimeout, InvalidValue, Unsupported, WrongState
from camlinkd.grabbers import Grabber
from camlinkd.runtime.audit import current_actor
from camlinkd.runtime.connection import Connection
from camlinkd.runtime.frame import Frame
from camlinkd.runtime.stream import Stream

_LONGEST_TRAIN_SECONDS = 20
_LANDING_SECONDS = 1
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
class Shot:
    source: str
    fired_at: float
    timestamp_ns: int
    _landing: "asyncio.Task[Frame | CameraTimeout | None]"

    async def frame(self) -> Frame:
        result = await asyncio.shield(self._landing)
        if not isinstance(result, Frame):
            raise result or Unsupported("This camera has no grabber, so the trigger's frame cannot be had.")
        return result


class Triggers:
    def __init__(self, connection: Connection, stream: Stream | None) -> None:
        self.counts = TriggerCounts()
        self._connection = connection
        self._stream = stream
        self._one_at_a_time = asyncio.Lock()
        self._landing: asyncio.Task[Frame | CameraTimeout | None] | None = None

    async def close(self) -> None:
        if self._landing:
            self._landing.cancel()
            await asyncio.wait([self._landing])

    async def let_frame_land(self) -> None:
        """A change that stops the output would destroy a frame on its way. A long exposure is not waited for."""
        await self._landed(_LANDING_SECONDS)

    def check(self, driver: Driver) -> None:
        if not driver.trigger().software:
            self._pulsing_grabber(driver)

    async def fire(self, pulses: Pulses, *, when_ready: Callable[[], Awaitable[None]] | None = None) -> Shot:
        """`when_ready` is awaited at the last moment, to fire several cameras together."""
        self._connection.require()
        async with AsyncExitStack() as stack:
            with self._connection.queue_place():
                await stack.enter_async_context(self._one_at_a_time)
            await self._landed()
            return await self._connection.use(lambda driver: self._fire(driver, pulses, when_ready))

    async def _landed(self, seconds: float | None = None) -> None:
        if self._landing and not self._landing.done():
            await asyncio.wait([self._landing], timeout=seconds)

    async def _fire(self, driver: Driver, pulses: Pulses, when_ready: Callable[[], Awaitable[None]] | None) -> Shot:
        # Again, since a caller that gives up lets go of the lock while its trigger is still being fired.
        await self._landed()
        trigger = await _armed(driver)
        stream = self._stream if self._stream and self._stream.geometry else None
        if trigger.software:
            if pulses != Pulses():
                raise InvalidValue("A software trigger has no pulse to shape. Set TriggerSource to CC1 for that.")
            await driver.mirror.check_identity()
            seconds = 0.0
        else:
            grabber = self._pulsing_grabber(driver)
            edge = driver.model.by_name.get("TriggerActivation")
            grabber.polarity = "FallingEdge" if edge and edge.read(driver.state) == "FallingEdge" else "RisingEdge"
            width, count, period = _shape(trigger, pulses)
            seconds = (width + (count - 1) * period) / 1e6
        if stream:
            await asyncio.sleep(stream.history.drained_at - time.monotonic())
        if when_ready:
            await when_ready()
        else:
            current_actor().require_still_waiting()
        fired_at, timestamp_ns = time.monotonic(), wall_ns()
        latency = seconds + driver.model.timing(driver.state).latency
        sent = asyncio.Event()
        self._landing = landing = asyncio.create_task(self._land(stream, fired_at, latency, sent))
        await asyncio.sleep(0)
        try:
            if trigger.software:
                fired_at = time.monotonic()
                await driver.fire_software_trigger()
            else:
                fired_at = await asyncio.to_thread(_pulse, grabber, width, count, period)
        except CameraTimeout:
            # It may have fired all the same, so its frame must not be left for the next caller.
            self.counts.sent += 1
            raise
        except BaseException:
            landing.cancel()
            raise
        finally:
            sent.set()
        self.counts.sent += 1
        return Shot("Software" if trigger.software else "CC1", fired_at, timestamp_ns, landing)

    def _pulsing_grabber(self, driver: Driver) -> Grabber:
        if not (self._stream and self._stream.grabber.can_pulse):
            if "software_trigger" in driver.model.capabilities:
                raise WrongState(
                    "No grabber here can pulse CC1. Set TriggerSource to Software, and ExposureMode to Timed."
                )
            raise Unsupported("This camera is triggered only through CC1, and no grabber here can pulse it.")
        if self._stream.geometry is None:
            raise WrongState("The acquisition is stopped, so the grabber sends no pulse. Start it.")
        return self._stream.grabber

    async def _land(
        self, stream: Stream | None, fired_at: float, latency: float, sent: asyncio.Event
    ) -> Frame | CameraTimeout | None:
        if stream is None:
            # The camera would ignore a trigger that came before this one's frame was out.
            await sent.wait()
            await asyncio.sleep(latency)
            return None
        stream.triggered_at = fired_at
        try:
            with stream.expect(fired_at) as coming:
                await sent.wait()
                frame = await stream.wait_for(coming, stream.patience)
        except CameraTimeout as error:
            self.counts.missed += 1
            return error
        finally:
            stream.triggered_at = -math.inf
        self.counts.frames += 1
        return frame


async def _armed(driver: Driver) -> Trigger:
    if not driver.may_fall_silent:
        # After a power cut that nobody has noticed yet, the camera runs freely, and any frame would seem the trigger's.
        await driver.mirror.refresh(register.address for register in driver.model.feature("TriggerMode").registers)
    return driver.trigger()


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


def _pulse(grabber: Grabber, width_us: float, count: int, period_us: float) -> float:
    began = time.monotonic()
    grabber.pulse_train(width_us, count, period_us)
    return began
