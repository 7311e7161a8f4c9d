"""The cameras of this host."""

import asyncio
import difflib
from collections.abc import Iterable, Iterator
from dataclasses import asdict

from camlinkd.cameras.feature import quoted
from camlinkd.errors import UnknownCamera
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.events import Events
from camlinkd.runtime.jobs import Jobs
from camlinkd.runtime.spec import CameraSpec
from camlinkd.runtime.status import link_status

_STATS_SECONDS = 1


class Fleet:
    """Starts connecting at once; `close` ends it."""

    def __init__(self, specs: Iterable[CameraSpec]) -> None:
        self.events = Events()
        self.jobs = Jobs(self.events)
        self.trigger_turn = asyncio.Lock()
        self._cameras = {spec.id: Camera(spec, self.events, self.jobs) for spec in specs}
        for camera in self:
            camera.connection.open()
        self._reporter = asyncio.create_task(self._report_stats(), name="statistics")

    def __iter__(self) -> Iterator[Camera]:
        return iter(self._cameras.values())

    def __getitem__(self, camera_id: str) -> Camera:
        if camera := self._cameras.get(camera_id):
            return camera
        nearest = difflib.get_close_matches(camera_id[:64].lower(), self._cameras, n=1)
        advice = f"Did you mean {nearest[0]}?" if nearest else "GET /v1/cameras lists those that there are."
        raise UnknownCamera(f"There is no camera {quoted(camera_id)}. {advice}")

    async def attempted(self) -> None:
        """Wait until each camera has connected, or has failed to."""
        for camera in list(self):
            await camera.connection.attempted()

    async def close(self) -> None:
        self._reporter.cancel()
        await asyncio.gather(*(camera.close() for camera in self))
        await asyncio.wait([self._reporter])

    async def _report_stats(self) -> None:
        while True:
            await asyncio.sleep(_STATS_SECONDS)
            for camera in self if self.events.has_listeners else ():
                stream = asdict(camera.stream.status()) if camera.stream else None
                self.events.publish("stats", camera=camera.id, link=asdict(link_status(camera)), stream=stream)
