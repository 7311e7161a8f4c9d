"""The core of a live camera: it runs operations in turn, and tells everyone what came of them."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from camlinkd.cameras.driver import Driver
from camlinkd.cameras.memory import Intent
from camlinkd.cameras.mirror import OtherCamera
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import Plan
from camlinkd.errors import Busy, CameraError, CameraOffline, CamlinkError, WrongState
from camlinkd.runtime.audit import SERVICE, Moves, acting_as, current_actor
from camlinkd.runtime.connection import Connection
from camlinkd.runtime.host import Host
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.recovery import Recovery, end_operation
from camlinkd.runtime.settings import Change, Settings
from camlinkd.runtime.spec import CameraSpec
from camlinkd.runtime.stream import Stream
from camlinkd.runtime.triggers import Triggers
from camlinkd.runtime.versions import Versions

T = TypeVar("T")
Check = Callable[[Driver], object]

_THE_CAMERA = replace(SERVICE, name="(not through camlinkd)", via="camera")


@dataclass(frozen=True)
class Deed:
    """How an operation appears in the audit trail, beside the features that it changes."""

    action: str
    asked: Mapping[str, object] = field(default_factory=dict)
    about: Moves = field(default_factory=dict)
    rewrites: tuple[str, ...] = ()
    """What it replaces besides the features asked for. Warnings about those end when it succeeds."""
    doubt: str = ""
    """For a warning: what is in doubt if it is interrupted, with the cure."""


class LiveCamera:
    def __init__(self, spec: CameraSpec, host: Host) -> None:
        self.id = spec.id
        self.spec = spec
        self.host = host
        self.memory = host.memories.of(spec.id)
        self.connection = Connection(spec, self.memory, self, host.polls)
        self.stream = Stream(spec.id, spec.grabber, host.encoders) if spec.grabber else None
        self.triggers = Triggers(self.connection, self.stream)
        self.versions = Versions(spec.id, host.events, simulated=spec.simulated)
        self.known: Settings | None = None
        """The last settings that were read. They outlast the connection."""
        self.job: Job[Any] | None = None
        """The latest procedure. While it runs, nothing else may write."""
        self.closed = asyncio.Event()
        self.changes_under_way = 0
        """Operations that write, running or waiting for their turn."""
        self._was_usable = False
        self._writes_when_read = 0
        self._picture_changes = False
        self._lost_tables: list[str] = []

    async def close(self, *, hurry: bool = False) -> None:
        self.closed.set()
        if self.job:
            self.job.cancel()
        await self.connection.close("offline", "The camera has been shut down.", hurry=hurry)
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

    async def look(self, work: Callable[[Driver], Awaitable[T]]) -> T:
        """An operation that only reads. It need not wait for a job, whose exchanges it goes between."""
        if self.connection.state == "waiting_for_sync":
            raise WrongState(f"{self.connection.reason}")
        if self.job and self.job.running:
            return await self.connection.beside(work)
        return await self.connection.use(work)

    async def operate(
        self, deed: Deed, work: Callable[[Driver], Awaitable[T]], check: Check | None = None, *, as_job: bool = False
    ) -> tuple[T, Change]:
        """An operation that writes. `check` may refuse it before a single byte is sent."""
        begun = False

        async def counted(driver: Driver) -> tuple[T, Change]:
            # Counted again, since it goes on when its caller gives up.
            self.changes_under_way += 1
            try:
                return await session(driver)
            finally:
                self.changes_under_way -= 1

        async def session(driver: Driver) -> tuple[T, Change]:
            nonlocal begun
            begun = True
            try:
                current_actor().require_still_waiting()
                if check:
                    check(driver)
                await self.triggers.let_frame_land()
                current_actor().require_still_waiting()
                intent = Intent(deed.action, current_actor().name, [*deed.asked, *deed.rewrites], deed.doubt, as_job)
                with driver.procedure() if as_job else nullcontext():
                    result = await self._in_session(driver, work, intent)
            except CamlinkError as error:
                self._record_failure(deed, error)
                raise
            before = self.settings
            self.registers_read(driver)
            change = replace(Change.between(before, self.settings, deed.asked), versions=self.versions.current)
            self.host.audit.record(deed.action, {**deed.about, **change.moves()}, camera=self.id)
            if self.stream:
                await self.stream.started()
            return result, change

        self.changes_under_way += 1
        try:
            if not as_job:
                await self.await_no_job()
            return await self.connection.use(counted)
        except CamlinkError as error:
            if not begun:
                self._record_failure(deed, error)
            raise
        finally:
            self.changes_under_way -= 1

    async def _in_session(self, driver: Driver, work: Callable[[Driver], Awaitable[T]], intent: Intent) -> T:
        """An operation that is cancelled, as at a shutdown, leaves its intent for the next connection to deal with."""
        ours, self.memory.intent = False, intent
        try:
            async with driver.session():
                ours = True
                result = await work(driver)
        except Exception as error:
            ours &= not isinstance(error, OtherCamera)
            end_operation(self.memory, error if isinstance(error, CamlinkError) else CamlinkError("", undone=False))
            raise
        else:
            with suppress(CameraError):
                await driver.check_tables()
            end_operation(self.memory, None)
            return result
        finally:
            if ours and not self.memory.owed.keys() & set(driver.model.identity):
                self.connection.recognition.adopt(driver)
            await self.memory.store()

    def check_no_job(self) -> None:
        if (job := self.job) and job.running and job.listed:
            raise Busy(
                f"Job {job.status.id} ({job.status.kind}) is using the camera. "
                f"Wait for it, or cancel it with DELETE /v1/jobs/{job.status.id}.",
                job=job.status.id,
            )

    async def await_no_job(self) -> None:
        """Short work is waited for, as any other request is. A real job is named."""
        while (job := self.job) and job.running:
            self.check_no_job()
            await job.ended_or_listed()

    def _record_failure(self, deed: Deed, error: CamlinkError) -> None:
        standing = self.known.values if self.known else {}
        asked = {name: (standing.get(name), value) for name, value in deed.asked.items()}
        self.host.audit.record(deed.action, {**deed.about, **asked}, camera=self.id, error=error)

    # For use inside an operation.

    async def catch_up(self, driver: Driver) -> bool:
        """Read everything, before writes that would hide an unnoticed power cut. True if there was one."""
        before = self.settings
        await driver.mirror.refresh_settings()
        self.registers_read(driver)
        if differs := self.settings.camera_differs_from(before):
            self.versions.advance_all()
        return differs

    async def apply(self, driver: Driver, plan: Plan) -> None:
        if plan.target != driver.state:
            self._unsettle(driver.model.geometry(plan.target) != driver.model.geometry(driver.state))
        await driver.apply(plan)

    def picture_changes(self, *, may_reshape: bool = False) -> None:
        """Something that no feature shows is about to change the picture, which deserves a new revision too."""
        self._unsettle(False)
        if may_reshape and self.stream:
            self.stream.hold(restart=False)
        self._picture_changes = True

    def _unsettle(self, reshapes: bool) -> None:
        if self.stream:
            self.stream.history.unsettle()
            if reshapes:
                self.stream.hold(restart=True)

    # What the connection tells us.

    async def connected(self, driver: Driver, recovery: Recovery) -> None:
        with acting_as(SERVICE):
            about = {recovery.interrupted: (None, "interrupted")} if recovery.interrupted else {}
            self.host.audit.record("recover", about, camera=self.id, error=recovery.left)
            self.host.audit.record("recover", recovery.put_back, camera=self.id)
        await self.memory.store()
        if self.stream and self.stream.wanted and not driver.output_running:
            await driver.set_output(running=True)

    def registers_read(self, driver: Driver) -> None:
        before, writes = self.known, self.connection.trace.writes
        we_wrote, self._writes_when_read = writes != self._writes_when_read, writes
        new_revision, self._picture_changes = self._picture_changes and we_wrote, False
        if before is None:
            self.known = after = Settings(driver.model, dict(driver.state), self.host.revisions.first(self.id))
        else:
            self.known = after = before.followed_by(driver.model, driver.state, new_revision=new_revision)
        if self.stream and not driver.mirror.suspect and self.connection.state != "released":
            self.stream.follow(after)
            if driver.memory.set_aside:
                # A procedure could not put its settings back yet, so this may be a test pattern.
                self.stream.hide()
        lost, self._lost_tables = set(driver.lost_tables) - set(self._lost_tables), driver.lost_tables
        if lost and not we_wrote and self._was_usable:
            self._tell_watchers(True)
        if after is before:
            if driver.rewritten:
                self.versions.follow(driver)
            return
        self.host.revisions.note(self.id, after.revision)
        if self.host.events.has_listeners:
            values = after.changes_since(before)
            self.host.events.publish("features", camera=self.id, revision=after.revision, values=values)
        by_itself = False
        if before and not we_wrote and after.camera_differs_from(before):
            by_itself = True
            driver.lost_its_settings()
            self.host.memories.store_soon(self.id)
            with acting_as(_THE_CAMERA):
                self.host.audit.record("found_changed", Change.between(before, after, {}).moves(), camera=self.id)
        self.versions.follow(driver)
        self._tell_watchers(by_itself and self._was_usable)

    def state_changed(self) -> None:
        state, usable = self.connection.state, self.connection.usable
        if self.stream and not usable:
            self.stream.history.unsettle()
            if state in ("mismatch", "released"):
                self.stream.halt()
        if usable != self._was_usable:
            self.versions.advance_all()
        self.host.events.publish("state", camera=self.id, state=state, reason=self.connection.reason)
        returned, self._was_usable = usable and not self._was_usable, usable
        self._tell_watchers(returned)

    def _tell_watchers(self, may_have_lost_settings: bool) -> None:
        for watcher in self.host.watchers:
            watcher(self.id, may_have_lost_settings)
