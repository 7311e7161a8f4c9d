"""Each node's heartbeats, which say that it is alive and carry its events."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

from pydantic import TypeAdapter

from camlinkd import running_time
from camlinkd.access.audit import SERVICE, acting_as
from camlinkd.cluster.membership.node_table import Node, NodeInfo, NodeTable
from camlinkd.cluster.rpc.broker import Reply
from camlinkd.cluster.rpc.client import RpcClient
from camlinkd.cluster.rpc.messages import SUBJECTS, Message
from camlinkd.errors import CamlinkError
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.rpc import rpc
from camlinkd.fleet.tasks import Tasks
from camlinkd.runtime.events import Event, Events
from camlinkd.runtime.status import CameraStatus

_log = logging.getLogger(__name__)

HEARTBEATS = f"{SUBJECTS}.news"
_BEAT_SECONDS, _SILENCE_SECONDS = 1, 5
_GATHER_SECONDS = 0.01
_SWEEP_SECONDS = 0.25
_REFRESH_SECONDS = 1
_STATUSES = TypeAdapter(list[CameraStatus])


@dataclass
class _Sender:
    """A node whose heartbeats arrive. It enters the table once its `NodeInfo` has been fetched."""

    node: Node
    seq: int = -1
    version: int | None = None
    """Of the info that was fetched. None after a missed heartbeat."""
    listening: bool = False
    """Whether a client there wants events."""
    fetching: bool = False


class Heartbeats:
    """Sends this node's heartbeats, and keeps the `table` by those of the others. All nodes' events go to `events`.

    After a missed heartbeat, or one that names a new version, it fetches that node's `NodeInfo` again.
    """

    def __init__(self, fleet: Fleet, info: NodeInfo, table: NodeTable, client: RpcClient, events: Events) -> None:
        self._fleet, self._info, self._table, self._site_events = fleet, info, table, events
        self._client, self._broker = client, client.broker
        self._tasks = Tasks()
        self._senders: dict[str, _Sender] = {}
        self._seq = self._version = 0
        self._events: list[Event] = []
        self._notes: dict[str, object] = {}
        self._due = asyncio.Event()

    def start(self) -> None:
        for loop in (self._collect_events, self._announce, self._sweep):
            self._tasks.keep_running(loop)

    async def close(self) -> None:
        await self._tasks.close()
        await self._send({"goodbye": True})

    def own_info(self) -> NodeInfo:
        cameras = [self._fleet.status(camera) for camera in self._fleet]
        return replace(self._info, cameras=cameras, version=self._version)

    def say_hello(self) -> None:
        """Ask every node for a heartbeat at once."""
        self._notes["hello"] = True
        self._due.set()

    def forget_everywhere(self, name: str) -> None:
        self._forget(name)
        self._notes["forget"] = name
        self._due.set()

    async def refresh_cameras(self, node: Node) -> None:
        """A node that is slow to answer stays as last heard."""
        with suppress(CamlinkError, TimeoutError), acting_as(SERVICE):
            async with asyncio.timeout(_REFRESH_SECONDS):
                info = await self._client.call(node, get_node_info, None)
            self._table.update_cameras(node, info.cameras, save=False)

    async def _collect_events(self) -> None:
        with self._fleet.services.events.listen() as queue:
            while True:
                if (event := await queue.get()) is None:
                    self._version += 1
                    self._site_events.start_afresh()
                else:
                    self._site_events.pass_on(event)
                    if event["type"] == "stats" and not any(each.listening for each in self._senders.values()):
                        continue
                    self._events.append(event)
                self._due.set()

    async def _announce(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_BEAT_SECONDS):
                    await self._due.wait()
            await asyncio.sleep(_GATHER_SECONDS)
            self._due.clear()
            events, notes, self._events, self._notes = self._events, self._notes, [], {}
            await self._send_events(events, notes)

    async def _send_events(self, events: list[Event], notes: dict[str, object]) -> None:
        fleet = self._fleet
        moved = {str(event["camera"]) for event in events if event["type"] in ("state", "assignment")}
        beat = {"events": events, "cameras": [asdict(fleet.status(fleet[each])) for each in moved if each in fleet]}
        if len(Message(beat).packed()) <= self._broker.piece_bytes:
            await self._send(notes | beat)
        elif len(events) > 1:
            await self._send_events(events[: len(events) // 2], notes)
            await self._send_events(events[len(events) // 2 :], {})
        else:
            # The gap tells the others that they have missed something.
            self._seq += 1
            await self._send(notes)

    async def _send(self, beat: dict[str, Any]) -> None:
        self._seq += 1
        about = {"run": self._fleet.instance, "seq": self._seq, "version": self._version, "clock": time.monotonic()}
        await self._broker.publish(HEARTBEATS, Message({**about, "listening": self._site_events.has_listeners, **beat}))

    def receive(self, message: Message, _: Reply) -> None:
        beat, instance = message.head, message.head["run"]
        if not (sender := self._senders.get(instance)):
            node = self._table.nodes.get(instance) or Node(instance, NodeInfo(""), absence="It has not been asked yet.")
            sender = self._senders[instance] = _Sender(node)
        if beat["seq"] <= sender.seq:
            return
        if beat["seq"] != sender.seq + 1:
            sender.version = None
        node, sender.seq, sender.listening = sender.node, beat["seq"], beat["listening"]
        node.note_heartbeat(beat["clock"] - time.monotonic())
        if beat.get("hello"):
            self._due.set()
        if name := beat.get("forget"):
            self._forget(name)
        if beat.get("goodbye"):
            self._lose(node, f"Node {node.name} has been stopped. Start camlinkd there.", has_stopped=True)
            return
        if (node.absence or sender.version != beat["version"]) and not sender.fetching:
            sender.fetching = True
            self._tasks.start(self._fetch_info(sender))
        if not node.absence:
            self._pass_on(node, beat)

    def _pass_on(self, node: Node, beat: dict[str, Any]) -> None:
        if cameras := beat.get("cameras"):
            self._table.update_cameras(node, _STATUSES.validate_python(cameras), save=True)
        for event in beat.get("events", ()):
            camera = event.get("camera")
            if camera is None or not (camera in self._fleet or self._table.dispute(camera)):
                self._site_events.pass_on(event)

    async def _fetch_info(self, sender: _Sender) -> None:
        node = sender.node
        try:
            info = await self._client.call(replace(node, absence=None), get_node_info, None)
        except CamlinkError:
            return
        finally:
            sender.fetching = False
        if node.has_stopped:
            return
        for other in () if node.instance in self._table.nodes else self._table.nodes.values():
            if other.name == info.name:
                self._tasks.start(self._drop_if_dead(other))
        sender.version = info.version
        self._table.enter(node, info)
        self._changed()

    async def _drop_if_dead(self, namesake: Node) -> None:
        """Usually it is the same node before a restart. If it answers, there are two of that name."""
        try:
            await self._client.call(namesake, get_node_info, None)
        except CamlinkError:
            if not self._broker.trouble or namesake.absence:
                self._drop(namesake)

    def _forget(self, name: str) -> None:
        for node in list(self._table.nodes.values()):
            if node.name == name and node.absence:
                self._drop(node)

    def _drop(self, node: Node) -> None:
        self._table.remove(node)
        self._senders.pop(node.instance, None)
        self._changed()

    def _changed(self) -> None:
        self._site_events.start_afresh()
        self._fleet.replication.notify()

    async def _sweep(self) -> None:
        told: list[str] = []
        while True:
            overdue = running_time.now() - _SILENCE_SECONDS
            for node in self._table.nodes.values():
                if node.heard_at < overdue and not node.has_stopped:
                    silent = f"Node {node.name} is not heard. Check its PC, camlinkd there, and its way to NATS."
                    self._lose(node, self._broker.trouble or silent)
            self._senders = {key: each for key, each in self._senders.items() if each.node.heard_at >= overdue}
            for problem in (problems := self._table.problems()):
                if problem not in told:
                    _log.error("clash in the cluster", extra={"reason": problem})
            told = problems
            await self._table.save()
            await asyncio.sleep(_SWEEP_SECONDS)

    def _lose(self, node: Node, reason: str, *, has_stopped: bool = False) -> None:
        if (earlier := node.absence) == reason:
            return
        self._table.mark_absent(node, reason, has_stopped=has_stopped)
        if node.instance not in self._table.nodes:
            return
        if not earlier:
            _log.warning("node lost", extra={"node": node.name, "reason": reason})
        if any(len(self._table.claims[camera]) > 1 or camera in self._fleet for camera in node.cameras):
            self._changed()
        else:
            for camera in node.cameras:
                self._site_events.publish("state", camera=camera, state="offline", reason=reason)


@rpc("roster")
async def get_node_info(heartbeats: Heartbeats, _: None) -> NodeInfo:
    return heartbeats.own_info()
