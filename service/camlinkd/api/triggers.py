"""Triggers."""

import asyncio
import base64
from typing import Annotated, Literal

from fastapi import Depends, Query, Response
from pydantic import BaseModel, Field

from camlinkd.api.problems import Problem, as_problem
from camlinkd.api.routing import CAMERA, StrictBody, TheCamera, TheFleet, new_router
from camlinkd.api.selecting import Select
from camlinkd.api.snapshots import image_answer, image_response
from camlinkd.errors import CamlinkError
from camlinkd.fleet.trigger import fire_together
from camlinkd.imaging.encode import ImageFormat
from camlinkd.runtime.triggers import Pulses, Shot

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
    outcome: Literal["fired", "failed"]
    offset_us: float | None = Field(default=None, description="After the first camera, as this host sent them.")
    image: str | None = Field(default=None, description="With `format`, its frame in base64.")
    error: Problem | None = None


class FleetFired(BaseModel):
    ok: bool
    spread_us: float | None
    cameras: dict[str, CameraFired]


@router.post(f"{CAMERA}/trigger", response_model=Fired, responses=image_answer("png", "tiff", "npy", "jpg"))
async def trigger(camera: TheCamera, pulses: ThePulses, image_format: Format = None) -> Fired | Response:
    """By software or by a pulse on CC1, as TriggerSource says. Callers at the same time each get their own frame."""
    if image_format:
        camera.running_stream()
    shot = await camera.trigger(pulses)
    if image_format:
        return await image_response(await shot.frame(), image_format)
    return Fired(source=shot.source, timestamp_ns=shot.timestamp_ns)


@router.post("/v1/fleet/trigger")
async def trigger_fleet(
    fleet: TheFleet, pulses: ThePulses, body: FleetTrigger | None = None, image_format: Format = None
) -> FleetFired:
    """Fire the selected cameras together. One that cannot be fired does not hold the others back."""
    shots = await fire_together(fleet, (body or FleetTrigger()).select.selection().of(fleet), pulses)
    times = [shot.fired_at for shot in shots.values() if isinstance(shot, Shot)]
    reports = await asyncio.gather(*(_report(shot, min(times, default=0), image_format) for shot in shots.values()))
    return FleetFired(
        ok=not any(report.error for report in reports),
        spread_us=round((max(times) - min(times)) * 1e6, 1) if times else None,
        cameras=dict(zip(shots, reports, strict=True)),
    )


async def _report(shot: Shot | CamlinkError, first: float, image_format: ImageFormat | None) -> CameraFired:
    if isinstance(shot, CamlinkError):
        return CameraFired(outcome="failed", error=as_problem(shot))
    report = CameraFired(outcome="fired", offset_us=round((shot.fired_at - first) * 1e6, 1))
    try:
        if image_format:
            report.image = base64.b64encode(await (await shot.frame()).image(image_format)).decode()
    except CamlinkError as error:
        report.error = as_problem(error)
    return report
