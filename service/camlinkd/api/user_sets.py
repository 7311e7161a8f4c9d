"""User sets."""

from typing import Annotated

from fastapi import Path, Query, Response
from pydantic import BaseModel

from camlinkd.api.features import Discard
from camlinkd.api.jobs import Prefer, or_job, result_or_job
from camlinkd.api.routing import CAMERA, TheCamera, new_router
from camlinkd.cameras.procedures import UserSet
from camlinkd.runtime import procedures
from camlinkd.runtime.procedures import Done

router = new_router("User sets", f"{CAMERA}/user-sets")

Number = Annotated[int, Path(description="0 is the factory's.")]
Startup = Annotated[bool, Query(description="Also start with this set. A camera with one set always does.")]


class UserSetList(BaseModel):
    sets: list[UserSet]


@router.get("")
async def list_user_sets(camera: TheCamera) -> UserSetList:
    return UserSetList(sets=procedures.user_sets(camera.connection.require()).list())


@router.post("/{n}/save", **or_job(Done))
async def save_user_set(
    camera: TheCamera, n: Number, startup: Startup = False, prefer: Prefer = None
) -> Done | Response:
    """Write the present settings to the camera's flash."""
    return await result_or_job(await procedures.save_user_set(camera, n, startup=startup), prefer)


@router.post("/{n}/load", **or_job(Done))
async def load_user_set(
    camera: TheCamera, n: Number, discard: Discard = False, prefer: Prefer = None
) -> Done | Response:
    """Afterwards the features and the stream are what the camera holds, and the acquisition is as it was."""
    return await result_or_job(await procedures.load_user_set(camera, n, discard=discard), prefer)


@router.delete("/{n}", **or_job(Done))
async def erase_user_set(camera: TheCamera, n: Number, prefer: Prefer = None) -> Done | Response:
    return await result_or_job(await procedures.erase_user_set(camera, n), prefer)
