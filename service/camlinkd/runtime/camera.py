"""One live camera, as the rest of the service calls it."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace

from camlinkd.cameras.catalog import look_up
from camlinkd.cameras.driver import Driver
from camlinkd.cameras.planning import Plan, plan_change
from camlinkd.errors import Busy, CameraTimeout, CamlinkError, StaleRevision, Unsupported, WrongState
from camlinkd.links.trace import asked_by_user
from camlinkd.runtime.audit import current_actor
from camlinkd.runtime.bank_change import apply_and_load, banks_of
from camlinkd.runtime.frame import Frame
from camlinkd.runtime.host import Host
from camlinkd.runtime.live import Deed, LiveCamera
from camlinkd.runtime.settings import LOADED_BANK, Change, Settings
from camlinkd.runtime.spec import CameraSpec
from camlinkd.runtime.stream import Stream
from camlinkd.runtime.triggers import Pulses, Shot


class Camera(LiveCamera):
    def __init__(self, spec: CameraSpec, host: Host) -> None:
        super().__init__(spec, host)
        self.apply_turn = asyncio.Lock()
        """Held from the check of a fleet's change to its undoing, so that two of them cannot mix."""
        self.handover_turn = asyncio.Lock()
        self.released_with: Settings | None = None

    async def read(self, name: str | None = None, *, fresh: bool = False) -> Settings:
        """All features, or one. One that changes by itself is read from the camera whenever that can be done."""
        registers = self.model.feature(name).registers if name else ()
        live = self.connection.state == "online" and any(register.volatile for register in registers)
        if not (fresh or live):
            return self.settings

        beside_job = bool(self.job and self.job.running)

        async def refresh(driver: Driver) -> Settings:
            # A job's states on the way are told to those who ask, but its own copy must not be disturbed.
            mirror = driver.mirror.copy() if beside_job else driver.mirror
            if name:
                await driver.prepare_reading(name)
            await (mirror.refresh(register.address for register in registers) if registers else mirror.refresh_all())
            return Settings(self.model, mirror.state, self.settings.revision)

        seen = await self.look(refresh)
        return seen if beside_job else self.settings

    def preview(
        self,
        request: Mapping[str, object],
        *,
        revision: int | None = None,
        discard: bool = False,
        load_bank: bool = False,
    ) -> Change:
        driver, before = self.connection.require(), self.settings
        _check_revision(before, revision)
        plan = plan_change(before.model, before.state, request)
        current_actor().require_role_for(before.model, before.state, plan.target)
        driver.check_plan(plan, discard=discard)
        change = Change.between(before, Settings(before.model, plan.target, before.revision), request)
        return replace(change, banks=banks_of(driver, plan, discard=discard) if load_bank else None)

    async def change(
        self,
        request: Mapping[str, object],
        *,
        revision: int | None = None,
        discard: bool = False,
        action: str = "set",
        load_bank: bool = False,
    ) -> Change:
        """Whole or not at all. With `revision`, only if the settings are still those.

        With `load_bank`, as for a profile, an FFC bank that the request selects is loaded too.
        """
        if self.connection.state == "offline" and self._can_rouse(request):
            await self.connection.rouse()
        plan, banks = Plan({}), None
        about: dict[str, tuple[object, object]] = {}

        def make_plan(driver: Driver) -> None:
            nonlocal plan, banks
            _check_revision(self.settings, revision)
            plan = plan_change(driver.model, driver.state, request)
            current_actor().require_role_for(driver.model, driver.state, plan.target)
            driver.check_plan(plan, discard=discard)
            banks = banks_of(driver, plan, discard=discard) if load_bank else None

        async def work(driver: Driver) -> None:
            # The copy may be a few seconds old, and a value that only seems to stand would not be written.
            await driver.mirror.refresh(plan.asked)
            if driver.state != self.settings.state:
                self.registers_read(driver)
                make_plan(driver)
            if banks:
                about[LOADED_BANK] = banks
                await apply_and_load(self, driver, plan, banks[1])
            else:
                await self.apply(driver, plan)

        change = (await self.operate(Deed(action, request, about), work, make_plan))[1]
        return replace(change, banks=banks)

    async def take_back(self, change: Change) -> None:
        """Undo a change that was made. What others have changed since, elsewhere, stays."""
        before, after = change.before.state, change.after.state
        moved = {address: value for address, value in before.items() if after.get(address) != value}

        async def work(driver: Driver) -> None:
            if change.banks:
                await apply_and_load(self, driver, Plan(driver.state | moved), change.banks[0])
            else:
                await self.apply(driver, Plan(driver.state | moved))

        await self.operate(Deed("roll_back", rewrites=tuple(change.values)), work)

    async def dismiss_warnings(self) -> None:
        """End the warnings about interrupted operations. Those about the camera's present state stay while it does."""
        for doubt in self.memory.doubts:
            self.host.audit.record("dismiss_warning", {"warning": (doubt.text, None)}, camera=self.id)
        self.memory.doubts = []
        await self.memory.store()

    async def read_register(self, address: int, space: str = "") -> int:
        with asked_by_user(address):
            return await self.look(lambda driver: driver.read_raw(address, space))

    async def write_register(self, address: int, value: int, space: str = "") -> int | None:
        """Returns what the register then holds, if it can be read."""

        async def work(driver: Driver) -> int | None:
            await self.catch_up(driver)
            self.picture_changes(may_reshape=True)
            await driver.write_raw(address, value, space)
            return await driver.read_back_raw(address, space)

        old = self.known.state.get(address) if self.known and not space else None
        deed = Deed("write_register", about={f"{space} 0x{address:02X}".strip(): (old, value)})
        return (await self.operate(deed, work, lambda driver: driver.raw_bus(address, space, value)))[0]

    async def set_acquisition(self, *, running: bool) -> None:
        async def work(driver: Driver) -> None:
            await driver.set_output(running=running)
            if self.stream:
                self.stream.wanted = running

        await self.operate(Deed("start" if running else "stop", about={"acquisition": (None, None)}), work)

    async def trigger(self, pulses: Pulses, *, when_ready: Callable[[], Awaitable[None]] | None = None) -> Shot:
        await self.await_no_job()
        return await self.triggers.fire(pulses, when_ready=when_ready)

    def why_no_trigger(self) -> CamlinkError | None:
        """None if a trigger would be fired at once, as far as that is known without asking the camera."""
        try:
            self.triggers.check(self.connection.require())
            if self.stream:
                self.running_stream()
        except CamlinkError as error:
            return error
        changing = self.changes_under_way or (self.job and self.job.running)
        return Busy("The camera is being changed.") if changing else None

    def require_stream(self) -> Stream:
        if self.stream is None:
            raise Unsupported(f"This camera has no grabber, so no frames. Add a [cameras.{self.id}.grabber] table.")
        return self.stream

    def running_stream(self) -> Stream:
        stream = self.require_stream()
        if stream.geometry is None:
            self.connection.require()
            if stream.wanted:
                raise Unsupported("The camera does not tell the size of its picture, so there are no frames.")
            raise WrongState(f"The acquisition is stopped. POST /v1/cameras/{self.id}/acquisition/start starts it.")
        return stream

    async def snapshot(self, *, fresh: bool = False) -> Frame:
        asked_at, stream = time.monotonic(), self.require_stream()
        if stream.status().state != "streaming":
            # An old picture must not pass for the line.
            self.connection.require()
        if stream.latest and not fresh:
            if frame := stream.current:
                return frame
            if outage := stream.outage:
                raise CameraTimeout(f"There is no current frame. {outage}")
        return await self.running_stream().frame_after(asked_at if fresh else -math.inf)

    def _can_rouse(self, request: Mapping[str, object]) -> bool:
        expected = look_up(self.spec.hints.model or "")
        return expected is not None and expected.driver.can_rouse(request)


def _check_revision(settings: Settings, revision: int | None) -> None:
    if revision not in (None, settings.revision):
        raise StaleRevision("The settings have changed since you read them. Read them again, then repeat the change.")
