"""The last known settings of one camera, and telling everyone when they or its state change."""

from dataclasses import replace

from camlinkd.access.audit import SERVICE, acting_as
from camlinkd.acquisition.stream import Stream
from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.connector import Recovery
from camlinkd.cameras.settings import Change, Settings
from camlinkd.runtime.connection import USABLE, CameraState
from camlinkd.runtime.services import Services
from camlinkd.runtime.versions import Versions

_THE_CAMERA = replace(SERVICE, name="(not through camlinkd)", via="camera")


class SettingsTracker:
    """Gives each new reading its revision, and passes it to the stream, the events, the audit trail and the watchers.

    It is the `Observer` of its camera's `Connection`. Operations change settings through it, so that frames are
    labelled rightly meanwhile.
    """

    def __init__(self, camera: str, services: Services, stream: Stream | None, versions: Versions) -> None:
        self.known: Settings | None = None
        self._camera, self._services, self._stream, self._versions = camera, services, stream, versions
        self._stored = services.stored_states.of(camera)
        self._state: CameraState = "connecting"
        self._picture_changes = False
        self._lost_tables: list[str] = []

    # For use inside an operation.

    async def apply(self, backend: CameraBackend, target: Settings) -> None:
        if self._stream and not target.same_as(now := backend.settings):
            self._stream.expect_change("none" if target.geometry == now.geometry else "certain")
        await backend.apply(target)

    def picture_changes(self, *, may_reshape: bool = False) -> None:
        """Something that no feature shows is about to change the picture, which deserves a new revision too."""
        if self._stream:
            self._stream.expect_change("possible" if may_reshape else "none")
        self._picture_changes = True

    async def refresh(self, backend: CameraBackend) -> bool:
        """Read everything, before writes that would hide an unnoticed power cut. True if there was one."""
        before = self.known
        await backend.refresh()
        self.update(backend)
        if differs := bool(before and backend.settings.camera_differs_from(before)):
            self._versions.advance_all()
        return differs

    # What the connection tells it.

    async def connected(self, backend: CameraBackend, recovery: Recovery) -> None:
        with acting_as(SERVICE):
            about = {recovery.interrupted: (None, "interrupted")} if recovery.interrupted else {}
            self._services.audit.record("recover", about, camera=self._camera, error=recovery.left)
            self._services.audit.record("recover", recovery.put_back, camera=self._camera)
        await self._stored.store()
        if self._stream and self._stream.enabled and not backend.output_running:
            await backend.set_output(running=True)

    def update(self, backend: CameraBackend) -> None:
        services, before, report = self._services, self.known, backend.report()
        new_revision, self._picture_changes = self._picture_changes and report.wrote, False
        if before:
            self.known = after = before.followed_by(report.settings, new_revision=new_revision)
        else:
            self.known = after = replace(report.settings, revision=services.revisions.first(self._camera))
        if self._stream and report.is_certain and self._state != "released":
            self._stream.follow(after)
            if self._stored.overridden_features:
                # A procedure could not put its settings back yet, so this may be a test pattern.
                self._stream.hide()
        lost, self._lost_tables = set(backend.lost_tables) - set(self._lost_tables), backend.lost_tables
        if lost and not report.wrote and self._state in USABLE:
            self._tell_watchers(True)
        if after is before:
            if report.rewritten:
                self._versions.follow(backend, report.rewritten)
                self._tell_watchers(False)
            return
        services.revisions.note(self._camera, after.revision)
        if services.events.has_listeners:
            values = after.changes_since(before)
            services.events.publish("features", camera=self._camera, revision=after.revision, values=values)
        by_itself, rewritten = False, report.rewritten
        if before and not report.wrote and after.camera_differs_from(before):
            backend.forget_volatile()
            by_itself, rewritten = True, rewritten | backend.report().rewritten
            services.stored_states.store_soon(self._camera)
            with acting_as(_THE_CAMERA):
                services.audit.record("found_changed", Change.between(before, after, {}).moves(), camera=self._camera)
        self._versions.follow(backend, rewritten)
        self._tell_watchers(by_itself and self._state in USABLE)

    def state_changed(self, state: CameraState, reason: str | None) -> None:
        was_usable, usable, self._state = self._state in USABLE, state in USABLE, state
        if self._stream and not usable:
            self._stream.expect_change()
            if state in ("mismatch", "released"):
                self._stream.halt()
        if usable != was_usable:
            self._versions.advance_all()
        self._services.events.publish("state", camera=self._camera, state=state, reason=reason)
        self._tell_watchers(usable and not was_usable)

    def _tell_watchers(self, may_have_lost_settings: bool) -> None:
        for watcher in self._services.watchers:
            watcher(self._camera, may_have_lost_settings)
