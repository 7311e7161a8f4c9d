"""Applying to many cameras, and their drift."""

from typing import Self

from pydantic import BaseModel, Field, model_validator

from camlinkd.access.audit import current_actor
from camlinkd.api.problems import Problem, as_problem
from camlinkd.api.routes.jobs import JobReply, or_job
from camlinkd.api.routing import StrictBody, TheSite, new_router
from camlinkd.fleet.apply import ApplyOutcome, ApplyRequest
from camlinkd.fleet.backup import AnyValue
from camlinkd.fleet.coordinator import Results, start_apply
from camlinkd.fleet.drift import Deviation
from camlinkd.fleet.fleet import Select
from camlinkd.fleet.rpc import rpc
from camlinkd.fleet.site import Site
from camlinkd.store.audit import Scalar

router = new_router("Fleet", "/v1/fleet")


class Apply(StrictBody):
    select: Select = Field(description="An empty object selects every camera.")
    profile: str | None = Field(default=None, description="It is assigned to the cameras that take it.")
    version: int | None = Field(
        default=None, ge=1, description="Refuse with `stale_revision` unless this is still the profile's newest."
    )
    features: dict[str, AnyValue] | None = Field(default=None, description="In place of a profile.")
    dry_run: bool = False
    atomic: bool = Field(default=False, description="Check all first, and put all back if one fails.")
    partial: bool = Field(default=False, description="Leave out, and list, the features that a camera lacks.")
    discard: bool = Field(default=False, description="Go ahead even if an unsaved FFC calibration is lost.")
    save_to_set: int | None = Field(
        default=None, description="Then save to this user set, and start with it. Admins only."
    )

    @model_validator(mode="after")
    def _says_what(self) -> Self:
        if (self.profile is None) == (self.features is None):
            raise ValueError("give either profile or features")
        if self.version is not None and self.profile is None:
            raise ValueError("version is a profile's, so leave it out with features")
        return self


class Move(BaseModel):
    old: Scalar = Field(alias="from")
    to: Scalar


class CameraApplied(BaseModel):
    outcome: ApplyOutcome
    changes: dict[str, Move]
    lacking: list[str] = Field(description="The features that this camera cannot set.")
    saved: bool
    error: Problem | None
    warnings: list[str] = Field(description="What is wrong though the camera took it, such as a LUT that is empty.")


class Applied(BaseModel):
    ok: bool
    cameras: dict[str, CameraApplied]
    version: int | None = Field(description="The profile's. Send a dry run's with the apply that follows it.")


class ProfileVersion(BaseModel):
    profile: str
    version: int


class DriftReport(BaseModel):
    cameras: dict[str, dict[str, Deviation]] = Field(description="Drifted cameras only.")
    unchecked: list[str] = Field(description="Cameras with a profile that cannot be read at present.")
    checked: dict[str, ProfileVersion] = Field(
        default={}, description="The other cameras with a profile, and what each was compared with."
    )


@router.post("/apply", **or_job(Applied))
async def apply(site: TheSite, body: Apply, reply: JobReply) -> object:
    """To all selected cameras at once. Each has its own outcome, so look at `ok`."""
    request = ApplyRequest(features=body.features or {}, **body.model_dump(exclude={"select", "features"}))
    if request.profile is not None:
        await site.fleet.replication.sync()
    with site.fleet.services.audit.checking("apply", request.asked, dry_run=request.dry_run):
        if request.save_to_set is not None:
            current_actor().require("admin", "save_to_set")
        job = start_apply(site, body.select, request, _report)
    return await reply(job)


@router.get("/drift")
async def get_drift(site: TheSite) -> DriftReport:
    """Each camera against the newest version of its profile, as that camera rounds it."""
    answers, missing = await site.gather(node_drift, None)
    unchecked = [camera for camera in missing.cameras if camera in site.fleet.profiles.assignments]
    return DriftReport(
        cameras={camera: found for each in reversed(answers.values()) for camera, found in each.cameras.items()},
        unchecked=[camera for each in answers.values() for camera in each.unchecked] + unchecked,
        checked={camera: basis for each in reversed(answers.values()) for camera, basis in each.checked.items()},
    )


@rpc("drift")
async def node_drift(site: Site, _: None) -> DriftReport:
    fleet = site.fleet
    await fleet.replication.sync()
    report = DriftReport(cameras=fleet.drift.of, unchecked=[])
    for camera in fleet:
        if not (assignment := fleet.profiles.assignments.get(camera.id)):
            continue
        if camera.stale:
            report.unchecked.append(camera.id)
        else:
            profile = fleet.profiles[assignment.profile]
            report.checked[camera.id] = ProfileVersion(profile=profile.name, version=profile.version)
    return report


def _report(results: Results, version: int | None) -> Applied:
    cameras = {
        camera: CameraApplied(
            outcome=result.outcome,
            changes={
                name: Move.model_validate({"from": old, "to": new}) for name, (old, new) in result.changes.items()
            },
            lacking=result.lacking,
            saved=result.saved,
            warnings=result.warnings,
            error=as_problem(result.error),
        )
        for camera, result in results.items()
    }
    return Applied(ok=not any(result.error for result in results.values()), cameras=cameras, version=version)
