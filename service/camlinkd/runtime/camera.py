"""One live camera: what the rest of the service calls."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from camlinkd.cameras.catalog import look_up
from camlinkd.cameras.driver import Driver
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import Plan, plan_change
from camlinkd.errors import Busy, CameraOffline, StaleRevision, Unsupported, WrongState
from camlinkd.runtime.connection import Connection
from camlinkd.runtime.events import Events
from camlinkd.runtime.frame import Frame
from camlinkd.runtime.jobs import Job, Jobs
from camlinkd.runtime.settings import Settings, Values
from camlinkd.runtime.spec import CameraSpec
from camlinkd.runtime.stream import Stream
from camlinkd.runtime.triggers import Pulses, Shot, Triggers

T = TypeVar("T")
Check = Callable[[Driver], object]


@dataclass(frozen=True, slots=True)
class Change:
    before: Settings
    after: Settings
    values: Values
    """The features that were asked for, and all that moved with them."""

    @classmethod
    def between(cls, before: Settings, after: Settings, asked: Mapping[str, object]) -> "Change":
        return cls(before, after, {name: after.values[name] for name in asked} | after.changes_since(before))


class Camera:
    def __init__(self, spec: CameraSpec, events: Events, jobs: Jobs | None = None) -> None:
        self.id = spec.id
        self.spec = spec
        self.events = events
        self.connection = Connection(spec, self)
        self.stream = Stream(spec.id, spec.grabber) if spec.grabber else None
        self.triggers = Triggers(self.connection, self.stream)
        self.jobs = jobs or Jobs(events)
        self.job: Job[Any] | None = None
        """The latest procedure. While it runs, nothing else may write."""
        self.handover_turn = asyncio.Lock()
        self.released_with: Settings | None = None
        self._writes_before_picture_change: int | None = None
        self.known: Settings | None = None
        """The last settings that were read. They outlast the connection."""

    async def close(self) -> None:
        if self.job:
            self.job.cancel()
        await self.connection.close("offline", "The camera has been shut down.")
        await self.triggers.close()
        if self.job:
            await self.job.ended()
        if self.stream:
            await self.stream.close()

    @property
    def settings(self) -> Settings:
        if self.known is None:
            why = self.connection.reason or "It is still connecting."
            raise CameraOffline(f"The camera has not been read yet. {why}", state=self.connection.state)
        return self.known

    @property
    def model(self) -> Model:
        return self.settings.model

    @property
    def stale(self) -> bool:
        return self.connection.state != "online"

    async def read(self, name: str | None = None, *, fresh: bool = False) -> Settings:
        """All features, or one. One that changes by itself is read from the camera whenever that can be done."""
        registers = self.model.feature(name).registers if name else ()
        live = self.connection.state == "online" and any(register.volatile for register in registers)
        if not (fresh or live):
            return self.settings

        async def refresh(driver: Driver) -> None:
            if name:
                await driver.prepare_reading(name)
            if registers:
                await driver.mirror.refresh(register.address for register in registers)
            else:
                await driver.check_identity()
                await driver.mirror.refresh_all()

        await self.look(refresh)
        if self.job and self.job.running:
            # A job's states on the way are told to those who ask, but make no revision.
            return Settings(self.model, dict(self.connection.require().state), self.settings.revision)
        return self.settings

    def preview(self, request: Mapping[str, object], *, revision: int | None = None, discard: bool = False) -> Change:
        driver, before = self.connection.require(), self.settings
        _check_revision(before, revision)
        plan = plan_change(before.model, before.state, request)
        driver.check_plan(plan, discard=discard)
        return Change.between(before, Settings(before.model, plan.target, before.revision), request)

    async def change(
        self, request: Mapping[str, object], *, revision: int | None = None, discard: bool = False
    ) -> Change:
        """Whole or not at all. With `revision`, only if the settings are still those."""
        if self.connection.state == "offline" and self._can_rouse(request):
            await self.connection.rouse()

        def checked_plan(driver: Driver) -> Plan:
            _check_revision(self.settings, revision)
            plan = plan_change(driver.model, driver.state, request)
            driver.check_plan(plan, discard=discard)
            return plan

        async def work(driver: Driver) -> Settings:
            # The copy may be a few seconds old, and a value that only seems to stand would not be written.
            await driver.mirror.refresh(plan_change(driver.model, driver.state, request).asked)
            self.registers_read(driver)
            before = self.settings
            await self.apply(driver, checked_plan(driver))
            return before

        await self.await_no_job()
        before, after = await self.in_session(work, checked_plan)
        return Change.between(before, after, request)

    async def apply(self, driver: Driver, plan: Plan) -> None:
        """For use inside an operation."""
        if plan.target != driver.state:
            self.unsettle(reshapes=driver.model.geometry(plan.target) != driver.model.geometry(driver.state))
        await driver.apply(plan)

    def unsettle(self, *, reshapes: bool | None = False) -> None:
        """Tell the stream that settings are about to change. `reshapes` is None where the geometry might."""
        if self.stream:
            self.stream.history.unsettle()
            if reshapes is not False:
                self.stream.hold(restart=bool(reshapes))

    def picture_changes(self, *, reshapes: bool | None = False) -> None:
        """Something that no feature shows is about to change the picture, which deserves a new revision too."""
        self.unsettle(reshapes=reshapes)
        self._writes_before_picture_change = self.connection.trace.writes

    async def read_register(self, address: int, space: str = "") -> int:
        return await self.look(lambda driver: driver.read_raw(address, space))

    async def write_register(self, address: int, value: int, space: str = "") -> int | None:
        """Returns what the register then holds, if it can be read."""

        async def work(driver: Driver) -> int | None:
            self.picture_changes(reshapes=None)
            await driver.write_raw(address, value, space)
            return await driver.read_back_raw(address, space)

        return await self.operate(work, check=lambda driver: driver.raw_bus(address, space, value))

    async def set_acquisition(self, *, running: bool) -> None:
        async def work(driver: Driver) -> None:
            await driver.set_output(running=running)
            if self.stream:
                self.stream.wanted = running

        await self.operate(work)

    async def trigger(self, pulses: Pulses, *, when_ready: Callable[[], Awaitable[None]] | None = None) -> Shot:
        await self.await_no_job()
        return await self.triggers.fire(pulses, when_ready=when_ready)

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
            return stream.latest
        return await self.running_stream().frame_after(asked_at if fresh else -math.inf)

    async def look(self, work: Callable[[Driver], Awaitable[T]]) -> T:
        """An operation that only reads. It need not wait for a job, whose exchanges it goes between."""
        if self.connection.state == "waiting_for_sync":
            raise WrongState(f"{self.connection.reason}")
        if self.job and self.job.running:
            return await self.connection.beside(work)
        return await self.connection.use(work)

    async def operate(self, work: Callable[[Driver], Awaitable[T]], *, check: Check | None = None) -> T:
        """An operation that writes. `check` may refuse it before a single byte is sent."""
        await self.await_no_job()
        return (await self.in_session(work, check))[0]

    async def await_no_job(self) -> None:
        """Short work is waited for, as any other request is. A real job is named."""
        while (job := self.job) and job.running:
            if job.listed:
                raise Busy(
                    f"Job {job.status.id} ({job.status.kind}) is using the camera. "
                    f"Wait for it, or cancel it with DELETE /v1/jobs/{job.status.id}.",
                    job=job.status.id,
                )
            await job.ended_or_listed()

    async def in_session(self, work: Callable[[Driver], Awaitable[T]], check: Check | None) -> tuple[T, Settings]:
        """Returns the settings as they stood at its end, too."""

        async def session(driver: Driver) -> tuple[T, Settings]:
            if check:
                check(driver)
            await self.triggers.let_frame_land()
            async with driver.session():
                result = await work(driver)
            self.registers_read(driver)
            if self.stream:
                await self.stream.started()
            return result, self.settings

        return await self.connection.use(session)

    def _can_rouse(self, request: Mapping[str, object]) -> bool:
        expected = look_up(self.spec.hints.model or "")
        return expected is not None and expected.driver.can_rouse(request)

    # What the connection tells us.

    async def connected(self, driver: Driver) -> None:
        if self.stream and self.stream.wanted and not driver.output_running:
            await driver.set_output(running=True)

    def registers_read(self, driver: Driver) -> None:
        before = self.known
        new_revision = self._writes_before_picture_change not in (None, self.connection.trace.writes)
        self._writes_before_picture_change = None
        if before is None:
            self.known = after = Settings(driver.model, dict(driver.state), 1)
        else:
            self.known = after = before.followed_by(driver.model, driver.state, new_revision=new_revision)
        if self.stream and not driver.mirror.suspect:
            self.stream.follow(after)
        if after is not before and self.events.has_listeners:
            self.events.publish("features", camera=self.id, revision=after.revision, values=after.changes_since(before))

    def state_changed(self) -> None:
        state = self.connection.state
        if self.stream and not self.connection.usable:
            self.stream.history.unsettle()
            if state in ("mismatch", "released"):
                self.stream.halt()
        self.events.publish("state", camera=self.id, state=state, reason=self.connection.reason)


def _check_revision(settings: Settings, revision: int | None) -> None:
    if revision not in (None, settings.revision):
        raise StaleRevision("The settings have changed since you read them. Read them again, then repeat the change.")
