"""The cameras of this host, with what is stored about them."""

import asyncio
from collections.abc import AsyncIterator, Collection, Iterable, Iterator
from contextlib import asynccontextmanager
from dataclasses import asdict

from camlinkd.access.audit import SERVICE, AuditTrail, acting_as
from camlinkd.access.tokens import Access
from camlinkd.fleet.drift import Drift
from camlinkd.fleet.profiles import Profiles
from camlinkd.fleet.selection import unknown_camera
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.revisions import Revisions
from camlinkd.runtime.services import CameraSpec, Services
from camlinkd.runtime.status import CameraStatus, camera_status, camera_warnings, link_status
from camlinkd.runtime.stored_states import StoredStates
from camlinkd.store.database import Database
from camlinkd.timeouts import Timeouts

_STATS_SECONDS = 1


class Fleet:
    def __init__(self, database: Database, audit_entries: int, timeouts: Timeouts, node: str | None = None) -> None:
        self.node = node
        self.elsewhere: Collection[str] = ()
        """The ids of other nodes' cameras."""
        self.database = database
        self.services = Services(
            AuditTrail(database, audit_entries), Revisions(database), StoredStates(database), timeouts=timeouts
        )
        self.profiles = Profiles(database, self.services.audit)
        self.access = Access(database, lambda: self.profiles.sharing.catch_up())
        self.stopping = asyncio.Event()
        self.trigger_lock = asyncio.Lock()
        self.check_lock = asyncio.Lock()
        """Held for a slice of an apply's check, so that many applies take no more of the loop than one."""
        self._cameras: dict[str, Camera] = {}
        self.drift = Drift(self._cameras, self.profiles)
        self.services.watchers.append(self.drift.review)
        self.profiles.on_change = self.drift.review_all
        self.profiles.on_edit = lambda name, version: self.services.events.publish(
            "profile", name=name, version=version
        )
        self.profiles.on_assign = lambda camera: self.drift.review(camera, False)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self.access.load()
        await self.profiles.load()
        await self.services.revisions.load()
        await self.services.stored_states.load()
        chores = [asyncio.create_task(self._report_stats()), asyncio.create_task(self.access.watch())]
        try:
            yield
        finally:
            for chore in chores:
                chore.cancel()
            await asyncio.wait(chores)
            await self.stop_cameras()
            await self.services.audit.close()
            await self.services.revisions.close()
            await self.services.stored_states.close()

    def __iter__(self) -> Iterator[Camera]:
        return iter(list(self._cameras.values()))

    def __getitem__(self, camera_id: str) -> Camera:
        if camera := self._cameras.get(camera_id):
            return camera
        raise unknown_camera(camera_id, [*self._cameras, *self.elsewhere])

    def __contains__(self, camera_id: object) -> bool:
        return camera_id in self._cameras

    def status(self, camera: Camera) -> CameraStatus:
        assignment = self.profiles.assignments.get(camera.id)
        drift = list(self.drift.of.get(camera.id, ()))
        return camera_status(camera, self.node, assignment.profile if assignment else None, drift)

    def add(self, specs: Iterable[CameraSpec]) -> None:
        with acting_as(SERVICE):
            for spec in specs:
                self._cameras[spec.id] = camera = Camera(spec, self.services)
                camera.open()
        self.drift.review_all()
        self.services.events.start_afresh()
        self.profiles.sharing.look_again()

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
