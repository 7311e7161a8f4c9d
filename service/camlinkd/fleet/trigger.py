"""Firing several cameras together."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from camlinkd import running_time
from camlinkd.acquisition.triggers import FiredTrigger, Pulses
from camlinkd.errors import CamlinkError, Cancelled
from camlinkd.fleet.fleet import Fleet
from camlinkd.runtime.camera import Camera

_GATHER_SECONDS = 2


class Volley:
    """Each camera is made ready first, so that only the last step of each lies between them.

    A camera that is not ready in time fires late, which shows in its offset.
    """

    def __init__(self, fleet: Fleet, cameras: Sequence[Camera], pulses: Pulses) -> None:
        self._unready = {camera.id for camera in cameras}
        self._has_turn, self._all_ready, self._go = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._refusal: CamlinkError | None = None
        self._firing = asyncio.create_task(self._fire_all(fleet, cameras, pulses))

    async def ready(self, *, queue: bool) -> None:
        """With `queue`, the wait for earlier volleys does not count."""
        if queue:
            await self._has_turn.wait()
        with suppress(TimeoutError):
            async with running_time.timeout(_GATHER_SECONDS):
                await self._all_ready.wait()

    async def fire(self) -> dict[str, FiredTrigger | CamlinkError]:
        self._go.set()
        return await asyncio.shield(self._firing)

    async def call_off(self) -> None:
        """No camera that has not fired yet will."""
        self._refusal = Cancelled("The trigger was called off.")
        self._go.set()
        await asyncio.wait([self._firing])

    async def _fire_all(
        self, fleet: Fleet, cameras: Sequence[Camera], pulses: Pulses
    ) -> dict[str, FiredTrigger | CamlinkError]:
        # Two of these at once could each hold a camera that the other waits for.
        async with fleet.trigger_lock:
            self._has_turn.set()
            shots = await asyncio.gather(*(self._fire(camera, pulses) for camera in cameras))
        return dict(zip((camera.id for camera in cameras), shots, strict=True))

    async def _fire(self, camera: Camera, pulses: Pulses) -> FiredTrigger | CamlinkError:
        async def wait_for_the_word() -> None:
            self._count_off(camera)
            await self._go.wait()
            if self._refusal:
                raise self._refusal

        try:
            return await camera.trigger(pulses, when_ready=wait_for_the_word)
        except CamlinkError as error:
            return error
        finally:
            self._count_off(camera)

    def _count_off(self, camera: Camera) -> None:
        self._unready.discard(camera.id)
        if not self._unready:
            self._all_ready.set()
