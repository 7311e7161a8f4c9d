"""Applying to many cameras, and their drift."""

from typing import Self

from pydantic import BaseModel, Field, model_validator

from camlinkd.access.audit import current_actor
from camlinkd.api.problems import Problem, as_problem
from camlinkd.api.routes.jobs import Prefer, or_job, result_or_job
from camlinkd.api.routing import StrictBody, ThePlant, new_router
from camlinkd.api.selecting import Select
from camlinkd.cluster.apply import start_apply
from camlinkd.cluster.apply_steps import Result
from camlinkd.cluster.plant import Plant, question
from camlinkd.fleet.apply import Order, Outcome
from camlinkd.fleet.backup import AnyValue
from camlinkd.fleet.drift import Deviation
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
    outcome: Outcome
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
async def apply(plant: ThePlant, body: Apply, prefer: Prefer = None) -> object:
    """To all selected cameras at once. Each has its own outcome, so look at `ok`."""
    order = Order(features=body.features or {}, **body.model_dump(exclude={"select", "features"}))
    if order.profile is not None:
        await plant.fleet.profiles.sharing.catch_up()
    with plant.fleet.services.audit.checking("apply", order.asked, dry_run=order.dry_run):
        if order.save_to_set is not None:
            current_actor().require("admin", "save_to_set")
        job = start_apply(plant, body.select.selection(), order, _report)
    return await result_or_job(job, prefer)


@router.get("/drift")
async def get_drift(plant: ThePlant) -> DriftReport:
    """Each camera against the newest version of its profile, as that camera rounds it."""
    answers, _ = await plant.ask_all(_drift, None)
    silent = (camera for node in plant.nodes if node not in answers for camera in node.cameras)
    unchecked = [camera for camera in silent if camera in plant.fleet.profiles.assignments]
    return DriftReport(
        cameras={camera: found for each in reversed(answers.values()) for camera, found in each.cameras.items()},
        unchecked=[camera for each in answers.values() for camera in each.unchecked] + unchecked,
        checked={camera: basis for each in reversed(answers.values()) for camera, basis in each.checked.items()},
    )


@question("drift")
async def _drift(plant: Plant, _: None) -> DriftReport:
    fleet = plant.fleet
    await fleet.profiles.sharing.catch_up()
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


def _report(results: dict[str, Result], version: int | None) -> Applied:
    cameras = {
        camera: CameraApplied(
            outcome=result.outcome,
            changes={
                name: Move.model_validate({"from": old, "to": new}) for name, (old, new) in result.changes.items()
            },
            lacking=result.lacking,
            saved=result.saved,
            warnings=result.warnings,
            error=as_problem(result.error) if result.error else None,
        )
        for camera, result in results.items()
    }
    return Applied(ok=not any(result.error for result in results.values()), cameras=cameras, version=version)
