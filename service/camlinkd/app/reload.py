"""Making the running cameras those of the configuration file."""

import asyncio
import logging
from dataclasses import replace

from fastapi import Request
from pydantic import BaseModel, Field

from camlinkd.access.audit import SERVICE, acting_as
from camlinkd.api.routing import new_router
from camlinkd.app.assembly import Assembly, assemble_all
from camlinkd.app.config import CameraConfig
from camlinkd.app.config_file import ConfigFile, read_config
from camlinkd.errors import CamlinkError, WrongState
from camlinkd.fleet.fleet import Fleet

_log = logging.getLogger(__name__)

router = new_router("Fleet")

# These can change under a camera that is running.
_LIVE_KEYS = {"labels", "on_connect", "modbus_unit"}


class Reloaded(BaseModel):
    added: list[str]
    removed: list[str]
    changed: list[str]
    needs_restart: list[str] = Field(description="The tables whose changes take effect only at the next start.")


class ConfiguredCameras:
    """Puts the file's cameras into the fleet, at the start and at each `reload`."""

    def __init__(self, file: ConfigFile, assemblies: dict[str, Assembly], fleet: Fleet) -> None:
        self.assemblies = assemblies
        self._started_with = self._file = file
        self._fleet = fleet
        self._lock = asyncio.Lock()
        fleet.add(assembly.spec for assembly in assemblies.values())

    async def reload(self) -> Reloaded:
        """A file with any error changes nothing."""
        if (path := self._file.path) is None:
            raise WrongState("The demo has no configuration file. Use `camlinkd serve --config FILE`.")
        async with self._lock:
            try:
                file = await asyncio.to_thread(read_config, path)
                assemblies = await asyncio.to_thread(assemble_all, file)
            except CamlinkError as error:
                self._fleet.services.audit.record("reload", {"configuration": (None, None)}, error=error)
                raise
            return await self._adopt(file, assemblies)

    async def reload_on(self, request: asyncio.Event) -> None:
        while True:
            await request.wait()
            request.clear()
            try:
                with acting_as(replace(SERVICE, via="signal")):
                    _log.info("configuration reloaded", extra=(await self.reload()).model_dump())
            except CamlinkError as error:
                _log.error("configuration not reloaded", extra={"reason": error.detail})

    async def _adopt(self, file: ConfigFile, assemblies: dict[str, Assembly]) -> Reloaded:
        old, new = self._file.config.cameras, file.config.cameras
        kept = {name for name in old.keys() & new if _connection_keys(old[name]) == _connection_keys(new[name])}
        # All are closed before any is opened, since two cameras may have traded links.
        await self._fleet.remove([name for name in old if name not in kept])
        for name in kept:
            self._fleet[name].reconfigure(assemblies[name].spec)
        self.assemblies = {name: self.assemblies[name] if name in kept else each for name, each in assemblies.items()}
        self._fleet.add(each.spec for name, each in assemblies.items() if name not in kept)
        self._file = file
        first = self._started_with.config
        report = Reloaded(
            added=[name for name in new if name not in old],
            removed=[name for name in old if name not in new],
            changed=[name for name in new if name in old and old[name] != new[name]],
            needs_restart=[key for key, table in file.config if key != "cameras" and table != getattr(first, key)],
        )
        self._fleet.services.audit.record("reload", {"configuration": (None, None)})
        for kind in ("added", "removed", "changed"):
            for name in getattr(report, kind):
                self._fleet.services.audit.record("reload", {"configuration": (None, kind)}, camera=name)
        return report


def _connection_keys(entry: CameraConfig) -> dict[str, object]:
    return entry.model_dump(exclude=_LIVE_KEYS)


@router.post("/v1/config/reload")
async def reload_config(request: Request) -> Reloaded:
    """Add, remove and change cameras as the file now says. Those whose entry is unchanged are not disturbed."""
    cameras: ConfiguredCameras = request.app.state.cameras
    return await cameras.reload()
