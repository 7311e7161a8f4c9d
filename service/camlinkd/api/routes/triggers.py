"""Triggers."""

from typing import Annotated, Literal

from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel, Field

from camlinkd.acquisition.triggers import Pulses
from camlinkd.api.problems import Problem, as_problem
from camlinkd.api.routes.snapshots import image_answer, image_response
from camlinkd.api.routing import CAMERA, StrictBody, TheCamera, TheSite, new_router
from camlinkd.api.sending import while_connected
from camlinkd.fleet.coordinator import fire_together
from camlinkd.fleet.fleet import Select
from camlinkd.fleet.trigger import TriggerResult
from camlinkd.imaging.encode import ImageFormat

router = new_router("Triggers")

Format = Annotated[ImageFormat | None, Query(alias="format", description="Answer with the frame that it caused.")]


async def _pulses(
    width_us: Annotated[float | None, Query(gt=0, le=16e6, description="Of the pulse on CC1.")] = None,
    pulses: Annotated[int | None, Query(ge=1, description="Line scan: how many lines. Default: a frame.")] = None,
    period_us: Annotated[float | None, Query(gt=0, le=16e6, description="Line scan: from pulse to pulse.")] = None,
) -> Pulses:
    return Pulses(width_us, pulses, period_us)


ThePulses = Annotated[Pulses, Depends(_pulses)]


class Fired(BaseModel):
    source: str
    timestamp_ns: int


class FleetTrigger(StrictBody):
    select: Select = Select()


class CameraFired(BaseModel):
    outcome: Literal["fired", "failed", "in_doubt"]
    offset_us: float | None = Field(
        default=None, description="After the first camera, by the clock of the host that sent each."
    )
    image: str | None = Field(default=None, description="With `format`, its frame in base64.")
    error: Problem | None = None


class FleetFired(BaseModel):
    ok: bool
    spread_us: float | None
    cameras: dict[str, CameraFired]


@router.post(f"{CAMERA}/trigger", response_model=Fired, responses=image_answer("png", "tiff", "npy", "jpg"))
async def trigger(
    request: Request, camera: TheCamera, pulses: ThePulses, image_format: Format = None
) -> Fired | Response:
    """By software or by a pulse on CC1, as TriggerSource says. Callers at the same time each get their own frame."""
    if image_format:
        camera.running_stream()
    fired = await camera.trigger(pulses)
    if image_format:
        return await while_connected(request.receive, image_response(await fired.frame(), image_format))
    return Fired(source=fired.source, timestamp_ns=fired.timestamp_ns)


@router.post("/v1/fleet/trigger")
async def trigger_fleet(
    site: TheSite, pulses: ThePulses, body: FleetTrigger | None = None, image_format: Format = None
) -> FleetFired:
    """Fire the selected cameras together. One that cannot be fired does not hold the others back."""
    results = await fire_together(site, (body or FleetTrigger()).select, pulses, image_format)
    times = [result.fired_ns for result in results.values() if result.fired_ns is not None]
    first = min(times, default=0)
    return FleetFired(
        ok=not any(result.error for result in results.values()),
        spread_us=round((max(times) - first) / 1000, 1) if times else None,
        cameras={camera: _report(result, first) for camera, result in results.items()},
    )


def _report(result: TriggerResult, first_ns: int) -> CameraFired:
    error = as_problem(result.error)
    if result.fired_ns is None:
        in_doubt = result.error and result.error.extra.get("may_have_acted")
        return CameraFired(outcome="in_doubt" if in_doubt else "failed", error=error)
    offset_us = round((result.fired_ns - first_ns) / 1000, 1)
    return CameraFired(outcome="fired", offset_us=offset_us, image=result.image, error=error)
