"""The `Site` of a service with `[cluster]`: one node's parts, put together."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from camlinkd.acquisition.triggers import Pulses
from camlinkd.cluster import audit, participants
from camlinkd.cluster.membership.heartbeats import HEARTBEATS, Heartbeats, get_node_info
from camlinkd.cluster.membership.node_table import Node, NodeInfo, NodeTable
from camlinkd.cluster.relay.fan_out import Relays
from camlinkd.cluster.relay.fetch import Tickets, issue_ticket
from camlinkd.cluster.replication.replicator import Replicator
from camlinkd.cluster.rpc.broker import Broker, ClusterSettings
from camlinkd.cluster.rpc.client import RpcClient, call_subject
from camlinkd.cluster.rpc.server import RpcServer
from camlinkd.errors import CamlinkError, WrongState
from camlinkd.fleet.apply import ApplyParticipant, ApplyRequest, LocalApply, ProfileContent
from camlinkd.fleet.fleet import Fleet, Peers, Select
from camlinkd.fleet.rpc import Rpc
from camlinkd.fleet.site import AuditEntries, Missing, NodeStatus, Sample, Selected, Site, unknown_node
from camlinkd.fleet.tasks import Tasks
from camlinkd.fleet.trigger import GroupTrigger, TriggerParticipant
from camlinkd.runtime.events import Events
from camlinkd.runtime.status import CameraStatus
from camlinkd.store import backups
from camlinkd.store.audit import Filter
from camlinkd.store.database import Database
from camlinkd.timeouts import Timeouts

A = TypeVar("A")
R = TypeVar("R")

# A backup's number says which node keeps it. Together these stay within what JavaScript holds exactly.
_BACKUPS_ON_A_NODE, _NODE_NUMBERS = 10**7, 9 * 10**8


class ClusterSite(Site):
    """One node of a cluster, with this host's `fleet`. Nothing is opened until `running`.

    For the other nodes it serves its own RPCs, `site_rpcs`, and `more_rpcs`, each of which names what it runs on.
    """

    def __init__(
        self,
        settings: ClusterSettings,
        info: NodeInfo,
        database: Database,
        audit_entries: int,
        timeouts: Timeouts,
        site_rpcs: Iterable[Rpc[Site, Any, Any]],
        more_rpcs: Mapping[Rpc[Any, Any, Any], object],
    ) -> None:
        self.broker = Broker(settings)
        self.client = RpcClient(self.broker, timeouts)
        self.replicator = Replicator(self.broker, database, timeouts)
        peers = Peers(info.name, self.replicator, lambda: self.table.claims, lambda camera: self.table.dispute(camera))
        self.fleet = Fleet(database, audit_entries, timeouts, peers)
        self.table: NodeTable = NodeTable(self.fleet)
        self.here, self.events = Node(self.fleet.instance, info), Events()
        self.backup_offset = _backup_offset(self.here)
        self.relays = Relays(self.client, self.fleet.services.frame_memory)
        self._heartbeats = Heartbeats(self.fleet, info, self.table, self.client, self.events)
        self._leases, self._tickets = participants.Leases(self.fleet, self.table), Tickets(timeouts)
        rpcs: dict[Rpc[Any, Any, Any], object] = {
            get_node_info: self._heartbeats,
            issue_ticket: self._tickets,
            audit.find_entries: self,
            **dict.fromkeys(participants.RPCS, self._leases),
            **dict.fromkeys(site_rpcs, self),
            **more_rpcs,
        }
        self.server = RpcServer(self.broker, self.fleet.access, timeouts, rpcs)

    @property
    def all_nodes(self) -> list[Node]:
        return [self.here, *self.table.nodes.values()]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """It does not wait for the broker."""
        heartbeats, tasks = self._heartbeats, Tasks()
        listeners = {HEARTBEATS: heartbeats.receive, call_subject(self.here.instance): self.server.receive}
        async with self.fleet.running():
            await self.table.load()
            heartbeats.start()
            tasks.keep_running(lambda: self.broker.keep_connected(listeners, heartbeats.say_hello))
            tasks.keep_running(lambda: self.replicator.replicate(self.fleet))
            try:
                yield
            finally:
                await self._leases.close()
                await tasks.close()
                await self.server.close()
                await heartbeats.close()
                await self.broker.close()
                await self.table.save()

    async def stop_cameras(self) -> None:
        # Before the cameras, which must still be there to be put back.
        await self._leases.close()
        await self.fleet.stop_cameras()

    async def cameras(self) -> list[CameraStatus]:
        await asyncio.gather(*map(self._heartbeats.refresh_cameras, self.table.present))
        return [self.table.status(camera) for camera in self.table.camera_ids()]

    def select(self, select: Select) -> Selected:
        selected = Selected(select.among(self.table.camera_ids(), self.table.status), {})
        for camera in selected.cameras:
            try:
                selected.by_node.setdefault((self.table.owner(camera) or self.here).instance, []).append(camera)
            except CamlinkError as error:
                selected.disputed[camera] = error
        return selected

    def apply_participant(
        self, node: str, cameras: list[str], request: ApplyRequest, content: ProfileContent
    ) -> ApplyParticipant:
        if node == self.here.instance:
            return LocalApply(self.fleet, [self.fleet[camera] for camera in cameras], request, content)
        opening = participants.ApplyOpening(self.here.instance, cameras, request, content)
        return participants.RemoteApply(self.client, self.table.nodes[node], opening)

    def trigger_participant(self, node: str, cameras: list[str], pulses: Pulses) -> TriggerParticipant:
        if node == self.here.instance:
            return GroupTrigger(self.fleet, cameras, pulses)
        arming = participants.Arming(self.here.instance, cameras, pulses)
        return participants.RemoteTrigger(self.client, self.table.nodes[node], arming)

    async def gather(self, rpc: Rpc[Site, A, R], argument: A) -> tuple[dict[str, R], Missing]:
        nodes, answers = self.all_nodes, dict[Node, R]()

        async def call(node: Node) -> None:
            with suppress(() if node is self.here else CamlinkError):  # type: ignore[arg-type]
                answers[node] = await self._call(node, rpc, argument)

        await asyncio.gather(*map(call, nodes))
        silent = [node for node in nodes if node not in answers]
        missing = Missing(sorted(node.name for node in silent), [camera for node in silent for camera in node.cameras])
        return {node.instance: answers[node] for node in nodes if node in answers}, missing

    async def call_for_camera(self, camera: str, rpc: Rpc[Site, A, R], argument: A) -> R:
        return await self._call(self.table.owner(camera) or self.here, rpc, argument)

    async def call_for_backup(self, number: int, rpc: Rpc[Site, int, R]) -> R:
        nodes = [node for node in self.all_nodes if 0 <= number - _backup_offset(node) < _BACKUPS_ON_A_NODE]
        if len(nodes) > 1:
            raise WrongState(f"The nodes {' and '.join(n.name for n in nodes)} number their backups alike. Rename one.")
        if not nodes:
            raise backups.unknown(number)
        return await self._call(nodes[0], rpc, number)

    async def _call(self, node: Node, rpc: Rpc[Site, A, R], argument: A) -> R:
        return await (rpc.handler(self, argument) if node is self.here else self.client.call(node, rpc, argument))

    async def audit_page(self, chosen: Filter, limit: int) -> AuditEntries:
        return await audit.read_page(self, chosen, limit)

    def nodes(self) -> list[NodeStatus]:
        def status(node: Node) -> NodeStatus:
            cameras = [camera.id for camera in self.fleet] if node is self.here else list(node.cameras)
            url, reason = node.info.url, node.absence
            return NodeStatus(name=node.name, url=url, online=not reason, reason=reason, cameras=cameras)

        return sorted(map(status, self.all_nodes), key=lambda node: node.name)

    def forget_node(self, name: str) -> None:
        if not (named := [node for node in self.all_nodes if node.name == name]):
            raise unknown_node(name)
        self.replicator.require_available()
        if not any(node.absence for node in named):
            raise WrongState(f"Node {name} is running. Stop it first.")
        self._heartbeats.forget_everywhere(name)

    def problems(self) -> list[str]:
        return [*filter(None, (self.replicator.trouble, self.broker.signature_trouble)), *self.table.problems()]

    def metrics(self) -> Iterator[Sample]:
        broker, offline = self.broker, len(self.table.nodes) - len(self.table.present)
        yield "gauge", "connected", "0 while NATS is out of reach.", broker.trouble is None
        yield "gauge", "problems", "As GET /v1/cluster lists them.", len(self.problems())
        yield "gauge", "nodes_offline", "Other nodes that are not heard.", offline
        yield "gauge", "relays", "Connections that fetch other nodes' frames.", len(self.relays.feeds)
        yield "counter", "messages_sent", "To other nodes, through NATS.", broker.sent
        yield "counter", "messages_received", "From other nodes.", broker.received
        yield "counter", "messages_refused", "Not signed with this node's secret.", broker.forged
        yield "counter", "frames_dropped", "Other nodes' frames, pushed out of a client's queue.", self.relays.dropped

    def redeem_ticket(self, ticket: str, path: str) -> bool:
        return self._tickets.redeem(ticket, path)


def _backup_offset(node: Node) -> int:
    return (zlib.crc32(node.name.encode()) % _NODE_NUMBERS + 1) * _BACKUPS_ON_A_NODE
