"""From a link's address to a backend: opening, probing, the check of the camera's identity, and recovery."""

import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.family import Hints as Hints
from camlinkd.cameras.control.family import WakeUp
from camlinkd.cameras.control.recovery import Recovery as Recovery
from camlinkd.cameras.control.recovery import recover
from camlinkd.cameras.probe import UnknownModel, probe
from camlinkd.cameras.registry import look_up
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraOffline
from camlinkd.links.buses.base import Bus
from camlinkd.links.link import Link, Opener
from camlinkd.links.trace import Trace

_log = logging.getLogger(__name__)


class Mismatch(CameraOffline):
    """It is not the configured model or serial number."""


class Connector:
    """Connects to one camera, again and again, for the runtime's `Connection`."""

    def __init__(self, camera: str, opener: Opener, hints: Hints, serial: str | None, stored: StoredState) -> None:
        self.trace = Trace()
        self.bus: Bus | None = None
        """While it is connected, and only for the status to show."""
        self._camera, self._opener, self._hints, self._serial, self._stored = camera, opener, hints, serial, stored
        self._serials = {serial}
        """The configured number, and those that the service's own operations have given the camera since."""
        self._wake_up = expected[0].wake_up if (expected := look_up(hints.model)) else None

    def can_wake(self, request: Mapping[str, object]) -> bool:
        """Whether this change is the way back for a camera that has been silent from the start."""
        return bool(self._wake_up and self._wake_up.is_asked_by(request))

    @asynccontextmanager
    async def connect(self, *, wake: bool) -> AsyncIterator[tuple[CameraBackend, Recovery]]:
        """Holds the link open. With `wake`, a silent camera is told to answer, since it cannot say who it is."""
        link, stored = await Link.open(self._opener, self.trace), self._stored
        link.before_write = stored.before_write
        try:
            forced = self._wake_up if wake and self._wake_up and await self._wake_up.force(link, stored) else None
            try:
                backend = await self._identify(link, forced)
                recovery = await recover(backend.driver, backend.check_notes)
                await backend.check_tables()
            except Exception:
                if forced:
                    await forced.release(link, stored)
                raise
            self.bus = backend.driver.bus
            yield backend, recovery
        finally:
            if self.bus and stored.identity:
                self._serials.add(stored.identity[1])
            self.bus = None
            await link.close()

    async def _identify(self, link: Link, forced: WakeUp | None) -> RegisterBackend:
        wanted, stored = self._hints.model, self._stored
        try:
            found = await probe(link, self._hints)
        except UnknownModel as error:
            raise Mismatch(error.detail) if wanted else error from None
        if wanted not in (None, name := found.model.name):
            raise Mismatch(f"This is a {name}, but the configuration says {wanted}. Check the cables, or `model`.")
        backend = found.backend(stored)
        await backend.load()
        serial, known = backend.identity[1], stored.identity
        if known and (name, serial) == (known[0], "0") and stored.overridden_registers.keys() & {*found.model.identity}:
            # A load of the factory's settings has cleared its number, and was cut short before putting it back.
            serial = known[1]
        if self._serial is not None and serial not in self._serials:
            raise Mismatch(
                f"This {name} is number {serial}, but the configuration says {self._serial}. "
                "Check the cables, or `serial`."
            )
        if known not in (None, (name, serial)):
            _log.warning("another camera is on the link", extra={"camera": self._camera, "serial": serial})
            stored.forget_camera()
            if forced:
                forced.note_forced(stored)
            backend = found.backend(stored)
            await backend.load()
        stored.identity = (name, serial)
        return backend
