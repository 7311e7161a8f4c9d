"""One node's side of firing several cameras together, in steps that `coordinator` calls."""

import asyncio
import base64
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from camlinkd import running_time
from camlinkd.acquisition.triggers import FiredTrigger, Pulses
from camlinkd.errors import CamlinkError, Cancelled
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.rpc import ErrorField
from camlinkd.imaging.encode import ImageFormat
from camlinkd.runtime.camera import Camera

_ARM_SECONDS = 2


@dataclass
class TriggerResult:
    """How a group trigger went for one camera."""

    fired_ns: int | None = None
    """By its node's clock. None if it was not fired, or not for certain."""
    image: str | None = None
    """In base64."""
    error: ErrorField | None = None


class TriggerParticipant(Protocol):
    """The cameras of one node in a group trigger: a `GroupTrigger`, or a stand-in for one on another node."""

    async def arm(self, *, queue: bool) -> None:
        """Wait a while for all its cameras to be ready. With `queue`, the wait for earlier triggers does not count."""

    async def fire(self, image_format: ImageFormat | None) -> dict[str, TriggerResult]:
        """Fire them. With a format, the results hold their frames."""

    async def close(self) -> None:
        """Always called last. No camera that has not fired yet will."""


class GroupTrigger(TriggerParticipant):
    """The participant for this host's cameras. Each is made ready first, so that only the last step lies between them.

    A camera that is not ready in time fires late, which shows in its offset.
    """

    def __init__(self, fleet: Fleet, cameras: list[str], pulses: Pulses) -> None:
        self._cameras, self._unready = [fleet[camera] for camera in cameras], set(cameras)
        self._has_lock, self._all_ready, self._go = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._called_off = False
        self._firing = asyncio.create_task(self._fire_all(fleet, pulses))

    async def arm(self, *, queue: bool) -> None:
        if queue:
            await self._has_lock.wait()
        with suppress(TimeoutError):
            async with running_time.timeout(_ARM_SECONDS):
                await self._all_ready.wait()

    async def fire(self, image_format: ImageFormat | None) -> dict[str, TriggerResult]:
        self._go.set()
        fired = await asyncio.shield(self._firing)
        epoch_ns = time.time_ns() - time.monotonic_ns()
        results = await asyncio.gather(*(_result(each, epoch_ns, image_format) for each in fired))
        return {camera.id: result for camera, result in zip(self._cameras, results, strict=True)}

    async def close(self) -> None:
        self._called_off = True
        self._go.set()
        await asyncio.wait([self._firing])

    async def _fire_all(self, fleet: Fleet, pulses: Pulses) -> list[FiredTrigger | CamlinkError]:
        # Two of these at once could each hold a camera that the other waits for.
        async with fleet.trigger_lock:
            self._has_lock.set()
            return await asyncio.gather(*(self._fire(camera, pulses) for camera in self._cameras))

    async def _fire(self, camera: Camera, pulses: Pulses) -> FiredTrigger | CamlinkError:
        async def wait_for_go() -> None:
            self._mark_ready(camera)
            await self._go.wait()
            if self._called_off:
                raise Cancelled("The trigger was called off.")

        try:
            return await camera.trigger(pulses, when_ready=wait_for_go)
        except CamlinkError as error:
            return error
        finally:
            self._mark_ready(camera)

    def _mark_ready(self, camera: Camera) -> None:
        self._unready.discard(camera.id)
        if not self._unready:
            self._all_ready.set()


async def _result(fired: FiredTrigger | CamlinkError, epoch_ns: int, image_format: ImageFormat | None) -> TriggerResult:
    if isinstance(fired, CamlinkError):
        return TriggerResult(error=fired)
    result = TriggerResult(epoch_ns + round(fired.fired_at * 1e9))
    try:
        if image_format:
            result.image = base64.b64encode(await (await fired.frame()).image(image_format)).decode()
    except CamlinkError as error:
        result.error = error
    return result
