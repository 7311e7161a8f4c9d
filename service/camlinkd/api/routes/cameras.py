"""Cameras and their acquisition."""

from dataclasses import dataclass

from pydantic import BaseModel

from camlinkd.api.routing import CAMERA, TheCamera, TheFleet, TheSite, new_router
from camlinkd.cameras.model.feature import Value
from camlinkd.runtime import commands
from camlinkd.runtime.status import CameraStatus

router = new_router("Cameras")


class CameraList(BaseModel):
    cameras: list[CameraStatus]


@dataclass(frozen=True)
class Difference:
    before: Value | None
    after: Value | None


class Reclaimed(BaseModel):
    camera: CameraStatus
    differences: dict[str, Difference]


@router.get("/v1/cameras")
async def list_cameras(site: TheSite) -> CameraList:
    """In a cluster, those of every node."""
    return CameraList(cameras=await site.cameras())


@router.get(CAMERA)
async def get_camera(fleet: TheFleet, camera: TheCamera) -> CameraStatus:
    return fleet.status(camera)


@router.post(f"{CAMERA}/acquisition/start")
async def start_acquisition(fleet: TheFleet, camera: TheCamera) -> CameraStatus:
    """A camera with a grabber starts by itself; this starts it again after a stop."""
    await camera.set_acquisition(running=True)
    return fleet.status(camera)


@router.post(f"{CAMERA}/acquisition/stop")
async def stop_acquisition(fleet: TheFleet, camera: TheCamera) -> CameraStatus:
    """Stops the grabber, and the camera's output where it has a command for that. Frame sockets stay open."""
    await camera.set_acquisition(running=False)
    return fleet.status(camera)


@router.delete(f"{CAMERA}/warnings")
async def dismiss_warnings(fleet: TheFleet, camera: TheCamera) -> CameraStatus:
    """End the warnings about interrupted operations, once you have checked. Those about the present state stay."""
    await commands.dismiss_warnings(camera)
    return fleet.status(camera)


@router.post(f"{CAMERA}/release")
async def release_camera(fleet: TheFleet, camera: TheCamera) -> CameraStatus:
    """Close the link, so that another program, such as the vendor's updater, can open the port."""
    await camera.release()
    return fleet.status(camera)


@router.post(f"{CAMERA}/reclaim")
async def reclaim_camera(fleet: TheFleet, camera: TheCamera) -> Reclaimed:
    """Open the link and probe again, and tell what differs from before the release."""
    old, new = await camera.reclaim(), camera.settings.values
    volatile = {feature.name for feature in camera.model.features if feature.volatile}
    names = (name for name in {**old, **new} if name not in volatile and old.get(name) != new.get(name))
    differences = {name: Difference(old.get(name), new.get(name)) for name in names}
    return Reclaimed(camera=fleet.status(camera), differences=differences)
