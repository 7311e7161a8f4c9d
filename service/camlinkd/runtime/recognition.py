"""Whether the camera on a link is the one that belongs there."""

import logging

from camlinkd.cameras.catalog import look_up
from camlinkd.cameras.driver import Driver
from camlinkd.cameras.memory import Memory
from camlinkd.cameras.mirror import OtherCamera
from camlinkd.cameras.probe import UnknownModel, probe
from camlinkd.errors import CameraOffline
from camlinkd.links.link import Link
from camlinkd.runtime.recovery import Recovery, recover
from camlinkd.runtime.spec import CameraSpec

_log = logging.getLogger(__name__)


class Mismatch(CameraOffline):
    """It is not the configured model or serial number."""


class Recognition:
    def __init__(self, spec: CameraSpec, memory: Memory) -> None:
        self.memory = memory
        self._spec = spec
        self._serials = {spec.serial}

    async def connect(self, link: Link, *, rouse: bool) -> tuple[Driver, Recovery]:
        """With `rouse`, a silent camera is told to speak. It cannot say who it is until then."""
        link.before_write = self.memory.before_write
        expected = look_up(self._spec.hints.model or "") if rouse else None
        if expected is None or not await expected.driver.rouse(link, self.memory):
            return await self._recognise(link, roused=False)
        try:
            return await self._recognise(link, roused=True)
        except Exception:
            await expected.driver.lull(link, self.memory)
            raise

    def check(self, driver: Driver) -> None:
        if self.memory.identity != _identity(driver):
            raise OtherCamera

    def adopt(self, driver: Driver) -> None:
        """After an operation of our own, which may have given the camera another number."""
        self.memory.identity = identity = _identity(driver)
        self._serials.add(identity[1])

    async def _recognise(self, link: Link, *, roused: bool) -> tuple[Driver, Recovery]:
        spec = self._spec
        try:
            listing, bus = await probe(link, spec.hints)
        except UnknownModel as error:
            raise Mismatch(error.detail) if spec.hints.model else error from None
        if spec.hints.model not in (None, name := listing.model.name):
            raise Mismatch(
                f"This is a {name}, but the configuration says {spec.hints.model}. Check the cables, or `model`."
            )
        driver = listing.driver(listing.model, bus, self.memory)
        await driver.load()
        serial, known = _identity(driver)[1], self.memory.identity
        if known and (name, serial) == (known[0], "0") and self.memory.owed.keys() & set(driver.model.identity):
            # A load of the factory's settings has cleared its number, and was cut short before putting it back.
            serial = known[1]
        if spec.serial is not None and serial not in self._serials:
            raise Mismatch(
                f"This {name} is number {serial}, but the configuration says {spec.serial}. "
                "Check the cables, or `serial`."
            )
        if self.memory.identity not in (None, (name, serial)):
            _log.warning("another camera is on the link", extra={"camera": spec.id, "serial": serial})
            self.memory.forget_camera()
            driver = listing.driver(listing.model, bus, self.memory)
            await driver.load()
        self.memory.identity = (name, serial)
        if roused:
            driver.was_roused()
        recovery = await recover(driver)
        await driver.check_tables()
        return driver, recovery


def _identity(driver: Driver) -> tuple[str, str]:
    return driver.model.name, driver.model.serial(driver.state)
