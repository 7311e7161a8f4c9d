"""Liveness and readiness."""

from collections import Counter
from typing import Literal

from pydantic import BaseModel, Field

from camlinkd.api.routing import ThePlant, new_router
from camlinkd.errors import CameraOffline

router = new_router("Health")


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    reason: str | None = Field(
        description="Why it is degraded: the database or the cluster fails, though cameras still work."
    )
    cameras: dict[str, int] = Field(description="How many of this host's cameras are in each state.")


@router.get("/healthz")
async def get_health(plant: ThePlant) -> Health:
    """The service is alive, whatever its cameras do."""
    # Anyone may ask this, so it names no node, camera or broker.
    in_cluster = "The cluster has a problem. GET /v1/cluster names it." if plant.problems() else None
    trouble = plant.fleet.database.trouble or in_cluster
    states = Counter[str](camera.state for camera in plant.fleet)
    return Health(status="degraded" if trouble else "ok", reason=trouble, cameras=states)


@router.get("/readyz")
async def get_readiness(plant: ThePlant) -> Health:
    """503 until every camera has been tried once. A camera that is offline does not make the others unready."""
    if waiting := sum(not camera.tried for camera in plant.fleet):
        raise CameraOffline(f"The service is still connecting to {waiting} of its cameras. Try again in a moment.")
    return await get_health(plant)
