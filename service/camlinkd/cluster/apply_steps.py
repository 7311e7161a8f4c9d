"""A node's side of an apply: it takes each step when told, and undoes an atomic one if it is left half way."""

import asyncio
import logging
from dataclasses import dataclass, field
from typing import Any, Literal

from camlinkd.cluster.plant import Plant, question
from camlinkd.cluster.rpc.messages import Fault
from camlinkd.errors import CamlinkError, ClusterUnavailable
from camlinkd.fleet.apply import Order, Outcome, Part, Share
from camlinkd.store.audit import Scalar

_log = logging.getLogger(__name__)

Step = Literal["take_turns", "check", "write", "roll_back", "save", "end"]


@dataclass
class Result:
    """One camera's, so far."""

    outcome: Outcome = "skipped"
    changes: dict[str, tuple[Scalar, Scalar]] = field(default_factory=dict)
    lacking: list[str] = field(default_factory=list)
    saved: bool = False
    error: Fault | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class Opening:
    key: str
    leader: str
    cameras: list[str]
    order: Order
    content: dict[str, Any] | None


class _Errand:
    def __init__(self, share: Share) -> None:
        self.share = share
        self._step: Step | None = None
        self._work: asyncio.Task[None] | None = None

    async def take(self, step: Step) -> None:
        """A step runs to its end even if its caller is lost, since only then is it known what to undo."""
        self._step, self._work = step, asyncio.create_task(getattr(self.share, step)())
        await asyncio.shield(self._work)

    async def abandon(self) -> None:
        if self._work:
            if self._step == "take_turns":
                self._work.cancel()
            await asyncio.gather(self._work, return_exceptions=True)
        try:
            if self.share.order.atomic and self._step == "write":
                await self.share.roll_back()
            await self.share.end()
        except CamlinkError as error:
            _log.error("an abandoned apply was not put in order", extra={"reason": error.detail})


@question("apply.open")
async def open_share(plant: Plant, opening: Opening) -> None:
    fleet, is_remote = plant.fleet, opening.leader != plant.here.run
    if is_remote:
        for camera in opening.cameras:
            plant.directory.require_undisputed(camera)
        if opening.order.profile not in (None, *fleet.profiles.newest):
            await fleet.profiles.sharing.catch_up()
        if opening.order.profile not in (None, *fleet.profiles.newest):
            raise ClusterUnavailable(f"Node {fleet.node} has not got this profile yet. Check JetStream, and try again.")
    if opening.key in plant.errands:
        return
    errand = _Errand(Share(fleet, [fleet[camera] for camera in opening.cameras], opening.order, opening.content))
    plant.errands.open(opening.key, errand, errand.abandon, watched=is_remote)


@question("apply.step", acts=True)
async def take_step(plant: Plant, what: tuple[str, Step]) -> dict[str, Result]:
    key, step = what
    errand = plant.errands.get(key, _Errand)
    if step == "end":
        plant.errands.end(key)
    await errand.take(step)
    if step == "end" and errand.share.order.profile is not None:
        await plant.fleet.profiles.sharing.catch_up()
    return {part.camera.id: _result(part) for part in errand.share.parts}


@question("apply.progress")
async def count_written(plant: Plant, key: str) -> int:
    return plant.errands.get(key, _Errand).share.written


def _result(part: Part) -> Result:
    changes = dict(part.change.moves() if part.change else {})
    return Result(part.outcome, changes, part.lacking, part.saved, part.error, part.warnings)
