"""The routes of a simulated camera's surroundings. They are here because the API may not import the simulator."""

from fastapi import Request, Response

from camlinkd.api.routing import CAMERA, IfVersion, TheCamera, new_router, set_etag
from camlinkd.errors import Unsupported
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.versions import SIMULATOR
from camlinkd.simulator import Controls, ControlsChange, SimulatedCamera

router = new_router("Simulator", f"{CAMERA}/simulator")


@router.get("")
async def get_simulator(camera: TheCamera, request: Request, response: Response) -> Controls:
    set_etag(response, camera.versions.current.get(SIMULATOR))
    return _simulator(camera, request).controls()


@router.patch("")
async def change_simulator(
    camera: TheCamera, change: ControlsChange, request: Request, response: Response, expected: IfVersion
) -> Controls:
    """Change the light, the lens cap, the pulses on CC1, the power, the cable or the faults."""
    simulator = _simulator(camera, request)
    camera.versions.check([SIMULATOR], expected)
    simulator.adjust(change)
    camera.versions.advance([SIMULATOR])
    set_etag(response, camera.versions.current[SIMULATOR])
    return simulator.controls()


def _simulator(camera: Camera, request: Request) -> SimulatedCamera:
    simulator: SimulatedCamera | None = request.app.state.cameras.assemblies[camera.id].simulator
    if simulator is None:
        raise Unsupported("This camera's link is not sim://, so it has no simulator.")
    return simulator
