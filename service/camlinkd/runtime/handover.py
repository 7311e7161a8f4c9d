"""Lending a camera's link to another program."""

from dataclasses import dataclass

from camlinkd.cameras.feature import Value
from camlinkd.errors import WrongState
from camlinkd.runtime.camera import Camera


@dataclass(frozen=True)
class Difference:
    before: Value | None
    after: Value | None


async def release(camera: Camera) -> None:
    await camera.await_no_job()
    async with camera.handover_turn:
        if camera.connection.state != "released":
            reason = f"The link was released for another program. POST /v1/cameras/{camera.id}/reclaim takes it back."
            await camera.connection.close("released", reason)
            camera.released_with = camera.released_with or camera.known
            camera.host.audit.record("release", {"link": (None, None)}, camera=camera.id)
            # The other program may save, erase and calibrate.
            camera.memory.forget_notes()
            await camera.memory.store()


async def reclaim(camera: Camera) -> dict[str, Difference]:
    """If the camera is not back yet, this fails but the service keeps trying, and a later call tells the rest."""
    async with camera.handover_turn:
        if camera.connection.state == "released":
            camera.host.audit.record("reclaim", {"link": (None, None)}, camera=camera.id)
            camera.connection.open()
            await camera.connection.attempted()
        elif camera.released_with is None:
            raise WrongState("The link has not been released, so there is nothing to take back.")
        camera.connection.require()
        before, camera.released_with = camera.released_with, None
    old, new = before.values if before else {}, camera.settings.values
    lively = {f.name for f in camera.model.features if any(register.volatile for register in f.registers)}
    names = (name for name in old | new if name not in lively and old.get(name) != new.get(name))
    return {name: Difference(old.get(name), new.get(name)) for name in names}
