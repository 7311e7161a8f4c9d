"""User sets."""

from typing import Annotated

from fastapi import Path, Query, Response
from pydantic import BaseModel, Field

from camlinkd.api.routes.features import Discard
from camlinkd.api.routes.jobs import JobReply, or_job
from camlinkd.api.routing import CAMERA, IfVersion, TheCamera, new_router, set_etag
from camlinkd.cameras.capabilities import USER_SETS, UserSet
from camlinkd.runtime import procedures
from camlinkd.runtime.procedures import Done

router = new_router("User sets", f"{CAMERA}/user-sets")

Number = Annotated[int, Path(description="0 is the factory's.")]
Startup = Annotated[bool, Query(description="Also start with this set. A camera with one set always does.")]
StartWith = Annotated[int | None, Query(description="Start with that set from now on. 0 is the factory's.")]


class UserSetList(BaseModel):
    sets: list[UserSet]
    unsaved_tables: list[str] = Field(description="The tables written but not saved, which a load would replace.")
    unsaved_startup: int | None = Field(description="The set chosen to start with, until a save takes that to flash.")


@router.get("")
async def list_user_sets(camera: TheCamera, response: Response) -> UserSetList:
    sets = camera.require_backend().require_user_sets()
    set_etag(response, camera.versions.current.get(USER_SETS))
    return UserSetList(sets=sets.list(), unsaved_tables=list(sets.unsaved_tables), unsaved_startup=sets.unsaved_startup)


@router.post("/{n}/save", **or_job(Done))
async def save_user_set(
    camera: TheCamera,
    reply: JobReply,
    expected: IfVersion,
    n: Number,
    startup: Startup = False,
    start_with: StartWith = None,
) -> object:
    """Write the present settings to the camera's flash."""
    return await reply(
        await procedures.save_user_set(camera, n, startup=startup, start_with=start_with, expected=expected)
    )


@router.post("/{n}/load", **or_job(Done))
async def load_user_set(
    camera: TheCamera, reply: JobReply, expected: IfVersion, n: Number, discard: Discard = False
) -> object:
    """Afterwards the features and the stream are what the camera holds, and the acquisition is as it was."""
    return await reply(await procedures.load_user_set(camera, n, discard=discard, expected=expected))


@router.delete("/{n}", **or_job(Done))
async def erase_user_set(camera: TheCamera, reply: JobReply, expected: IfVersion, n: Number) -> object:
    return await reply(await procedures.erase_user_set(camera, n, expected=expected))
