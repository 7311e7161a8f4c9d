"""The cameras of this host, with what is stored about them, and how a request chooses among them."""

import asyncio
import difflib
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass, field

from pydantic import BaseModel, ConfigDict, Field

from camlinkd.access.audit import SERVICE, AuditTrail, acting_as
from camlinkd.access.tokens import Authenticator
from camlinkd.cameras.model.feature import quoted
from camlinkd.errors import InvalidRequest, UnknownCamera
from camlinkd.fleet.drift import Drift
from camlinkd.fleet.profiles import Profiles, Replication
from camlinkd.fleet.tasks import Tasks
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.revisions import Revisions
from camlinkd.runtime.services import CameraSpec, Services
from camlinkd.runtime.status import CameraStatus, camera_status, camera_warnings, link_status
from camlinkd.runtime.stored_states import StoredStates
from camlinkd.store import audit
from camlinkd.store.database import Database
from camlinkd.timeouts import Timeouts

_STATS_SECONDS = 1


@dataclass(frozen=True)
class Peers:
    """All that a `Fleet` knows of its cluster. The defaults are those of a lone host."""

    node: str | None = None
    """This node's name."""
    replication: Replication = field(default_factory=Replication)
    cameras: Callable[[], Iterable[str]] = tuple
    """The ids of the other nodes' cameras."""
    dispute: Callable[[str], str | None] = lambda _: None
    """Given a camera's id, the problem if another node has that id too."""


class Fleet:
    """This host's cameras by id, and what they share: profiles, drift, tokens and the database. A service has one."""

    def __init__(self, database: Database, audit_entries: int, timeouts: Timeouts, peers: Peers) -> None:
        self.database, self.peers, self.node, self.replication = database, peers, peers.node, peers.replication
        self.services = services = Services(
            AuditTrail(database, audit_entries), Revisions(database), StoredStates(database), timeouts=timeouts
        )
        self.instance = services.jobs.instance
        self.profiles = Profiles(database, services, peers.replication, lambda camera: self.drift.recheck(camera))
        self.access = Authenticator(database, timeouts, lambda: self.replication.sync(), self.replication.notify)
        self.stopping = asyncio.Event()
        self.trigger_lock = asyncio.Lock()
        self.check_lock = asyncio.Lock()
        """Held for a slice of an apply's check, so that many applies take no more of the loop than one."""
        self._cameras: dict[str, Camera] = {}
        self.drift: Drift = Drift(self._cameras, self.profiles, peers.dispute)
        services.watchers.append(self.drift.review)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self.access.load()
        await self.profiles.load()
        await self.services.revisions.load()
        await self.services.stored_states.load()
        tasks = Tasks()
        tasks.start(self._report_stats())
        tasks.start(self.access.watch())
        try:
            yield
        finally:
            await tasks.close()
            await self.stop_cameras()
            await self.services.audit.close()
            await self.services.revisions.close()
            await self.services.stored_states.close()

    def __iter__(self) -> Iterator[Camera]:
        return iter(list(self._cameras.values()))

    def __getitem__(self, camera_id: str) -> Camera:
        if camera := self._cameras.get(camera_id):
            return camera
        raise _unknown_camera(camera_id, [*self._cameras, *self.peers.cameras()])

    def __contains__(self, camera_id: object) -> bool:
        return camera_id in self._cameras

    def status(self, camera: Camera) -> CameraStatus:
        assignment = self.profiles.assignments.get(camera.id)
        drift = list(self.drift.of.get(camera.id, ()))
        return camera_status(camera, self.node, assignment.profile if assignment else None, drift)

    async def audit_entries(self, chosen: audit.Filter, limit: int, *, by_time: bool = False) -> list[audit.AuditEntry]:
        await self.services.audit.flushed()
        return await self.database.read(lambda db: audit.find(db, chosen, limit, by_time=by_time))

    def add(self, specs: Iterable[CameraSpec]) -> None:
        with acting_as(SERVICE):
            for spec in specs:
                self._cameras[spec.id] = camera = Camera(spec, self.services)
                camera.open()
        self.drift.recheck()
        self.services.events.start_afresh()
        self.replication.notify()

    async def remove(self, ids: Iterable[str]) -> None:
        await asyncio.gather(*(self._cameras.pop(camera_id).close() for camera_id in ids))

    async def stop_cameras(self) -> None:
        self.stopping.set()
        self.services.jobs.cancel_all()
        await self.drift.close()
        # They stay listed, since the port answers until the last client has gone.
        await asyncio.gather(*(camera.close(hurry=True) for camera in self))
        await self.services.jobs.all_ended()

    async def attempted(self) -> None:
        """Wait until each camera has connected, or has failed to."""
        for camera in self:
            await camera.attempted()

    async def _report_stats(self) -> None:
        while True:
            await asyncio.sleep(_STATS_SECONDS)
            for camera in self if self.services.events.has_listeners else ():
                stream = asdict(camera.stream.status()) if camera.stream else None
                link, warnings = asdict(link_status(camera)), camera_warnings(camera)
                self.services.events.publish("stats", camera=camera.id, link=link, stream=stream, warnings=warnings)


class Select(BaseModel):
    """A camera must fit every part that is given. With none, all do."""

    model_config = ConfigDict(extra="forbid", strict=True)

    ids: list[str] | None = Field(default=None, max_length=10_000, fail_fast=True)
    labels: dict[str, str] = Field(default={}, max_length=64)
    model: str | None = None

    def among(self, known: list[str], status_of: Callable[[str], CameraStatus]) -> list[str]:
        named, exists = dict.fromkeys(known if self.ids is None else self.ids), set(known)
        for camera in named:
            if camera not in exists:
                raise _unknown_camera(camera, known)
        if chosen := [camera for camera in named if self._fits(status_of(camera))]:
            return chosen
        raise InvalidRequest("The selection matches no camera. GET /v1/cameras lists their ids, labels and models.")

    def _fits(self, camera: CameraStatus) -> bool:
        has_labels = self.labels.items() <= camera.labels.items()
        return has_labels and (self.model is None or self.model.casefold() == (camera.model or "").casefold())


def _unknown_camera(camera_id: str, known: Iterable[str]) -> UnknownCamera:
    nearest = difflib.get_close_matches(camera_id[:64].lower(), known, n=1)
    advice = f"Did you mean {nearest[0]}?" if nearest else "GET /v1/cameras lists those that there are."
    return UnknownCamera(f"There is no camera {quoted(camera_id)}. {advice}")
