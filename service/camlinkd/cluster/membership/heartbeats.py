"""Each node's news: that it is alive, and its events. Whoever misses some asks for its roster again."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

from pydantic import TypeAdapter

from camlinkd import running_time
from camlinkd.cluster.membership.node_cache import Memory
from camlinkd.cluster.membership.node_table import Node, Roster
from camlinkd.cluster.plant import Plant, roster
from camlinkd.cluster.rpc.broker import Broker, Reply
from camlinkd.cluster.rpc.client import PATIENCE_SECONDS
from camlinkd.cluster.rpc.messages import SUBJECTS, Parcel
from camlinkd.cluster.tasks import Tasks
from camlinkd.errors import CamlinkError
from camlinkd.runtime.events import Event
from camlinkd.runtime.status import CameraStatus

_log = logging.getLogger(__name__)

NEWS = f"{SUBJECTS}.news"
BEAT_SECONDS = 1.0
_GATHER_SECONDS = 0.01
_SWEEP_SECONDS = 0.25
_STATUSES = TypeAdapter(list[CameraStatus])


@dataclass
class _Feed:
    node: Node
    seq: int = -1
    version: int = 0
    listening: bool = False
    fetching: bool = False


class Presence:
    def __init__(self, plant: Plant, broker: Broker, memory: Memory, tasks: Tasks) -> None:
        self._plant, self._directory, self._broker, self._memory = plant, plant.directory, broker, memory
        self._tasks = tasks
        self._feeds: dict[str, _Feed] = {}
        self._seq = 0
        self._events: list[Event] = []
        self._notes: dict[str, object] = {}
        self._due = asyncio.Event()
        broker.listeners[NEWS] = self._hear
        broker.on_connect = lambda: self.tell(hello=True)

    def start(self) -> None:
        for duty in (self._collect_events, self._announce, self._sweep):
            self._tasks.keep_running(duty)

    def tell(self, **notes: object) -> None:
        self._notes |= notes
        self._due.set()

    async def say_goodbye(self) -> None:
        await self._send({"goodbye": True})

    async def _collect_events(self) -> None:
        with self._plant.fleet.services.events.listen() as queue:
            while True:
                if (event := await queue.get()) is None:
                    self._plant.here.roster.version += 1
                    self._plant.events.start_afresh()
                else:
                    self._plant.events.pass_on(event)
                    if event["type"] == "stats" and not any(feed.listening for feed in self._feeds.values()):
                        continue
                    self._events.append(event)
                self._due.set()

    async def _announce(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(BEAT_SECONDS):
                    await self._due.wait()
            await asyncio.sleep(_GATHER_SECONDS)
            self._due.clear()
            events, notes, self._events, self._notes = self._events, self._notes, [], {}
            await self._send_events(events, notes)

    async def _send_events(self, events: list[Event], notes: dict[str, object]) -> None:
        fleet = self._plant.fleet
        moved = {str(event["camera"]) for event in events if event["type"] in ("state", "assignment")}
        news = {"events": events, "cameras": [asdict(fleet.status(fleet[each])) for each in moved if each in fleet]}
        if len(Parcel(news).packed()) <= self._broker.piece_bytes:
            await self._send(notes | news)
        elif len(events) > 1:
            await self._send_events(events[: len(events) // 2], notes)
            await self._send_events(events[len(events) // 2 :], {})
        else:
            # The gap tells the others that they have missed something.
            self._seq += 1
            await self._send(notes)

    async def _send(self, news: dict[str, Any]) -> None:
        here = self._plant.here
        self._seq += 1
        about = {"run": here.run, "seq": self._seq, "version": here.roster.version, "clock": time.monotonic()}
        await self._broker.publish(NEWS, Parcel({**about, "listening": self._plant.events.has_listeners, **news}))

    def _hear(self, message: Parcel, _: Reply) -> None:
        news, now = message.head, time.monotonic()
        run = news["run"]
        if not (feed := self._feeds.get(run)):
            node = self._directory.nodes.get(run) or Node(run, Roster(""), absence="It has not been asked yet.")
            feed = self._feeds[run] = _Feed(node)
        if news["seq"] <= feed.seq:
            return
        node, missed = feed.node, news["seq"] != feed.seq + 1
        node.clock_offset, node.heard_at = news["clock"] - now, running_time.now()
        feed.seq, feed.version, feed.listening = news["seq"], news["version"], news["listening"]
        if news.get("hello"):
            self._due.set()
        if name := news.get("forget"):
            self.forget(name)
        if news.get("goodbye"):
            node.has_stopped = True
            self._lose(node, f"Node {node.name} has been stopped. Start camlinkd there.")
            return
        if missed:
            node.roster.version = -1
        if (node.absence or node.roster.version != feed.version) and not feed.fetching:
            feed.fetching = True
            self._tasks.start(self._fetch(feed))
        if not node.absence:
            self._pass_on(node, news)

    def _pass_on(self, node: Node, news: dict[str, Any]) -> None:
        if cameras := news.get("cameras"):
            node.cameras |= {each.id: each for each in _STATUSES.validate_python(cameras) if each.id in node.cameras}
            self._memory.note(node)
        for event in news.get("events", ()):
            camera = event.get("camera")
            if camera is None or not (camera in self._plant.fleet or self._directory.dispute(camera)):
                self._plant.events.pass_on(event)

    async def _fetch(self, feed: _Feed) -> None:
        node = feed.node
        try:
            fresh = await self._plant.ask(replace(node, absence=None), roster, None)
        except CamlinkError:
            return
        finally:
            feed.fetching = False
        if node.has_stopped:
            return
        is_new, node.roster, node.absence = node.run not in self._directory.nodes, replace(fresh, cameras=[]), None
        self._directory.enter(node, fresh.cameras)
        self._memory.note(node)
        for other in self._plant.nodes[1:] if is_new else ():
            if other.name == node.name and other is not node:
                self._tasks.start(self._drop_if_dead(other))
        self._changed()

    async def _drop_if_dead(self, namesake: Node) -> None:
        """Usually it is the same node before a restart. If it answers, there are two of that name."""
        try:
            await self._plant.ask(namesake, roster, None)
        except CamlinkError:
            if not self._broker.trouble or namesake.absence:
                self._drop(namesake)

    def forget(self, name: str) -> None:
        for node in self._plant.nodes[1:]:
            if node.name == name and node.absence:
                self._drop(node)

    def _drop(self, node: Node) -> None:
        self._directory.remove(node)
        self._feeds.pop(node.run, None)
        self._memory.note(node)
        self._changed()

    def _changed(self) -> None:
        self._plant.events.start_afresh()
        self._plant.fleet.profiles.sharing.look_again()

    async def _sweep(self) -> None:
        told: list[str] = []
        while True:
            overdue = running_time.now() - PATIENCE_SECONDS
            for node in self._directory.nodes.values():
                if node.heard_at < overdue and not node.has_stopped:
                    silent = f"Node {node.name} is not heard. Check its PC, camlinkd there, and its way to NATS."
                    self._lose(node, self._broker.trouble or silent)
            self._feeds = {run: feed for run, feed in self._feeds.items() if feed.node.heard_at >= overdue}
            for problem in (problems := self._directory.problems()):
                if problem not in told:
                    _log.error("clash in the cluster", extra={"reason": problem})
            told = problems
            await self._memory.save()
            await asyncio.sleep(_SWEEP_SECONDS)

    def _lose(self, node: Node, reason: str) -> None:
        if node.absence == reason or node.run not in self._directory.nodes:
            return
        if not node.absence:
            _log.warning("node lost", extra={"node": node.name, "reason": reason})
        node.absence = reason
        self._memory.note(node)
        if any(len(self._directory.claims[camera]) > 1 or camera in self._plant.fleet for camera in node.cameras):
            self._changed()
        else:
            for camera in node.cameras:
                self._plant.events.publish("state", camera=camera, state="offline", reason=reason)
