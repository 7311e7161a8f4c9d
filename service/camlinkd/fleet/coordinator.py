"""Leading an apply or a group trigger, with one participant for each node that has some of the cameras."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from camlinkd.acquisition.triggers import Pulses
from camlinkd.errors import CamlinkError, Cancelled, StaleRevision, StorageFailed, TooMany
from camlinkd.fleet.apply import SUCCEEDED, ApplyParticipant, ApplyRequest, ApplyStep, CameraResult, LocalApply
from camlinkd.fleet.fleet import Fleet, Select
from camlinkd.fleet.profiles import check_values
from camlinkd.fleet.rpc import NOTHING_DONE
from camlinkd.fleet.site import Site
from camlinkd.fleet.tasks import Tasks
from camlinkd.fleet.trigger import TriggerResult
from camlinkd.imaging.encode import ImageFormat
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.jobs import Job
from camlinkd.store.profiles import StoredProfile

MAX_APPLIES = 256
_PROGRESS_SECONDS = 0.25

Results = dict[str, CameraResult]


def start_apply(
    site: Site, select: Select, request: ApplyRequest, present: Callable[[Results, int | None], object]
) -> Job[object]:
    """The API's apply. `present` makes the job's result from the cameras' results and the profile's version."""
    selected, profile = site.select(select), _admit(site.fleet, request)
    content = profile.content if profile else None
    nodes = sorted(selected.by_node.items())
    participants = [site.apply_participant(node, cameras, request, content) for node, cameras in nodes]
    results = {camera: CameraResult() for camera in selected.cameras}
    results |= {camera: CameraResult("failed", error=error) for camera, error in selected.disputed.items()}

    async def work(job: Job[object]) -> object:
        try:
            await ApplyCoordinator(job, request, participants, results).lead()
        finally:
            job.count_outcomes(Counter(result.outcome for result in results.values()))
        if profile:
            await site.fleet.replication.sync()
        return present(results, profile.version if profile else None)

    return Job(site.fleet.services.jobs, "apply", None, work, profile=request.profile, dry_run=request.dry_run)


async def apply_to_one(fleet: Fleet, camera: Camera, request: ApplyRequest) -> None:
    """The apply of a Modbus recipe or an OPC UA method, to one of this host's cameras. It raises the camera's error."""
    with fleet.services.audit.checking("apply", request.asked, camera=camera.id):
        profile = _admit(fleet, request)
    participant = LocalApply(fleet, [camera], request, profile.content if profile else None)
    results = {camera.id: CameraResult()}

    async def work(job: Job[object]) -> None:
        await ApplyCoordinator(job, request, [participant], results).lead()
        if error := results[camera.id].error:
            raise error

    await Job(fleet.services.jobs, "apply", None, work, profile=request.profile).outcome()


def _admit(fleet: Fleet, request: ApplyRequest) -> StoredProfile | None:
    """Refuse what cannot be started. Returns the profile as it is now, so that an edit meanwhile changes nothing."""
    if sum(job.status.kind == "apply" for job in fleet.services.jobs.under_way) >= MAX_APPLIES:
        raise TooMany(f"{MAX_APPLIES} applies are under way or waiting already. Wait for one to end.")
    if request.profile is None:
        check_values(request.features)
        return None
    profile = fleet.profiles[request.profile]
    if request.version not in (None, profile.version):
        raise StaleRevision(
            f"{profile.name} is at version {profile.version}, saved by {profile.saved_by}, and not at "
            f"{request.version}. Nothing was written. Look at what it would change now, then apply it again."
        )
    return profile


class ApplyCoordinator:
    """Takes all participants of one apply through its steps together, and keeps `results` up to date.

    A participant that raises is lost, and is told nothing more. One on another node then puts itself in order.
    """

    def __init__(
        self, job: Job[object], request: ApplyRequest, participants: Sequence[ApplyParticipant], results: Results
    ) -> None:
        self._job, self._request, self._participants, self._results = job, request, participants, results
        self._active = list(participants)
        self._progress: dict[ApplyParticipant, int] = {}
        self._have_written: set[ApplyParticipant] = set()
        self._undone = False
        self._storage_failure: StorageFailed | None = None

    async def lead(self) -> None:
        polls = Tasks()
        try:
            await asyncio.gather(*(self._open(participant, polls) for participant in self._participants))
            # One node after another, always in the same order, so that two applies cannot each wait for the other.
            for participant in list(self._active):
                await self._step(participant, "reserve")
            self._job.step(0, "checking")
            await self._all("check")
            if not (self._request.dry_run or self._is_called_off):
                self._job.step(0, "writing")
                await self._write()
        finally:
            await self._all("end")
            await polls.close()
        results = self._results
        if self._request.dry_run and self._is_called_off:
            results |= {camera: CameraResult(lacking=r.lacking) for camera, r in results.items() if not r.error}
        if self._storage_failure:
            raise self._storage_failure
        if self._undone and self._job.stopping:
            doubtful = ", ".join(camera for camera, result in results.items() if result.outcome == "in_doubt")
            raise Cancelled(f"The job was cancelled, and its cameras put back. In doubt: {doubtful or 'none'}.")

    @property
    def _is_called_off(self) -> bool:
        """Whether one camera's failed check keeps all the others from being written."""
        return self._request.atomic and any(result.error for result in self._results.values())

    async def _write(self) -> None:
        await self._all("write")
        if self._request.atomic:
            await asyncio.gather(*map(self._confirm, self._active))
            self._undone = self._job.stopping or any(r.outcome not in SUCCEEDED for r in self._results.values())
        if self._undone:
            await self._all("roll_back")
        elif self._request.save_to_set is not None:
            await self._all("save")

    async def _confirm(self, participant: ApplyParticipant) -> None:
        """The last call before an atomic apply becomes final.

        A node may have written long before the slowest camera was done. If it has been cut off since, it puts its
        cameras back by itself, and so must all the others.
        """
        try:
            await participant.progress()
        except CamlinkError as error:
            self._lose(participant, "roll_back", error)
            for camera in participant.cameras:
                if (result := self._results[camera]).outcome == "skipped":
                    self._results[camera] = replace(result, outcome="failed", error=error)

    async def _open(self, participant: ApplyParticipant, polls: Tasks) -> None:
        try:
            await participant.open()
        except CamlinkError as error:
            self._lose(participant, "reserve", error)
        else:
            polls.start(self._poll_progress(participant))

    async def _poll_progress(self, participant: ApplyParticipant) -> None:
        """This also renews the lease of another node, which gives the apply up when it hears nothing."""
        while True:
            await asyncio.sleep(_PROGRESS_SECONDS)
            if participant not in self._active:
                return
            with suppress(CamlinkError):
                self._progress[participant] = await participant.progress()
                self._job.report(0.99 * sum(self._progress.values()) / len(self._results))

    async def _all(self, step: ApplyStep) -> None:
        await asyncio.gather(*(self._step(participant, step) for participant in self._active))

    async def _step(self, participant: ApplyParticipant, step: ApplyStep) -> None:
        try:
            self._results |= await participant.take(step)
        except CamlinkError as error:
            self._lose(participant, step, error)
            if isinstance(error, StorageFailed) and (step == "end" or len(self._participants) == 1):
                self._storage_failure = error
            if isinstance(error, StorageFailed) and step != "end":
                # Only its disk has failed, so it can still release its cameras.
                with suppress(CamlinkError):
                    await participant.take("end")
        else:
            if step == "write":
                self._have_written.add(participant)

    def _lose(self, participant: ApplyParticipant, step: ApplyStep, error: CamlinkError) -> None:
        """Say of each of its cameras no more and no less than is known."""
        self._active.remove(participant)
        request, has_written = self._request, participant in self._have_written
        if step == "end" and not (has_written and request.atomic and not self._undone and request.save_to_set is None):
            # Only an atomic apply that has not been made final is undone by a node that misses its end.
            return
        if has_written:
            detail = error.detail.replace(NOTHING_DONE, "That was after the values had been written.")
            error = type(error)(detail, **error.extra)
        for camera in participant.cameras:
            result = self._results[camera]
            if result.error:
                continue
            if not has_written:
                may_have = step == "write" and error.extra.get("may_have_acted")
                result = replace(result, outcome="in_doubt" if may_have else "failed", error=error)
            elif result.outcome == "changed":
                result = replace(result, outcome="in_doubt" if request.atomic else "changed", error=error)
            elif step == "save" or (step == "end" and request.profile is not None):
                result = replace(result, error=error)
            elif step == "roll_back":
                result = replace(result, outcome="skipped")
            self._results[camera] = result


async def fire_together(
    site: Site, select: Select, pulses: Pulses, image_format: ImageFormat | None
) -> dict[str, TriggerResult]:
    """Arm the cameras on all nodes, and then fire each node's with one call."""
    selected, here = site.select(select), site.fleet.instance
    results = {camera: TriggerResult(error=error) for camera, error in selected.disputed.items()}
    # This node's own cameras come last, as the call has furthest to go to the others.
    nodes = sorted(selected.by_node, key=lambda node: node == here)
    active = {node: site.trigger_participant(node, selected.by_node[node], pulses) for node in nodes}
    participants = list(active.values())

    async def take(node: str, step: Awaitable[dict[str, TriggerResult] | None]) -> None:
        try:
            results.update(await step or {})
        except CamlinkError as error:
            results.update(dict.fromkeys(selected.by_node[node], TriggerResult(error=error)))
            del active[node]

    try:
        # Across nodes nobody queues for long, since two triggers may each hold the node that the other waits for.
        await asyncio.gather(*(take(node, each.arm(queue=nodes == [here])) for node, each in active.items()))
        await asyncio.gather(*(take(node, each.fire(image_format)) for node, each in active.items()))
    finally:
        await asyncio.gather(*(participant.close() for participant in participants))
    return {camera: results[camera] for camera in selected.cameras}
