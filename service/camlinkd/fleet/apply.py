"""One change for many cameras."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from typing import Literal

from camlinkd.cameras.fitting import split_lacking
from camlinkd.errors import CamlinkError, Cancelled, StorageFailed, TooMany, UnknownFeature
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.profiles import check_values, values_for
from camlinkd.runtime import procedures
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.settings import Change
from camlinkd.store.profiles import Assignment

MAX_APPLIES = 256

Outcome = Literal["changed", "unchanged", "would_change", "failed", "skipped", "rolled_back", "in_doubt"]


@dataclass(frozen=True, kw_only=True)
class Order:
    profile: str | None = None
    features: Mapping[str, object] = field(default_factory=dict)
    dry_run: bool = False
    atomic: bool = False
    partial: bool = False
    discard: bool = False
    save_to_set: int | None = None


@dataclass
class Part:
    """One camera's part in it."""

    camera: Camera
    outcome: Outcome = "skipped"
    values: dict[str, object] = field(default_factory=dict)
    lacking: list[str] = field(default_factory=list)
    change: Change | None = None
    error: CamlinkError | None = None
    saved: bool = False

    @property
    def holds_it(self) -> bool:
        return self.outcome in ("changed", "unchanged")


def start_apply(
    fleet: Fleet, cameras: Sequence[Camera], order: Order, present: Callable[[list[Part]], object]
) -> Job[object]:
    if sum(job.status.kind == "apply" for job in fleet.host.jobs.under_way) >= MAX_APPLIES:
        raise TooMany(f"{MAX_APPLIES} applies are under way or waiting already. Wait for one to end.")
    if order.profile is None:
        check_values(order.features)
    content = fleet.profiles[order.profile].content if order.profile is not None else None

    async def run(job: Job[object]) -> object:
        parts = [Part(camera) for camera in cameras]
        async with AsyncExitStack() as turns:
            # Always in one order, so that two of these cannot each wait for the other.
            for camera in () if order.dry_run else sorted(cameras, key=lambda camera: camera.id):
                await turns.enter_async_context(camera.apply_turn)
            job.step(0, "checking")
            for part in parts:
                await _attempt(part, _check(part, content, order))
            if not order.dry_run:
                await _carry_out(fleet, parts, order, job)
        await fleet.host.audit.flushed()
        return present(parts)

    return Job(fleet.host.jobs, "apply", None, run)


async def _check(part: Part, content: Mapping[str, object] | None, order: Order) -> None:
    # A large fleet is checked between other requests.
    await asyncio.sleep(0)
    camera = part.camera
    driver = camera.connection.require()
    camera.check_no_job()
    values = order.features if content is None else values_for(content, camera.model)
    part.values, part.lacking = split_lacking(camera.model, camera.settings.state, values)
    if part.lacking and not order.partial:
        raise UnknownFeature(
            f"The {camera.model.name} cannot set {', '.join(part.lacking)}. "
            'Move that to a section of the profile for the cameras that can, or set "partial": true.'
        )
    if order.save_to_set is not None:
        procedures.user_sets(driver).check_number(order.save_to_set, writing=True)
    preview = camera.preview(part.values, discard=order.discard)
    if order.dry_run:
        part.change, part.outcome = preview, "would_change" if preview.moves() else "unchanged"


async def _carry_out(fleet: Fleet, parts: list[Part], order: Order, job: Job[object]) -> None:
    fit = [part for part in parts if not part.error]
    if order.atomic and len(fit) < len(parts):
        return
    earlier = {part.camera.id: fleet.profiles.assignments.get(part.camera.id) for part in fit}
    job.step(0, "writing")
    if order.profile is not None:
        # First, so that if the service dies half way, the cameras that it did not reach show as drifted.
        await fleet.profiles.assign(dict.fromkeys(earlier, Assignment(order.profile, order.partial)))
    await _for_each(fit, lambda part: _write(part, order), job)
    if order.atomic and (job.stopping or not all(part.holds_it for part in fit)):
        await _for_each((part for part in fit if part.holds_it), _roll_back, job)
    if order.profile is not None:
        # A camera in doubt keeps it, so that drift will tell where it ended.
        undone = {
            p.camera.id: earlier[p.camera.id]
            for p in fit
            if not p.holds_it and (order.atomic or p.outcome != "in_doubt")
        }
        try:
            await fleet.profiles.assign(undone)
        except StorageFailed as error:
            error.add(f"{', '.join(undone)} did not take the profile, but are still assigned it, and so show drift.")
            raise
    if order.atomic and job.stopping:
        doubtful = [part.camera.id for part in fit if part.outcome == "in_doubt"]
        raise Cancelled(f"The job was cancelled, and its cameras put back. In doubt: {', '.join(doubtful) or 'none'}.")
    if order.save_to_set is not None:
        await _for_each((part for part in fit if part.holds_it), lambda part: _save(part, order), job)


async def _write(part: Part, order: Order) -> None:
    part.change = await part.camera.change(part.values, discard=order.discard, action="apply")
    part.outcome = "changed" if part.change.moves() else "unchanged"


async def _roll_back(part: Part) -> None:
    if part.change and part.outcome == "changed":
        part.outcome = "in_doubt"
        await part.camera.take_back(part.change)
        part.outcome = "rolled_back"
    else:
        part.outcome = "skipped"


async def _save(part: Part, order: Order) -> None:
    await (await procedures.save_user_set(part.camera, order.save_to_set or 0, startup=True)).outcome()
    part.saved = True


async def _for_each(parts: Iterable[Part], work: Callable[[Part], Awaitable[None]], job: Job[object]) -> None:
    attempts = [asyncio.create_task(_attempt(part, work(part))) for part in parts]
    for done, attempt in enumerate(asyncio.as_completed(attempts), 1):
        await attempt
        job.report(done / len(attempts) * 0.99)


async def _attempt(part: Part, work: Awaitable[None]) -> None:
    try:
        await work
    except CamlinkError as error:
        part.error = error
        if part.outcome == "skipped":
            part.outcome = "in_doubt" if error.extra.get("undone") is False else "failed"
