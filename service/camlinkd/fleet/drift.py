"""Where cameras differ from their assigned profiles, and putting that right for those that ask for it."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import cast

from camlinkd.access.audit import SERVICE, acting_as
from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.fitting import as_rounded, split_lacking
from camlinkd.cameras.settings import LOADED_BANK, Settings
from camlinkd.errors import CamlinkError, StaleRevision
from camlinkd.fleet.profiles import Profiles, values_for
from camlinkd.formats.tables import Row
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.procedures import write_table
from camlinkd.store.audit import Scalar

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Deviation:
    expected: Scalar
    actual: Scalar


class Drift:
    """Compares each camera with its assigned profile whenever either changes, and publishes what differs.

    A camera with `on_connect = "restore"` that may have lost its settings gets its profile written again.
    """

    def __init__(self, cameras: Mapping[str, Camera], profiles: Profiles, is_disputed: Callable[[str], object]) -> None:
        self.of: dict[str, dict[str, Deviation]] = {}
        """Drifted cameras only. For one that cannot be read at present, this is how it was last seen."""
        self._is_disputed = is_disputed
        """Whether another node has this id too. The assignment may then be meant for that camera."""
        self._cameras = cameras
        self._profiles = profiles
        self._announced: dict[str, str | None] = {}
        """Each camera's profile, as the events last gave it."""
        self._restoring: dict[str, asyncio.Task[None]] = {}
        self._found_with: dict[str, Settings] = {}
        """For each camera that is to be restored, its settings when they were found lost."""

    async def close(self) -> None:
        for task in self._restoring.values():
            task.cancel()
        await asyncio.gather(*self._restoring.values(), return_exceptions=True)

    def recheck(self, camera: str | None = None) -> None:
        """After a change of this camera's assignment. With none, after a change of the profiles or of the fleet."""
        if camera is None:
            self.of = {name: found for name, found in self.of.items() if name in self._cameras}
        for name in self._cameras if camera is None else [camera]:
            self.review(name, False)

    def review(self, name: str, may_have_lost_settings: bool) -> None:
        if not (camera := self._cameras.get(name)):
            return
        assignment = self._profiles.assignments.get(name)
        if (profile := assignment.profile if assignment else None) != self._announced.get(name):
            self._announced[name] = profile
            camera.services.events.publish("assignment", camera=name, profile=profile)
        found = self._deviations(camera)
        if found != self.of.get(name, {}):
            self.of[name] = found
            if not found:
                del self.of[name]
            camera.services.events.publish("drift", camera=name, features={key: asdict(d) for key, d in found.items()})
        backend = camera.backend
        needs_it = found or (backend and (backend.lost_tables or camera.stored.warnings))
        if needs_it and may_have_lost_settings and camera.spec.restore and not self._is_disputed(name):
            self._found_with[name] = camera.settings
            if name not in self._restoring:
                with acting_as(replace(SERVICE, via="on_connect")):
                    self._restoring[name] = asyncio.create_task(self._restore(name), name=f"restore {name}")

    def _wanted(self, camera: Camera) -> tuple[dict[str, object], dict[str, object]]:
        """What its profile asks that it can do, and what it was meant to do but lacks."""
        assignment = self._profiles.assignments.get(camera.id)
        if not (assignment and camera.known):
            return {}, {}
        values = values_for(self._profiles[assignment.profile].content, camera.model)
        usable, lacking = split_lacking(camera.known, values)
        return usable, {} if assignment.partial else {name: values[name] for name in lacking}

    def _deviations(self, camera: Camera) -> dict[str, Deviation]:
        usable, lacking = self._wanted(camera)
        if not (usable or lacking):
            return {}
        settings = camera.settings
        expected = as_rounded(settings, usable) | lacking
        pairs = {name: Deviation(cast(Scalar, value), settings.values.get(name)) for name, value in expected.items()}
        if bank := self._other_bank(camera, usable):
            pairs[LOADED_BANK] = bank
        return {name: pair for name, pair in pairs.items() if pair.expected != pair.actual}

    def _other_bank(self, camera: Camera, wanted: Mapping[str, object]) -> Deviation | None:
        """If the FFC table is known to be another bank's than the profile's, which no feature shows."""
        if not camera.backend:
            return self.of.get(camera.id, {}).get(LOADED_BANK)
        if (ffc := camera.backend.flat_field) and (loaded := ffc.state().loaded_bank):
            with suppress(CamlinkError):
                if (bank := ffc.bank_asked_for(camera.settings.plan(wanted))) not in (None, loaded):
                    return Deviation(bank, loaded)
        return None

    async def _restore(self, name: str) -> None:
        try:
            while (lost := self._found_with.pop(name, None)) and (camera := self._cameras.get(name)):
                try:
                    async with camera.operations.reserved():
                        await self._write_profile(camera, lost)
                except StaleRevision:
                    self._found_with.setdefault(name, lost)
                except CamlinkError as error:
                    _log.warning("profile not restored", extra={"camera": name, "reason": error.detail})
        finally:
            del self._restoring[name]

    async def _write_profile(self, camera: Camera, lost: Settings) -> None:
        """What someone has set since, as with the very change that noticed the loss, stays."""
        if job := camera.operations.job:
            await job.ended()
        left_off = await self._write_tables(camera)
        now = camera.settings
        set_since = now.changes_since(lost)
        values = {name: value for name, value in self._wanted(camera)[0].items() if name not in {*set_since, *left_off}}
        if values:
            # After a power cut there is no unsaved calibration left to lose. After a pulled cable there may be one.
            ffc = camera.require_backend().flat_field
            load_bank = bool(ffc and not ffc.state().unsaved)
            await camera.change(values, revision=now.revision, discard=True, action="restore", load_bank=load_bank)

    async def _write_tables(self, camera: Camera) -> list[str]:
        """Write the lost tables that are on, or are to be. Returns the switches that must stay as they are."""

        async def find_lost(backend: CameraBackend) -> list[tuple[str, str, Sequence[Row] | None]]:
            wanted = as_rounded(backend.settings, self._wanted(camera)[0])
            in_doubt = {subject for warning in camera.stored.warnings for subject in warning.subjects}
            return [
                (name, table.switch, table.remembered)
                for name, table in backend.tables.items()
                if table.switch
                and wanted.get(table.switch, camera.settings.values[table.switch]) is True
                and ((name in in_doubt and table.remembered) or await table.is_lost())
            ]

        left_off = []
        for name, switch, rows in await camera.run_exclusive(find_lost):
            why = "the service does not know the table that it had"
            try:
                if rows:
                    await (await write_table(camera, name, rows)).outcome()
                    continue
            except CamlinkError as error:
                why = f"it could not be written ({error.detail})"
            left_off.append(switch)
            if not camera.settings.values[switch]:
                cause = f"the camera's {name.upper()} is empty, and {why}"
                camera.stored.warn(f"{switch} was not restored: {cause}. Write it, and apply the profile.", [name])
                await camera.stored.store()
        return left_off
