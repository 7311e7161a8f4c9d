"""One change for several of this host's cameras, in the steps that let many hosts go through it together."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from camlinkd.access.audit import acting_as, current_actor
from camlinkd.cameras.fitting import split_lacking
from camlinkd.cameras.settings import Change
from camlinkd.errors import CamlinkError, StaleRevision, StorageFailed, TooMany, UnknownFeature
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.profiles import check_values, values_for
from camlinkd.runtime import procedures
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.status import lost_table_warnings
from camlinkd.store.profiles import Assignment

MAX_APPLIES = 256
_SLICE_SECONDS = 0.01

Outcome = Literal["changed", "unchanged", "would_change", "failed", "skipped", "rolled_back", "in_doubt"]
HOLDS_IT = ("changed", "unchanged")


@dataclass(frozen=True, kw_only=True)
class Order:
    profile: str | None = None
    version: int | None = None
    """If given, it must be the profile's newest."""
    features: dict[str, Any] = field(default_factory=dict)
    dry_run: bool = False
    atomic: bool = False
    partial: bool = False
    discard: bool = False
    save_to_set: int | None = None

    @property
    def asked(self) -> Mapping[str, object]:
        """What the audit trail says of it, if it is refused."""
        return self.features if self.profile is None else {"profile": self.profile}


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
    warnings: list[str] = field(default_factory=list)


def admit(fleet: Fleet, order: Order) -> dict[str, Any] | None:
    """Refuses what cannot be started. Returns the profile's content, so that an edit meanwhile changes nothing."""
    if sum(job.status.kind == "apply" for job in fleet.services.jobs.under_way) >= MAX_APPLIES:
        raise TooMany(f"{MAX_APPLIES} applies are under way or waiting already. Wait for one to end.")
    if order.profile is not None:
        profile = fleet.profiles[order.profile]
        if order.version not in (None, profile.version):
            raise StaleRevision(
                f"{profile.name} is at version {profile.version}, saved by {profile.saved_by}, and not at "
                f"{order.version}. Nothing was written. Look at what it would change now, then apply it again."
            )
        return profile.content
    check_values(order.features)
    return None


async def apply_to_one(fleet: Fleet, camera: Camera, order: Order) -> None:
    with fleet.services.audit.checking("apply", order.asked, camera=camera.id):
        share = Share(fleet, [camera], order, admit(fleet, order))

    async def run(job: Job[None]) -> None:
        try:
            await share.take_turns()
            job.step(0, "checking")
            await share.check()
            job.step(0, "writing")
            await share.write()
        finally:
            await share.end()
        if error := share.parts[0].error:
            raise error

    await Job(fleet.services.jobs, "apply", None, run, profile=order.profile).outcome()


class Share:
    """The methods are its steps, in their order. `end` must always follow."""

    def __init__(
        self, fleet: Fleet, cameras: Sequence[Camera], order: Order, content: Mapping[str, Any] | None
    ) -> None:
        self.parts = [Part(camera) for camera in cameras]
        self.order = order
        self.written = 0
        self._fleet = fleet
        self._content = content
        self._turns = AsyncExitStack()
        self._assigned_before: dict[str, Assignment | None] = {}

    async def take_turns(self) -> None:
        # Always in one order, so that two of these cannot each wait for the other.
        for part in () if self.order.dry_run else sorted(self.parts, key=lambda part: part.camera.id):
            await self._turns.enter_async_context(part.camera.operations.reserved())

    async def check(self) -> None:
        """A large fleet is checked between other requests, and gets as much of the loop's time as they do.

        The other work in a turn of the loop grows with the fleet, so a turn for each camera would cost their square.
        """
        unchecked = deque(self.parts)
        while unchecked:
            async with self._fleet.check_lock:
                paused = time.perf_counter()
                await asyncio.sleep(0)
                pause_at = (resumed := time.perf_counter()) + max(resumed - paused, _SLICE_SECONDS)
                while unchecked and time.perf_counter() < pause_at:
                    await _attempt(unchecked.popleft(), self._audited_check)

    async def write(self) -> None:
        order, profiles = self.order, self._fleet.profiles
        fit = [part for part in self.parts if not part.error]
        if order.profile is not None:
            earlier = {part.camera.id: profiles.assignments.get(part.camera.id) for part in fit}
            # First, so that if the service dies half way, the cameras that it did not reach show as drifted.
            await profiles.assign(dict.fromkeys(earlier, Assignment(order.profile, order.partial)))
            self._assigned_before = earlier
        await _for_each(fit, self._write)

    async def roll_back(self) -> None:
        with acting_as(replace(current_actor(), has_given_up=None)):
            await _for_each(self._holding(), _roll_back)

    async def save(self) -> None:
        await _for_each(self._holding(), self._save)

    async def end(self) -> None:
        # A camera in doubt keeps the profile, so that drift will tell where it ended.
        kept = HOLDS_IT if self.order.atomic else (*HOLDS_IT, "in_doubt")
        keepers = {part.camera.id for part in self.parts if part.outcome in kept}
        undone = {camera: earlier for camera, earlier in self._assigned_before.items() if camera not in keepers}
        try:
            await self._fleet.profiles.assign(undone)
        except StorageFailed as error:
            error.add(f"{', '.join(undone)} did not take the profile, but are still assigned it, and so show drift.")
            raise
        finally:
            await self._turns.aclose()
        await self._fleet.services.audit.flushed()

    def _holding(self) -> list[Part]:
        return [part for part in self.parts if part.outcome in HOLDS_IT]

    async def _audited_check(self, part: Part) -> None:
        with self._fleet.services.audit.checking(
            "apply", self.order.asked, camera=part.camera.id, dry_run=self.order.dry_run
        ):
            await self._check(part)

    async def _check(self, part: Part) -> None:
        camera, order = part.camera, self.order
        backend = camera.require_backend()
        camera.operations.check_no_job()
        values = order.features if self._content is None else values_for(self._content, camera.model)
        part.values, part.lacking = split_lacking(camera.settings, values)
        if part.lacking and not order.partial:
            raise UnknownFeature(
                f"The {camera.model.name} cannot set {', '.join(part.lacking)}. "
                'Move that to a section of the profile for the cameras that can, or set "partial": true.'
            )
        if order.save_to_set is not None:
            backend.require_user_sets().check_number(order.save_to_set, writing=True)
        preview = camera.preview(part.values, discard=order.discard, load_bank=self._content is not None)
        if order.dry_run:
            part.change, part.outcome = preview, "would_change" if preview.moves() else "unchanged"

    async def _write(self, part: Part) -> None:
        try:
            part.change = await part.camera.change(
                part.values, discard=self.order.discard, action="apply", load_bank=self._content is not None
            )
        finally:
            self.written += 1
        part.outcome = "changed" if part.change.moves() else "unchanged"
        part.warnings = lost_table_warnings(part.camera)

    async def _save(self, part: Part) -> None:
        job = await procedures.save_user_set(part.camera, self.order.save_to_set or 0, startup=True)
        part.warnings += (await job.outcome()).warnings
        part.saved = True


async def _roll_back(part: Part) -> None:
    if part.change and part.outcome == "changed":
        part.outcome = "in_doubt"
        await part.camera.undo(part.change)
        part.outcome, part.warnings = "rolled_back", lost_table_warnings(part.camera)
    else:
        part.outcome = "skipped"


async def _for_each(parts: Iterable[Part], work: Callable[[Part], Awaitable[None]]) -> None:
    await asyncio.gather(*(_attempt(part, work) for part in parts))


async def _attempt(part: Part, work: Callable[[Part], Awaitable[None]]) -> None:
    try:
        await work(part)
    except CamlinkError as error:
        part.error = error
        if part.outcome == "skipped":
            part.outcome = "in_doubt" if error.extra.get("undone") is False else "failed"
