"""Short operations on a camera that are no change of features: raw registers, and warnings."""

from camlinkd.access.audit import AuditAction
from camlinkd.cameras.backend import CameraBackend
from camlinkd.links.trace import asked_by_user
from camlinkd.runtime.camera import Camera


async def read_register(camera: Camera, address: int, space: str = "") -> int:
    with asked_by_user(address):
        return await camera.run_read(lambda backend: backend.require_raw().read(address, space))


async def write_register(camera: Camera, address: int, value: int, space: str = "") -> int | None:
    """Returns what the register then holds, if it can be read."""

    async def work(backend: CameraBackend) -> int | None:
        await camera.tracker.refresh(backend)
        camera.tracker.picture_changes(may_reshape=True)
        await backend.require_raw().write(address, space, value)
        return await backend.require_raw().read_back(address, space)

    old = camera.known.register(address) if camera.known and not space else None
    action = AuditAction("write_register", about={f"{space} 0x{address:02X}".strip(): (old, value)})
    return (await camera.run_write(action, work, lambda backend: backend.require_raw().check(address, space, value)))[0]


async def dismiss_warnings(camera: Camera) -> None:
    """End the warnings about interrupted operations. Those about the camera's present state stay while it does."""
    for warning in camera.stored.warnings:
        camera.services.audit.record("dismiss_warning", {"warning": (warning.text, None)}, camera=camera.id)
        camera.stored.end_warnings(warning.subjects)
    await camera.stored.store()
