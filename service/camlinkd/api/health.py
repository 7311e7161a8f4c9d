"""Liveness and readiness."""

from collections import Counter
from typing import Literal

from pydantic import BaseModel, Field

from camlinkd.api.routing import TheFleet, new_router
from camlinkd.errors import CameraOffline

router = new_router("Health")


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    reason: str | None = Field(description="Why it is degraded: the database fails, though cameras still work.")
    cameras: dict[str, int] = Field(description="How many cameras are in each state.")


@router.get("/healthz")
async def get_health(fleet: TheFleet) -> Health:
    """The service is alive, whatever its cameras do."""
    trouble, states = fleet.database.trouble, Counter[str](camera.connection.state for camera in fleet)
    return Health(status="degraded" if trouble else "ok", reason=trouble, cameras=states)


@router.get("/readyz")
async def get_readiness(fleet: TheFleet) -> Health:
    """503 until every camera has been tried once. A camera that is offline does not make the others unready."""
    if waiting := sum(not camera.connection.tried for camera in fleet):
        raise CameraOffline(f"The service is still connecting to {waiting} of its cameras. Try again in a moment.")
    return await get_health(fleet)
