"""One node's side of an apply: one change for several cameras, in steps that `coordinator` calls."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

from camlinkd.access.audit import acting_as, current_actor
from camlinkd.cameras.fitting import split_lacking
from camlinkd.cameras.settings import Change
from camlinkd.errors import CamlinkError, StorageFailed, UnknownFeature
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.profiles import values_for
from camlinkd.fleet.rpc import ErrorField
from camlinkd.runtime import procedures
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.status import lost_table_warnings
from camlinkd.store.audit import Scalar
from camlinkd.store.profiles import Assignment

_SLICE_SECONDS = 0.01

ApplyStep = Literal["reserve", "check", "write", "roll_back", "save", "end"]
"""In their order. Any may be left out but `end`."""
ApplyOutcome = Literal["changed", "unchanged", "would_change", "failed", "skipped", "rolled_back", "in_doubt"]
SUCCEEDED = ("changed", "unchanged")
ProfileContent = dict[str, Any] | None
"""That of the request's profile, if it names one."""


@dataclass(frozen=True, kw_only=True)
class ApplyRequest:
    """A profile or some features, and how to apply them. The API's `Apply` describes the fields."""

    profile: str | None = None
    version: int | None = None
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
class CameraResult:
    """How an apply has gone for one camera, so far."""

    outcome: ApplyOutcome = "skipped"
    changes: dict[str, tuple[Scalar, Scalar]] = field(default_factory=dict)
    lacking: list[str] = field(default_factory=list)
    saved: bool = False
    error: ErrorField | None = None
    warnings: list[str] = field(default_factory=list)


class ApplyParticipant(Protocol):
    """The cameras of one node in an apply: a `LocalApply`, or a stand-in for one on another node."""

    cameras: list[str]

    async def open(self) -> None:
        """Called once, before the first step."""

    async def take(self, step: ApplyStep) -> dict[str, CameraResult]:
        """Take one step. A camera's failure is in its result, and only that of the node or its disk is raised."""

    async def progress(self) -> int:
        """How many of its cameras are through their write."""


class LocalApply(ApplyParticipant):
    """The participant for this host's cameras. From `reserve` to `end`, no other apply can use them."""

    def __init__(self, fleet: Fleet, cameras: Sequence[Camera], request: ApplyRequest, content: ProfileContent) -> None:
        self.cameras, self.request = [camera.id for camera in cameras], request
        self._fleet, self._cameras, self._content = fleet, cameras, content
        self._results = {camera.id: CameraResult() for camera in cameras}
        self._values: dict[Camera, dict[str, object]] = {}
        self._changes: dict[Camera, Change] = {}
        self._written = 0
        self._reservations = AsyncExitStack()
        self._assigned_before: dict[str, Assignment | None] = {}

    async def open(self) -> None:
        pass

    async def progress(self) -> int:
        return self._written

    async def take(self, step: ApplyStep) -> dict[str, CameraResult]:
        succeeded = [camera for camera in self._cameras if self._results[camera.id].outcome in SUCCEEDED]
        match step:
            case "reserve":
                # Always in one order, so that two applies cannot each wait for the other.
                for camera in () if self.request.dry_run else sorted(self._cameras, key=lambda camera: camera.id):
                    await self._reservations.enter_async_context(camera.operations.reserved())
            case "check":
                await self._check_all()
            case "write":
                await self._write_all()
            case "roll_back":
                with acting_as(replace(current_actor(), has_given_up=None)):
                    await self._for_each(succeeded, self._roll_back)
            case "save":
                await self._for_each(succeeded, self._save)
            case "end":
                await self._end()
        return self._results

    async def _check_all(self) -> None:
        """A large fleet is checked between other requests, and gets as much of the loop's time as they do.

        The other work in an iteration of the loop grows with the fleet, so one for each camera would cost their square.
        """
        unchecked = deque(self._cameras)
        while unchecked:
            async with self._fleet.check_lock:
                paused = time.perf_counter()
                await asyncio.sleep(0)
                pause_at = (resumed := time.perf_counter()) + max(resumed - paused, _SLICE_SECONDS)
                while unchecked and time.perf_counter() < pause_at:
                    await self._attempt(unchecked.popleft(), self._check)

    async def _write_all(self) -> None:
        request, profiles = self.request, self._fleet.profiles
        fit = [camera for camera in self._cameras if not self._results[camera.id].error]
        if request.profile is not None:
            earlier = {camera.id: profiles.assignments.get(camera.id) for camera in fit}
            # First, so that if the service dies half way, the cameras that it did not reach show as drifted.
            await profiles.assign(dict.fromkeys(earlier, Assignment(request.profile, request.partial)))
            self._assigned_before = earlier
        await self._for_each(fit, self._write)

    async def _end(self) -> None:
        # A camera in doubt keeps the profile, so that drift will tell where it ended.
        kept = SUCCEEDED if self.request.atomic else (*SUCCEEDED, "in_doubt")
        undone = {name: old for name, old in self._assigned_before.items() if self._results[name].outcome not in kept}
        try:
            await self._fleet.profiles.assign(undone)
        except StorageFailed as error:
            error.add(f"{', '.join(undone)} did not take the profile, but are still assigned it, and so show drift.")
            raise
        finally:
            await self._reservations.aclose()
        await self._fleet.services.audit.flushed()

    async def _check(self, camera: Camera, result: CameraResult) -> None:
        request = self.request
        with self._fleet.services.audit.checking("apply", request.asked, camera=camera.id, dry_run=request.dry_run):
            backend = camera.require_backend()
            camera.operations.check_no_job()
            wanted = request.features if self._content is None else values_for(self._content, camera.model)
            self._values[camera], result.lacking = split_lacking(camera.settings, wanted)
            if result.lacking and not request.partial:
                raise UnknownFeature(
                    f"The {camera.model.name} cannot set {', '.join(result.lacking)}. "
                    'Move that to a section of the profile for the cameras that can, or set "partial": true.'
                )
            if request.save_to_set is not None:
                backend.require_user_sets().check_number(request.save_to_set, writing=True)
            preview = camera.preview(self._values[camera], discard=request.discard, load_bank=self._content is not None)
        if request.dry_run:
            result.changes = dict(preview.moves())
            result.outcome = "would_change" if result.changes else "unchanged"

    async def _write(self, camera: Camera, result: CameraResult) -> None:
        try:
            self._changes[camera] = await camera.change(
                self._values[camera], discard=self.request.discard, action="apply", load_bank=self._content is not None
            )
        finally:
            self._written += 1
        result.changes = dict(self._changes[camera].moves())
        result.outcome = "changed" if result.changes else "unchanged"
        result.warnings = lost_table_warnings(camera)

    async def _roll_back(self, camera: Camera, result: CameraResult) -> None:
        if result.outcome == "changed":
            result.outcome = "in_doubt"
            await camera.undo(self._changes[camera])
            result.outcome, result.warnings = "rolled_back", lost_table_warnings(camera)
        else:
            result.outcome = "skipped"

    async def _save(self, camera: Camera, result: CameraResult) -> None:
        job = await procedures.save_user_set(camera, self.request.save_to_set or 0, startup=True)
        result.warnings += (await job.outcome()).warnings
        result.saved = True

    async def _for_each(self, cameras: Iterable[Camera], work: "_CameraStep") -> None:
        await asyncio.gather(*(self._attempt(camera, work) for camera in cameras))

    async def _attempt(self, camera: Camera, work: "_CameraStep") -> None:
        result = self._results[camera.id]
        try:
            await work(camera, result)
        except CamlinkError as error:
            result.error = error
            if result.outcome == "skipped":
                result.outcome = "in_doubt" if error.extra.get("undone") is False else "failed"


_CameraStep = Callable[[Camera, CameraResult], Awaitable[None]]
