"""All the cameras that a client can reach through this service: those of this host, or those of a whole cluster."""

from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeVar

from pydantic import BaseModel, Field

from camlinkd.acquisition.triggers import Pulses
from camlinkd.cameras.model.feature import quoted
from camlinkd.errors import CamlinkError, NotFound
from camlinkd.fleet.apply import ApplyParticipant, ApplyRequest, LocalApply, ProfileContent
from camlinkd.fleet.fleet import Fleet, Select
from camlinkd.fleet.rpc import Rpc
from camlinkd.fleet.trigger import GroupTrigger, TriggerParticipant
from camlinkd.runtime.events import Events
from camlinkd.runtime.status import CameraStatus
from camlinkd.store.audit import AuditEntry, Filter

A = TypeVar("A")
R = TypeVar("R")

TICKET_HEADER = "camlinkd-ticket"
NAME_CLASH = "name_clash"
"""The audit trail's action for a profile or a token that was renamed when its node joined."""
Sample = tuple[Literal["gauge", "counter"], str, str, float]
"""A metric's kind, name, help text and value."""


class NodeStatus(BaseModel):
    name: str
    url: str = Field(description="Where the node itself answers, as for full-rate streams.")
    online: bool
    reason: str | None
    cameras: list[str]


@dataclass
class Selected:
    """The cameras that a request has chosen. Nodes go by their instance id."""

    cameras: list[str]
    by_node: dict[str, list[str]]
    disputed: dict[str, CamlinkError] = field(default_factory=dict)
    """Those that several nodes claim, which are therefore left alone."""


@dataclass
class Missing:
    """The names of the nodes that gave no answer, and the ids of their cameras."""

    nodes: list[str] = field(default_factory=list)
    cameras: list[str] = field(default_factory=list)


AuditEntries = tuple[list[AuditEntry], int | None, list[str]]
"""A page of the audit trail, the `before` of the next page, and the nodes that could not be asked."""


class Site(Protocol):
    """What the API needs beyond this host's `fleet`. `app` builds a `LocalSite` or a `cluster.site.ClusterSite`."""

    fleet: Fleet
    events: Events
    """The events of every node's cameras."""
    backup_offset: int
    """Added to the id of a backup on this node, it gives the number that clients see."""

    def running(self) -> AbstractAsyncContextManager[None]:
        """Load the stored data, and run the background tasks until the block ends."""

    async def stop_cameras(self) -> None:
        """The first step of a shutdown: undo what is half done, and close this host's cameras."""

    async def cameras(self) -> list[CameraStatus]:
        """The cameras of all nodes, this one's first."""

    def select(self, select: Select) -> Selected:
        """Choose among the cameras of all nodes. An unknown id raises, and so does an empty choice."""

    def apply_participant(
        self, node: str, cameras: list[str], request: ApplyRequest, content: ProfileContent
    ) -> ApplyParticipant:
        """One node's side of an apply, for `coordinator` to drive."""

    def trigger_participant(self, node: str, cameras: list[str], pulses: Pulses) -> TriggerParticipant:
        """One node's side of a group trigger."""

    async def gather(self, rpc: "Rpc[Site, A, R]", argument: A) -> tuple[dict[str, R], Missing]:
        """Run it on every node. The answers are by instance id, this node's first."""

    async def call_for_camera(self, camera: str, rpc: "Rpc[Site, A, R]", argument: A) -> R:
        """Run it on the node that has this camera."""

    async def call_for_backup(self, number: int, rpc: "Rpc[Site, int, R]") -> R:
        """Run it, with the number, on the node that keeps this backup."""

    async def audit_page(self, chosen: Filter, limit: int) -> AuditEntries:
        """The matching entries of all nodes, newest first."""

    def nodes(self) -> list[NodeStatus]:
        """The cluster's nodes, by name. A lone host has none."""

    def forget_node(self, name: str) -> None:
        """Take a node that is gone for good off every running node's list."""

    def problems(self) -> list[str]:
        """What is wrong between the nodes at present."""

    def metrics(self) -> Iterable[Sample]:
        """The cluster's metrics."""

    def redeem_ticket(self, ticket: str, path: str) -> bool:
        """Whether this node gave another that ticket, to fetch frames from that path. It is good only once."""


class LocalSite(Site):
    """The site of a service without `[cluster]`: everything runs here, by plain calls."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.events, self.backup_offset = fleet, fleet.services.events, 0

    def running(self) -> AbstractAsyncContextManager[None]:
        return self.fleet.running()

    async def stop_cameras(self) -> None:
        await self.fleet.stop_cameras()

    async def cameras(self) -> list[CameraStatus]:
        return [self.fleet.status(camera) for camera in self.fleet]

    def select(self, select: Select) -> Selected:
        fleet = self.fleet
        chosen = select.among([camera.id for camera in fleet], lambda camera: fleet.status(fleet[camera]))
        return Selected(chosen, {fleet.instance: chosen})

    def apply_participant(
        self, node: str, cameras: list[str], request: ApplyRequest, content: ProfileContent
    ) -> ApplyParticipant:
        return LocalApply(self.fleet, [self.fleet[camera] for camera in cameras], request, content)

    def trigger_participant(self, node: str, cameras: list[str], pulses: Pulses) -> TriggerParticipant:
        return GroupTrigger(self.fleet, cameras, pulses)

    async def gather(self, rpc: Rpc[Site, A, R], argument: A) -> tuple[dict[str, R], Missing]:
        return {self.fleet.instance: await rpc.handler(self, argument)}, Missing()

    async def call_for_camera(self, camera: str, rpc: Rpc[Site, A, R], argument: A) -> R:
        return await rpc.handler(self, argument)

    async def call_for_backup(self, number: int, rpc: Rpc[Site, int, R]) -> R:
        return await rpc.handler(self, number)

    async def audit_page(self, chosen: Filter, limit: int) -> AuditEntries:
        found = await self.fleet.audit_entries(chosen, limit + 1)
        return found[:limit], found[limit - 1].id if len(found) > limit else None, []

    def nodes(self) -> list[NodeStatus]:
        return []

    def forget_node(self, name: str) -> None:
        raise unknown_node(name)

    def problems(self) -> list[str]:
        return []

    def metrics(self) -> Iterable[Sample]:
        return ()

    def redeem_ticket(self, ticket: str, path: str) -> bool:
        return False


def unknown_node(name: str) -> NotFound:
    return NotFound(f"There is no node {quoted(name)}. GET /v1/cluster lists those that there are.")
