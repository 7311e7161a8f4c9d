"""The `CameraBackend` of a camera with registers. It turns features into the work of a `Driver`."""

import itertools
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, nullcontext, suppress
from functools import partial

from camlinkd.cameras.backend import CameraBackend, Report
from camlinkd.cameras.capabilities import FFC_BANKS, USER_SETS, Trigger
from camlinkd.cameras.control.driver import EVERYTHING, Driver
from camlinkd.cameras.control.raw_access import RawAccess
from camlinkd.cameras.control.recovery import end_operation
from camlinkd.cameras.control.settings import RegisterSettings, plan_of
from camlinkd.cameras.settings import Settings
from camlinkd.cameras.stored_state import Intent
from camlinkd.errors import CameraError, CameraOffline, CamlinkError, OtherCamera
from camlinkd.links.buses.base import RETRY_SECONDS


class RegisterBackend(CameraBackend):
    """It serves a camera that has only features. A family's subclass adds capabilities."""

    raw: RawAccess

    def __init__(self, driver: Driver) -> None:
        self.driver, self.model, self.raw = driver, driver.model, RawAccess(driver)
        cache = driver.cache
        reads: list[Callable[[], Awaitable[object]]] = [partial(cache.refresh, [each]) for each in cache.changeable]
        reads = [cache.check_identity, *reads, partial(self.check_tables, again=True)]
        self._sweep, self.sweep_length = itertools.cycle(reads), len(reads)

    async def load(self) -> None:
        """Read the whole camera, on connecting."""
        await self.driver.cache.load()

    def check_notes(self) -> None:
        """Called on connecting: forget what a power cut has made untrue while the service was not running."""

    async def check_tables(self, *, again: bool = False) -> None:
        """Bring `lost_tables` up to date if that is due, or `again`. Called between and after operations."""

    @property
    def identity(self) -> tuple[str, str]:
        return self.model.name, self.model.serial(self.driver.state)

    @property
    def settings(self) -> RegisterSettings:
        return RegisterSettings(self.model, 0, dict(self.driver.state))

    def report(self) -> Report:
        driver = self.driver
        rewritten, driver.rewritten = driver.rewritten, set()
        if EVERYTHING in rewritten:
            rewritten = {*self.tables, USER_SETS, FFC_BANKS}
        return Report(self.settings, driver.stored.take_wrote(), not driver.cache.invalid, frozenset(rewritten))

    async def read(self, feature: str | None, *, beside_job: bool) -> Settings:
        cache = self.driver.cache.copy() if beside_job else self.driver.cache
        addresses = [register.address for register in self.model.feature(feature).registers] if feature else []
        await (cache.refresh(addresses) if addresses else cache.refresh_all())
        return RegisterSettings(self.model, 0, dict(cache.state))

    async def refresh(self, target: Settings | None = None) -> None:
        await (self.driver.cache.refresh(plan_of(target).asked) if target else self.driver.cache.refresh_settings())

    @asynccontextmanager
    async def operation(self, intent: Intent) -> AsyncIterator[None]:
        """One that is cancelled, as at a shutdown, leaves its intent for the next connection to deal with."""
        driver, stored, is_ours = self.driver, self.driver.stored, False
        stored.intent = intent
        with driver.procedure() if intent.is_job else nullcontext():
            try:
                async with driver.session():
                    is_ours = True
                    yield
            except Exception as error:
                is_ours &= not isinstance(error, OtherCamera)
                end_operation(stored, error if isinstance(error, CamlinkError) else CamlinkError("", undone=False))
                raise
            else:
                with suppress(CameraError):
                    await self.check_tables()
                end_operation(stored, None)
            finally:
                # The operation may have given the camera another number.
                if is_ours and not stored.overridden_registers.keys() & set(self.model.identity):
                    stored.identity = self.identity
                await stored.store()

    async def apply(self, target: Settings) -> None:
        await self.driver.apply(plan_of(target))

    async def override(self, values: Mapping[str, object]) -> None:
        await self.driver.override_features(values)

    async def restore_overrides(self) -> None:
        await self.driver.restore_overrides()

    async def prepare_trigger(self) -> Trigger:
        # After a power cut that nobody has noticed yet, the camera runs freely, and any frame would seem the trigger's.
        await self.driver.cache.refresh(register.address for register in self.model.feature("TriggerMode").registers)
        if (trigger := self.trigger()).software:
            await self.driver.cache.check_identity()
        return trigger

    async def poll(self) -> None:
        if self.driver.cache.invalid or self.driver.has_overrides:
            await self.driver.cache.check_identity()
            await self.driver.restore_overrides()
        if not self.silence:
            await next(self._sweep)()
            await self.check_tables()

    def check_identity(self) -> None:
        if self.driver.stored.identity != self.identity:
            raise OtherCamera

    def lost_contact(self, *, busy: bool) -> CameraError | None:
        bus = self.driver.bus
        if bus.link.loss:
            return CameraOffline(bus.link.loss)
        if busy and bus.failing_seconds > RETRY_SECONDS:
            return CameraOffline("The camera has stopped answering. Check its power and its cable.")
        return None

    def ends_connection(self, error: CameraError, *, polling: bool) -> bool:
        return polling or isinstance(error, CameraOffline) or self.driver.bus.failing_seconds >= RETRY_SECONDS

    def forget_volatile(self) -> None:
        self.driver.forget_volatile()
