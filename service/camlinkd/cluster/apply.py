"""One change for many cameras, led through its steps on all of their nodes together."""

import asyncio
import secrets
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from camlinkd.cluster.apply_steps import Opening, Result, Step, count_written, open_share, take_step
from camlinkd.cluster.membership.node_table import NOTHING_DONE, Node
from camlinkd.cluster.plant import Plant
from camlinkd.cluster.tasks import Tasks
from camlinkd.errors import CamlinkError, Cancelled, StorageFailed
from camlinkd.fleet.apply import HOLDS_IT, Order, admit
from camlinkd.fleet.selection import Selection
from camlinkd.runtime.jobs import Job

_PROGRESS_SECONDS = 0.25


def start_apply(
    plant: Plant, selection: Selection, order: Order, present: Callable[[dict[str, Result], int | None], object]
) -> Job[object]:
    """`present` makes the job's result from the cameras' results and the profile's version."""
    chosen, by_node, disputed = plant.select(selection)
    results = {
        camera: Result("failed", error=disputed[camera]) if camera in disputed else Result() for camera in chosen
    }
    leader = _Leader(plant, by_node, order, admit(plant.fleet, order), results)
    version = None if order.profile is None else plant.fleet.profiles[order.profile].version

    async def run(job: Job[object]) -> object:
        try:
            await leader.lead(job)
        finally:
            job.outcomes = Counter(result.outcome for result in results.values())
        return present(results, version)

    return Job(plant.fleet.services.jobs, "apply", None, run, profile=order.profile, dry_run=order.dry_run)


class _Leader:
    def __init__(
        self,
        plant: Plant,
        cameras: dict[Node, list[str]],
        order: Order,
        content: dict[str, Any] | None,
        results: dict[str, Result],
    ) -> None:
        self._plant, self._cameras, self._order, self._content, self._results = plant, cameras, order, content, results
        self._key = secrets.token_hex(12)
        self._with_us: set[Node] = set()
        self._written: dict[Node, int] = {}
        self._have_written: set[Node] = set()
        self._undone = False
        self._storage_failure: StorageFailed | None = None

    async def lead(self, job: Job[object]) -> None:
        reminders = Tasks()
        try:
            await asyncio.gather(*(self._open(node, job, reminders) for node in self._cameras))
            # One node after another, always in the same order, so that two leaders cannot each wait for the other.
            for node in sorted(self._with_us, key=lambda node: node.run):
                await self._step(node, "take_turns")
            job.step(0, "checking")
            await self._all("check")
            if not (self._order.dry_run or self._is_called_off):
                job.step(0, "writing")
                await self._write(job)
        finally:
            await self._all("end")
            await reminders.close()
        if self._order.dry_run and self._is_called_off:
            self._results |= {camera: Result(lacking=r.lacking) for camera, r in self._results.items() if not r.error}
        if self._storage_failure:
            raise self._storage_failure
        if self._undone and job.stopping:
            doubtful = ", ".join(camera for camera, result in self._results.items() if result.outcome == "in_doubt")
            raise Cancelled(f"The job was cancelled, and its cameras put back. In doubt: {doubtful or 'none'}.")

    @property
    def _is_called_off(self) -> bool:
        """Whether one camera's failed check keeps all the others from being written."""
        return self._order.atomic and any(result.error for result in self._results.values())

    async def _write(self, job: Job[object]) -> None:
        await self._all("write")
        if self._order.atomic:
            await asyncio.gather(*map(self._confirm, list(self._with_us)))
        if self._order.atomic and (job.stopping or any(r.outcome not in HOLDS_IT for r in self._results.values())):
            self._undone = True
            await self._all("roll_back")
        elif self._order.save_to_set is not None:
            await self._all("save")

    async def _confirm(self, node: Node) -> None:
        """The last question before an atomic apply becomes final.

        A node may have written long before the slowest camera was done. If it has been cut off since, it puts its
        cameras back by itself, and so must all the others.
        """
        try:
            await self._plant.ask(node, count_written, self._key)
        except CamlinkError as error:
            self._lose(node, "roll_back", error)
            for camera in self._cameras[node]:
                if (result := self._results[camera]).outcome == "skipped":
                    self._results[camera] = replace(result, outcome="failed", error=error)

    async def _open(self, node: Node, job: Job[object], reminders: Tasks) -> None:
        opening = Opening(self._key, self._plant.here.run, self._cameras[node], self._order, self._content)
        try:
            await self._plant.ask(node, open_share, opening)
        except CamlinkError as error:
            self._lose(node, "take_turns", error)
        else:
            self._with_us.add(node)
            reminders.start(self._keep_in_touch(node, job))

    async def _keep_in_touch(self, node: Node, job: Job[object]) -> None:
        """A node that hears nothing gives the apply up."""
        while True:
            await asyncio.sleep(_PROGRESS_SECONDS)
            if node not in self._with_us:
                return
            with suppress(CamlinkError):
                self._written[node] = await self._plant.ask(node, count_written, self._key)
                job.report(0.99 * sum(self._written.values()) / len(self._results))

    async def _all(self, step: Step) -> None:
        await asyncio.gather(*(self._step(node, step) for node in list(self._with_us)))

    async def _step(self, node: Node, step: Step) -> None:
        try:
            self._results |= await self._plant.ask(node, take_step, (self._key, step))
        except CamlinkError as error:
            self._lose(node, step, error)
            if isinstance(error, StorageFailed):
                await self._end_without_storage(node, step, error)
        else:
            if step == "write":
                self._have_written.add(node)

    async def _end_without_storage(self, node: Node, step: Step, error: StorageFailed) -> None:
        if step == "end" or len(self._cameras) == 1:
            self._storage_failure = error
        with suppress(CamlinkError):
            await self._plant.ask(node, take_step, (self._key, "end"))

    def _lose(self, node: Node, step: Step, error: CamlinkError) -> None:
        """Say of each of its cameras no more and no less than is known."""
        self._with_us.discard(node)
        has_written, atomic = node in self._have_written, self._order.atomic
        if step == "end" and not (has_written and atomic and not self._undone and self._order.save_to_set is None):
            # Only an atomic apply that has not been made final is undone by a node that misses its end.
            return
        if has_written:
            detail = error.detail.replace(NOTHING_DONE, "That was after the values had been written.")
            error = type(error)(detail, **error.extra)
        for camera in self._cameras[node]:
            result = self._results[camera]
            if result.error:
                continue
            if not has_written:
                may_have = step == "write" and error.extra.get("may_have_acted")
                self._results[camera] = replace(result, outcome="in_doubt" if may_have else "failed", error=error)
            elif result.outcome == "changed":
                self._results[camera] = replace(result, outcome="in_doubt" if atomic else "changed", error=error)
            elif step == "save" or (step == "end" and self._order.profile is not None):
                self._results[camera] = replace(result, error=error)
            elif step == "roll_back":
                self._results[camera] = replace(result, outcome="skipped")
