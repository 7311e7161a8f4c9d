"""Applies and group triggers across nodes: the coordinator's stand-ins for another node, and that node's side of them.

The other node holds its cameras under a lease, which every call renews. When the lease runs out, it gives the work up.
"""

import asyncio
import logging
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from camlinkd.acquisition.triggers import Pulses
from camlinkd.cluster.membership.node_table import Node, NodeTable
from camlinkd.cluster.rpc.client import RpcClient
from camlinkd.errors import CameraOffline, CamlinkError, ClusterUnavailable
from camlinkd.fleet.apply import ApplyParticipant, ApplyRequest, ApplyStep, CameraResult, LocalApply, ProfileContent
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.rpc import rpc
from camlinkd.fleet.tasks import Tasks
from camlinkd.fleet.trigger import GroupTrigger, TriggerParticipant, TriggerResult
from camlinkd.imaging.encode import ImageFormat

_log = logging.getLogger(__name__)

T = TypeVar("T")

_RENEW_SECONDS = 1


# The names of these fields, of the RPCs and of the step "take_turns" are those that released nodes know.
@dataclass
class ApplyOpening:
    """What a node is told to begin its side of an apply. `key` names the lease."""

    leader: str
    cameras: list[str]
    order: ApplyRequest
    content: ProfileContent
    key: str = field(default_factory=lambda: secrets.token_hex(12))


@dataclass
class Arming:
    """The same for a group trigger."""

    leader: str
    cameras: list[str]
    pulses: Pulses
    alone: bool = False
    key: str = field(default_factory=lambda: secrets.token_hex(12))


class RemoteApply(ApplyParticipant):
    """Passes the coordinator's calls on to a `LocalApply` on another node."""

    def __init__(self, client: RpcClient, node: Node, opening: ApplyOpening) -> None:
        self.cameras, self._client, self._node, self._opening = opening.cameras, client, node, opening

    async def open(self) -> None:
        await self._client.call(self._node, _open_apply, self._opening)

    async def take(self, step: ApplyStep) -> dict[str, CameraResult]:
        name: _WireStep = "take_turns" if step == "reserve" else step
        return await self._client.call(self._node, _take_step, (self._opening.key, name))

    async def progress(self) -> int:
        return await self._client.call(self._node, _progress, self._opening.key)


class RemoteTrigger(TriggerParticipant):
    """Passes the coordinator's calls on to a `GroupTrigger` on another node, and renews its lease in between."""

    def __init__(self, client: RpcClient, node: Node, arming: Arming) -> None:
        self._client, self._node, self._arming, self._renewals = client, node, arming, Tasks()

    async def arm(self, *, queue: bool) -> None:
        await self._client.call(self._node, _arm, self._arming)
        self._renewals.start(self._keep_renewing())

    async def fire(self, image_format: ImageFormat | None) -> dict[str, TriggerResult]:
        return await self._client.call(self._node, _fire, (self._arming.key, image_format))

    async def close(self) -> None:
        await self._renewals.close()

    async def _keep_renewing(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_SECONDS)
            with suppress(CamlinkError):
                await self._client.call(self._node, _renew_trigger, self._arming.key)


class _LeasedApply:
    """A `LocalApply` that another node leads. If it is left half way, `close` undoes an atomic one."""

    def __init__(self, apply: LocalApply) -> None:
        self.apply = apply
        self._step: ApplyStep | None = None
        self._work: asyncio.Task[dict[str, CameraResult]] | None = None

    async def take(self, step: ApplyStep) -> dict[str, CameraResult]:
        """A step runs to its end even if its caller is lost, since only then is it known what to undo."""
        self._step, self._work = step, asyncio.create_task(self.apply.take(step))
        return await asyncio.shield(self._work)

    async def close(self) -> None:
        if self._work:
            if self._step == "reserve":
                self._work.cancel()
            await asyncio.gather(self._work, return_exceptions=True)
        try:
            if self.apply.request.atomic and self._step == "write":
                await self.apply.take("roll_back")
            await self.apply.take("end")
        except CamlinkError as error:
            _log.error("an abandoned apply was not put in order", extra={"reason": error.detail})


@dataclass
class _Lease:
    work: _LeasedApply | GroupTrigger
    renewed_at: float
    watch: asyncio.Task[None]


class Leases:
    """The applies and triggers that other nodes lead on this one's cameras, by key. The RPCs below run on it."""

    def __init__(self, fleet: Fleet, table: NodeTable) -> None:
        self.fleet, self.table = fleet, table
        self._leases: dict[str, _Lease] = {}
        self._watches = Tasks()
        self._abandoning: set[asyncio.Task[None]] = set()

    def __contains__(self, key: str) -> bool:
        """An opening comes twice if the reply to it was lost."""
        return key in self._leases

    def grant(self, key: str, work: _LeasedApply | GroupTrigger) -> None:
        self._leases[key] = _Lease(work, time.monotonic(), self._watches.start(self._watch(key)))

    def renew(self, key: str, kind: type[T]) -> T:
        lease = self._leases.get(key)
        if lease is None or not isinstance(lease.work, kind):
            raise CameraOffline("The camera's node lost touch with the one that was asked, and gave the work up.")
        lease.renewed_at = time.monotonic()
        return lease.work

    def end(self, key: str) -> None:
        self._leases.pop(key).watch.cancel()

    async def close(self) -> None:
        await self._watches.close()
        for key in list(self._leases):
            self._abandon(key)
        await asyncio.gather(*self._abandoning)

    async def _watch(self, key: str) -> None:
        lease, timeouts = self._leases[key], self.fleet.services.timeouts
        while (left := lease.renewed_at + timeouts.lease - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(left)
        self._abandon(key)

    def _abandon(self, key: str) -> None:
        self._abandoning.add(task := asyncio.create_task(self._leases.pop(key).work.close()))
        task.add_done_callback(self._abandoning.discard)


_WireStep = ApplyStep | Literal["take_turns"]


@rpc("apply.open")
async def _open_apply(leases: Leases, opening: ApplyOpening) -> None:
    fleet, request = leases.fleet, opening.order
    leases.table.require_undisputed(*opening.cameras)
    if request.profile not in (None, *fleet.profiles.newest):
        await fleet.replication.sync()
    if request.profile not in (None, *fleet.profiles.newest):
        raise ClusterUnavailable(f"Node {fleet.node} has not got this profile yet. Check JetStream, and try again.")
    if opening.key not in leases:
        apply = LocalApply(fleet, [fleet[camera] for camera in opening.cameras], request, opening.content)
        leases.grant(opening.key, _LeasedApply(apply))


@rpc("apply.step", acts=True)
async def _take_step(leases: Leases, what: tuple[str, _WireStep]) -> dict[str, CameraResult]:
    key, step = what
    leased = leases.renew(key, _LeasedApply)
    if step == "end":
        leases.end(key)
    results = await leased.take("reserve" if step == "take_turns" else step)
    if step == "end" and leased.apply.request.profile is not None:
        await leases.fleet.replication.sync()
    return results


@rpc("apply.progress")
async def _progress(leases: Leases, key: str) -> int:
    return await leases.renew(key, _LeasedApply).apply.progress()


@rpc("trigger.arm")
async def _arm(leases: Leases, arming: Arming) -> None:
    leases.table.require_undisputed(*arming.cameras)
    if arming.key not in leases:
        leases.grant(arming.key, GroupTrigger(leases.fleet, arming.cameras, arming.pulses))
    await leases.renew(arming.key, GroupTrigger).arm(queue=arming.alone)


@rpc("trigger.keep")
async def _renew_trigger(leases: Leases, key: str) -> None:
    leases.renew(key, GroupTrigger)


@rpc("trigger.fire", acts=True)
async def _fire(leases: Leases, what: tuple[str, ImageFormat | None]) -> dict[str, TriggerResult]:
    key, image_format = what
    trigger = leases.renew(key, GroupTrigger)
    leases.end(key)
    try:
        return await trigger.fire(image_format)
    finally:
        await trigger.close()


RPCS = (_open_apply, _take_step, _progress, _arm, _renew_trigger, _fire)
