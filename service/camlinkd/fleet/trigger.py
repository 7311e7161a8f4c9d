"""Firing several cameras together."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from camlinkd.errors import CamlinkError
from camlinkd.fleet.fleet import Fleet
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.triggers import Pulses, Shot

_GATHER_SECONDS = 2


async def fire_together(fleet: Fleet, cameras: Sequence[Camera], pulses: Pulses) -> dict[str, Shot | CamlinkError]:
    """Each is made ready first, so that only the last step of each lies between them.

    A camera that is not ready in time fires late, which shows in its offset.
    """
    unready, all_ready = {camera.id for camera in cameras}, asyncio.Event()

    def count_off(camera: Camera) -> None:
        unready.discard(camera.id)
        if not unready:
            all_ready.set()

    async def fire(camera: Camera) -> Shot | CamlinkError:
        async def wait_for_the_others() -> None:
            count_off(camera)
            with suppress(TimeoutError):
                async with asyncio.timeout(_GATHER_SECONDS):
                    await all_ready.wait()
            all_ready.set()
            # The last to be ready would otherwise go a whole pass of the loop before the rest.
            await asyncio.sleep(0)

        try:
            return await camera.trigger(pulses, when_ready=wait_for_the_others)
        except CamlinkError as error:
            return error
        finally:
            count_off(camera)

    # Two of these at once could each hold a camera that the other waits for.
    async with fleet.trigger_turn:
        return dict(zip((camera.id for camera in cameras), await asyncio.gather(*map(fire, cameras)), strict=True))
