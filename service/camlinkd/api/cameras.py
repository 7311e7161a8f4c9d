"""Cameras and their acquisition."""

from pydantic import BaseModel

from camlinkd.api.routing import CAMERA, TheCamera, TheFleet, ThePlant, new_router
from camlinkd.runtime import handover
from camlinkd.runtime.status import CameraStatus

router = new_router("Cameras")


class CameraList(BaseModel):
    cameras: list[CameraStatus]


class Reclaimed(BaseModel):
    camera: CameraStatus
    differences: dict[str, handover.Difference]


@router.get("/v1/cameras")
async def list_cameras(plant: ThePlant) -> CameraList:
    """In a cluster, those of every node."""
    return CameraList(cameras=await plant.cameras())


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
    await camera.dismiss_warnings()
    return fleet.status(camera)


@router.post(f"{CAMERA}/release")
async def release_camera(fleet: TheFleet, camera: TheCamera) -> CameraStatus:
    """Close the link, so that another program, such as the vendor's updater, can open the port."""
    await handover.release(camera)
    return fleet.status(camera)


@router.post(f"{CAMERA}/reclaim")
async def reclaim_camera(fleet: TheFleet, camera: TheCamera) -> Reclaimed:
    """Open the link and probe again, and tell what differs from before the release."""
    differences = await handover.reclaim(camera)
    return Reclaimed(camera=fleet.status(camera), differences=differences)
