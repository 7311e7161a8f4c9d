"""One camera, as the rest of the service calls it."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from camlinkd.access.audit import AuditAction, current_actor
from camlinkd.acquisition.frame import Frame
from camlinkd.acquisition.stream import Stream
from camlinkd.acquisition.triggers import FiredTrigger, Pulses, Triggers
from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.connector import Connector
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.settings import LOADED_BANK, Change, Settings, Values
from camlinkd.cameras.stored_state import Intent
from camlinkd.errors import Busy, CameraOffline, CameraTimeout, CamlinkError, StaleRevision, Unsupported, WrongState
from camlinkd.runtime.bank_change import Banks, apply_and_load, banks_of
from camlinkd.runtime.connection import CameraState, Connection
from camlinkd.runtime.operation_queue import OperationQueue
from camlinkd.runtime.services import CameraSpec, Services
from camlinkd.runtime.tracker import SettingsTracker
from camlinkd.runtime.versions import Versions

T = TypeVar("T")
Work = Callable[[CameraBackend], Awaitable[T]]
Check = Callable[[CameraBackend], object]

_RELEASED = "The link was released for another program. POST /v1/cameras/{}/reclaim takes it back."


class Camera:
    """One configured camera, whether or not it answers. It owns its connection, its queue and its stream."""

    def __init__(self, spec: CameraSpec, services: Services) -> None:
        self.id, self.spec, self.services = spec.id, spec, services
        self.stored = services.stored_states.of(spec.id)
        self.operations = OperationQueue()
        self.connector = Connector(spec.id, spec.opener, spec.hints, spec.serial, self.stored)
        self.stream: Stream | None = None
        if spec.grabber:
            self.stream = Stream(spec.id, spec.grabber, services.encoders, services.clock, services.timeouts)
            self.stream.enable(not self.stored.suspension.acquisition_stopped)
        self.triggers = Triggers(self.stream, services.clock)
        self.versions = Versions(spec.id, services.events, simulated=spec.simulated)
        self.tracker = SettingsTracker(spec.id, services, self.stream, self.versions)
        self.closed = asyncio.Event()
        self._connection = Connection(spec.id, self.connector, self.operations, self.tracker, services.polls)

    def reconfigure(self, spec: CameraSpec) -> None:
        """At a reload: take over those keys of the configuration that need no new connection."""
        self.spec = replace(self.spec, labels=spec.labels, restore=spec.restore, modbus_unit=spec.modbus_unit)

    # Its connection.

    def open(self) -> None:
        if self.stored.suspension.link_released:
            self._connection.stay_released(_RELEASED.format(self.id))
        else:
            self._connection.open()

    async def attempted(self) -> None:
        """Wait until connecting has succeeded or failed."""
        await self._connection.attempted()

    async def close(self, *, hurry: bool = False) -> None:
        self.closed.set()
        if job := self.operations.job:
            job.cancel()
        await self._connection.close("close", "The camera has been shut down.", hurry=hurry)
        await self.triggers.close()
        if job := self.operations.job:
            await job.ended()
        if self.stream:
            await self.stream.close()

    async def release(self) -> None:
        """Free the link for another program, once an apply or a restore that is under way has ended."""
        self.operations.check_no_job()
        async with self.operations.reserved():
            await self.operations.wait_for_job()
            if self.state != "released":
                await self._connection.close("release", _RELEASED.format(self.id))
                if self.closed.is_set():
                    # After a reload, another `Camera` may have the link by now.
                    raise CameraOffline("The camera was shut down meanwhile. Release it again.", state=self.state)
                suspension = self.stored.suspension
                suspension.link_released = True
                if self.known and suspension.values_at_release is None:
                    suspension.values_at_release = dict(self.known.values)
                self.services.audit.record("release", {"link": (None, None)}, camera=self.id)
                # The other program may save, erase and calibrate.
                self.stored.forget_notes()
                await self.stored.store()

    async def reclaim(self) -> Values:
        """Returns the values from before the release. While the camera is away this fails, but keeps connecting."""
        suspension = self.stored.suspension
        async with self.operations.reserved():
            if self.state == "released":
                self.services.audit.record("reclaim", {"link": (None, None)}, camera=self.id)
                suspension.link_released = False
                self.open()
                await self.stored.store()
                await self.attempted()
            elif suspension.values_at_release is None:
                raise WrongState("The link has not been released, so there is nothing to take back.")
            self.require_backend()
            before, suspension.values_at_release = suspension.values_at_release, None
            await self.stored.store()
        return before or {}

    @property
    def state(self) -> CameraState:
        return self._connection.state

    @property
    def reason(self) -> str | None:
        return self._connection.reason

    @property
    def tried(self) -> bool:
        return self._connection.tried

    @property
    def usable(self) -> bool:
        return self._connection.usable

    @property
    def stale(self) -> bool:
        return self.state != "online"

    @property
    def backend(self) -> CameraBackend | None:
        """Outside an operation, it is only for what needs no I/O."""
        return self._connection.backend

    def require_backend(self) -> CameraBackend:
        return self._connection.require()

    # Its settings.

    @property
    def known(self) -> Settings | None:
        """The last settings that were read. They outlast the connection."""
        return self.tracker.known

    @property
    def settings(self) -> Settings:
        if self.tracker.known is None:
            why = self.reason or "It is still connecting."
            raise CameraOffline(f"The camera has not been read yet. {why}", state=self.state)
        return self.tracker.known

    @property
    def model(self) -> Model:
        return self.settings.model

    async def read(self, name: str | None = None, *, fresh: bool = False) -> Settings:
        """All features, or one. One that changes by itself is read from the camera whenever that can be done."""
        if not ((name and self.model.feature(name).volatile and not self.stale) or fresh):
            return self.settings
        revision, beside_job = self.settings.revision, bool(self.operations.job)
        seen = await self.run_read(lambda backend: backend.read(name, beside_job=beside_job))
        # A job's states on the way are told to those who ask, but do not become the known settings.
        return replace(seen, revision=revision) if beside_job else self.settings

    def preview(
        self,
        request: Mapping[str, object],
        *,
        revision: int | None = None,
        discard: bool = False,
        load_bank: bool = False,
    ) -> Change:
        """What `change` would do."""
        target, banks = self._plan(self.require_backend(), request, revision, discard, load_bank)
        return replace(Change.between(self.settings, target, request), banks=banks)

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
        if self.state == "offline" and self.connector.can_wake(request):
            await self._connection.wake_camera()
        about: dict[str, tuple[object, object]] = {}
        target: Settings
        banks: Banks | None

        def plan(backend: CameraBackend) -> None:
            nonlocal target, banks
            target, banks = self._plan(backend, request, revision, discard, load_bank)

        async def work(backend: CameraBackend) -> Banks | None:
            # The known settings may be a few seconds old, and a value that only seems to stand would not be written.
            await backend.refresh(target)
            if not backend.settings.same_as(self.settings):
                self.tracker.update(backend)
                plan(backend)
            if banks:
                about[LOADED_BANK] = banks
                await apply_and_load(self.tracker, backend, self.stored, target, banks[1])
            else:
                await self.tracker.apply(backend, target)
            return banks

        loaded, change = await self.run_write(AuditAction(action, request, about), work, plan)
        return replace(change, banks=loaded)

    def _plan(
        self,
        backend: CameraBackend,
        request: Mapping[str, object],
        revision: int | None,
        discard: bool,
        load_bank: bool,
    ) -> tuple[Settings, Banks | None]:
        if revision not in (None, self.settings.revision):
            raise StaleRevision(
                "The settings have changed since you read them. Read them again, then repeat the change."
            )
        target = self.settings.plan(request)
        current_actor().require_role_for(self.settings, target)
        backend.check(target, discard=discard)
        return target, banks_of(backend, target, discard=discard) if load_bank else None

    async def undo(self, change: Change) -> None:
        """Take back a change that was made. What others have changed since, elsewhere, stays."""

        async def work(backend: CameraBackend) -> None:
            target = backend.settings.plan_undo(change.before, change.after)
            if change.banks:
                await apply_and_load(self.tracker, backend, self.stored, target, change.banks[0])
            else:
                await self.tracker.apply(backend, target)

        await self.run_write(AuditAction("roll_back", rewrites=tuple(change.values)), work)

    # Operations. Everything that talks to the camera goes through one of these three.

    async def run_exclusive(self, work: Work[T]) -> T:
        """An operation that changes no setting, but needs the camera to itself."""

        async def operation() -> T:
            with self._connection.in_use() as backend:
                return await work(backend)

        self.require_backend()
        return await self.operations.run(operation)

    async def run_read(self, work: Work[T]) -> T:
        """An operation that only reads. It need not wait for a job, whose exchanges it goes between."""
        if self.state == "waiting_for_sync":
            raise WrongState(f"{self.reason}")
        if not self.operations.job:
            return await self.run_exclusive(work)
        with self.operations.place():
            return await work(self.require_backend())

    async def run_write(
        self, action: AuditAction, work: Work[T], check: Check | None = None, *, as_job: bool = False
    ) -> tuple[T, Change]:
        """An operation that writes, and is audited. `check` may refuse it before a single byte is sent."""
        actor, audit, begun = current_actor(), self.services.audit, False

        def record_failure(error: CamlinkError) -> None:
            standing = self.known.values if self.known else {}
            asked = {name: (standing.get(name), value) for name, value in action.asked.items()}
            audit.record(action.name, {**action.about, **asked}, camera=self.id, error=error)

        async def operation() -> tuple[T, Change]:
            nonlocal begun
            with self._connection.in_use() as backend:
                begun = True
                try:
                    actor.require_still_waiting()
                    if check:
                        check(backend)
                    await self.triggers.let_frame_arrive()
                    actor.require_still_waiting()
                    subjects = [*action.asked, *action.rewrites]
                    async with backend.operation(Intent(action.name, actor.name, subjects, action.warning, as_job)):
                        result = await work(backend)
                except CamlinkError as error:
                    record_failure(error)
                    raise
                before = self.settings
                self.tracker.update(backend)
                change = replace(Change.between(before, self.settings, action.asked), versions=self.versions.current)
                audit.record(action.name, {**action.about, **change.moves()}, camera=self.id)
                if self.stream:
                    await self.stream.started()
                return result, change

        try:
            if not as_job:
                await self.operations.wait_for_job()
            self.require_backend()
            return await self.operations.run(operation, writes=True)
        except CamlinkError as error:
            if not begun:
                record_failure(error)
            raise

    # Its frames.

    async def set_acquisition(self, *, running: bool) -> None:
        """Start or stop the camera's video and its grabber. A stop holds over a restart."""

        async def work(backend: CameraBackend) -> None:
            await backend.set_output(running=running)
            if self.stream:
                self.stream.enable(running)
            self.stored.suspension.acquisition_stopped = not running

        await self.run_write(AuditAction("start" if running else "stop", about={"acquisition": (None, None)}), work)

    async def trigger(self, pulses: Pulses, *, when_ready: Callable[[], Awaitable[None]] | None = None) -> FiredTrigger:
        """`when_ready` is awaited at the last moment, to fire several cameras together."""

        async def still_wanted() -> None:
            current_actor().require_still_waiting()

        await self.operations.wait_for_job()
        self.require_backend()
        async with self.operations.trigger_slot():
            await self.triggers.frame_arrived()
            ready = when_ready or still_wanted
            return await self.run_exclusive(lambda backend: self.triggers.fire(backend, pulses, ready))

    def why_no_trigger(self) -> CamlinkError | None:
        """None if a trigger would be fired at once, as far as that is known without asking the camera."""
        try:
            self.triggers.check(self.require_backend())
            if self.stream:
                self.running_stream()
        except CamlinkError as error:
            return error
        return None if self.operations.idle() else Busy("The camera is being changed.")

    def require_stream(self) -> Stream:
        if self.stream is None:
            raise Unsupported(f"This camera has no grabber, so no frames. Add a [cameras.{self.id}.grabber] table.")
        return self.stream

    def running_stream(self) -> Stream:
        stream = self.require_stream()
        if stream.geometry is None:
            self.require_backend()
            if stream.lacks_size:
                raise Unsupported("The camera does not tell the size of its picture, so there are no frames.")
            raise WrongState(f"The acquisition is stopped. POST /v1/cameras/{self.id}/acquisition/start starts it.")
        return stream

    async def snapshot(self, *, fresh: bool = False) -> Frame:
        asked_at, stream = self.services.clock(), self.require_stream()
        if stream.health.condition.state != "streaming":
            # An old picture must not pass for the line.
            self.require_backend()
        if stream.latest and not fresh:
            if frame := stream.current:
                return frame
            if outage := stream.outage:
                raise CameraTimeout(f"There is no current frame. {outage}")
        return await self.running_stream().frame_after(asked_at if fresh else -math.inf)
