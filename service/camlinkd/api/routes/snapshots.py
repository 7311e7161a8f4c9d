"""Single frames as image files."""

import time
from typing import Annotated, Any

from fastapi import Query, Request, Response

from camlinkd.acquisition.encoders import FrameDropped
from camlinkd.acquisition.frame import Frame
from camlinkd.api.routing import CAMERA, TheCamera, new_router
from camlinkd.api.sending import while_connected
from camlinkd.imaging.encode import MEDIA_TYPES, ImageFormat
from camlinkd.runtime.camera import Camera

router = new_router("Frames", CAMERA)

_RETRY_SECONDS = 30


def image_answer(*formats: ImageFormat) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPES[name]: {"schema": {"type": "string", "format": "binary"}} for name in formats}
    return {
        200: {"description": "The frame. Its X-Frame-* headers tell its seq, time and revision.", "content": content}
    }


async def image_response(frame: Frame, image_format: ImageFormat) -> Response:
    image = await frame.image(image_format)
    headers = {
        "Cache-Control": "no-store",
        "X-Frame-Seq": str(frame.seq),
        "X-Frame-Timestamp-Ns": str(frame.timestamp_ns),
        "X-Frame-Revision": str(frame.revision),
        "X-Frame-Pixel-Format": frame.geometry.pixel_format,
        "X-Frame-Partial": str(frame.partial).lower(),
    }
    return Response(image, headers=headers, media_type=MEDIA_TYPES[image_format])


async def _snapshot(camera: Camera, image_format: ImageFormat, *, fresh: bool) -> Response:
    give_up_at = time.monotonic() + _RETRY_SECONDS
    while True:
        try:
            return await image_response(await camera.snapshot(fresh=fresh), image_format)
        except FrameDropped:
            if time.monotonic() > give_up_at:
                raise
            # The frame that took its place is newer, and so fresh too.
            fresh = False


def _add_route(image_format: ImageFormat, about: str) -> None:
    async def snapshot(
        request: Request,
        camera: TheCamera,
        fresh: Annotated[bool, Query(description="Wait for a frame whose exposure began after this request.")] = False,
    ) -> Response:
        return await while_connected(request.receive, _snapshot(camera, image_format, fresh=fresh))

    router.add_api_route(
        f"/snapshot.{image_format}",
        snapshot,
        name=f"get_snapshot_{image_format}",
        description=f"The newest frame. {about}",
        response_class=Response,
        responses=image_answer(image_format),
    )


_add_route("png", "Lossless; above Mono8 it has 16 bits, scaled, with an sBIT chunk.")
_add_route("tiff", "The camera's exact counts.")
_add_route("npy", "The camera's exact counts, as a NumPy array.")
_add_route("jpg", "Scaled for the eye.")
