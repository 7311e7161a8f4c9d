"""The check of a camera's picture path."""

from camlinkd.api.routes.jobs import JobReply, or_job
from camlinkd.api.routing import CAMERA, TheCamera, new_router
from camlinkd.runtime import frame_check
from camlinkd.runtime.frame_check import FrameCheck

router = new_router("Frames", CAMERA)


@router.post("/check-frames", **or_job(FrameCheck))
async def check_frames(camera: TheCamera, reply: JobReply) -> object:
    """Judge the camera's test patterns as they arrive, and put its settings back. Clients get no frames meanwhile.

    A wrong picture is a result, not an error: look at `ok` and `findings`.
    """
    return await reply(await frame_check.check_frames(camera))
