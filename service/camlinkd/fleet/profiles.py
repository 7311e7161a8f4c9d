"""Profiles: named, versioned feature values, and the cameras that they are assigned to."""

import asyncio
import difflib
import re
from collections.abc import Callable, Mapping
from functools import cache, lru_cache, partial
from typing import Any

from camlinkd.access.audit import current_actor
from camlinkd.cameras.fitting import from_file
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.feature import Feature, quoted
from camlinkd.cameras.model.kinds import is_number
from camlinkd.cameras.registry import all_models, look_up
from camlinkd.errors import (
    Busy,
    InvalidRequest,
    InvalidValue,
    NotFound,
    ReadOnly,
    StaleRevision,
    TooMany,
    UnknownFeature,
)
from camlinkd.runtime.services import Services
from camlinkd.store import profiles as stored
from camlinkd.store.database import Database, timestamp
from camlinkd.store.profiles import Assignment, StoredProfile

MAX_PROFILES = 1000
_EDIT_ATTEMPTS = 20


def values_for(content: Mapping[str, Any], model: Model) -> dict[str, object]:
    """A model's section goes over its family's, and that over the common one. Null there takes a feature out."""
    merged = content["features"] | content["families"].get(model.family, {}) | content["models"].get(model.name, {})
    return {name: value for name, value in merged.items() if value is not None and not _is_identity(name)}


class Replication:
    """How profiles, assignments and tokens reach the other nodes. This one is a lone host's, and does nothing."""

    def require_available(self) -> None:
        """Raises while shared data cannot be edited."""

    def notify(self) -> None:
        """Something has changed here that the others should hear of."""

    async def sync(self) -> None:
        """Wait, but not for long, until what any node has acknowledged is here too."""

    async def publish(self, name: str, old: list[StoredProfile], new: list[StoredProfile]) -> bool:
        """Replace a profile's versions for everyone. False if another node has edited it first."""
        return True


class Profiles:
    """The stored profiles and assignments. They are in memory too, so that drift goes on whatever the disk does.

    `on_change` is told the camera whose assignment has changed, or None if any may be affected.
    """

    def __init__(
        self, database: Database, services: Services, replication: Replication, on_change: Callable[[str | None], None]
    ) -> None:
        self.newest: dict[str, StoredProfile] = {}
        self.assignments: dict[str, Assignment] = {}
        self.edit_lock = asyncio.Lock()
        self._database, self._services, self._replication, self._on_change = database, services, replication, on_change

    async def load(self) -> None:
        self.newest, self.assignments = await self._database.read(
            lambda db: (stored.newest(db), stored.assignments(db))
        )
        self._on_change(None)

    def __getitem__(self, name: str) -> StoredProfile:
        if profile := self.newest.get(name):
            return profile
        nearest = difflib.get_close_matches(name[:64], self.newest, n=1)
        advice = f"Did you mean {nearest[0]}?" if nearest else "GET /v1/profiles lists those that there are."
        raise NotFound(f"There is no profile {quoted(name)}. {advice}")

    def cameras_of(self, name: str) -> list[str]:
        return sorted(camera for camera, assignment in self.assignments.items() if assignment.profile == name)

    async def versions(self, name: str) -> list[StoredProfile]:
        known = self[name].name
        return await self._database.read(lambda db: stored.versions(db, known))

    async def put(self, name: str, content: dict[str, Any], *, version: int | None = None) -> StoredProfile:
        """With `version`, only if that is still the newest; 0 is a profile that does not exist.

        The same content again makes no new version.
        """
        if not re.fullmatch(r"\w[\w .-]{0,63}", name):
            raise InvalidRequest("A profile's name is up to 64 letters, digits, spaces and . _ -")
        content = _as_stored(content)
        _check(content)

        def edit(versions: list[StoredProfile]) -> list[StoredProfile]:
            last = versions[0].version if versions else 0
            if version == 0 and versions:
                raise StaleRevision(f"There is already a profile {name}. Choose another name, or edit that one.")
            if version not in (None, last):
                raise StaleRevision("The profile has changed since you read it. Read it again, then repeat the edit.")
            if versions and versions[0].content == content:
                return versions
            if not versions and len(self.newest) >= MAX_PROFILES:
                raise TooMany(f"There are {MAX_PROFILES} profiles already. Delete one.")
            new = StoredProfile(name, last + 1, timestamp(), current_actor().name, content)
            return [new, *versions][: stored.VERSIONS_KEPT]

        return (await self._edit(name, "profile_save", edit))[0]

    async def delete(self, name: str) -> list[str]:
        """Returns the cameras that it was assigned to."""
        cameras: list[str] = []

        def edit(_: list[StoredProfile]) -> list[StoredProfile]:
            cameras[:] = self.cameras_of(self[name].name)
            return []

        await self._edit(name, "profile_delete", edit)
        return cameras

    async def _edit(
        self, name: str, action: str, edit: Callable[[list[StoredProfile]], list[StoredProfile]]
    ) -> list[StoredProfile]:
        for _ in range(_EDIT_ATTEMPTS):
            await self._replication.sync()
            async with self.edit_lock:
                old = await self._database.read(lambda db: stored.versions(db, name))
                if (new := edit(old)) == old:
                    return old
                if not await self._replication.publish(name, old, new):
                    continue
                await self._database.write(partial(stored.replace_versions, name=name, newest_first=new))
                if new:
                    self.newest[name] = new[0]
                else:
                    del self.newest[name]
                    self.assignments = {key: each for key, each in self.assignments.items() if each.profile != name}
            version = new[0].version if new else None
            self._services.audit.record(action, {name: (old[0].version if old else None, version)})
            self._on_change(None)
            self._services.events.publish("profile", name=name, version=version)
            return new
        raise Busy("Other nodes keep editing this profile. Nothing was changed; try again.")

    async def assign(self, wanted: Mapping[str, Assignment | None]) -> None:
        async with self.edit_lock:
            # A profile may have been deleted while it was being applied.
            valid = {camera: new if new and new.profile in self.newest else None for camera, new in wanted.items()}
            changes = {camera: new for camera, new in valid.items() if new != self.assignments.get(camera)}
            if not changes:
                return
            await self._database.write(lambda db: stored.assign(db, changes))
            for camera, new in changes.items():
                old = self.assignments.pop(camera, None)
                if new:
                    self.assignments[camera] = new
                self._services.audit.record(
                    "assign", {"profile": (old and old.profile, new and new.profile)}, camera=camera
                )
        for camera in changes:
            self._on_change(camera)
        self._replication.notify()


def _as_stored(content: Mapping[str, Any]) -> dict[str, Any]:
    """A profile's content with its numbers out of quotes, and without the identity that an earlier release let in."""
    known = _all_features()

    def section(values: Mapping[str, object]) -> dict[str, object]:
        return {
            name: from_file(known[name][0], value) if name in known else value
            for name, value in values.items()
            if not _is_identity(name)
        }

    groups = {by: {key: section(values) for key, values in content[by].items()} for by in ("families", "models")}
    return {**content, "features": section(content["features"]), **groups}


def _is_identity(name: str) -> bool:
    return any(feature.identity for feature in _all_features().get(name, ()))


@cache
def _all_features() -> dict[str, list[Feature]]:
    return _features_by_name(tuple(all_models()))


def _check(content: Mapping[str, Any]) -> None:
    """Ranges depend on a camera's state, so they are left to the dry run. What no camera could take is refused."""
    models = all_models()
    check_values(content["features"])
    for family, values in content["families"].items():
        if not (members := tuple(model for model in models if model.family == family)):
            known = ", ".join(dict.fromkeys(model.family for model in models))
            raise InvalidValue(f"There is no family {quoted(family)}. The families are {known}.")
        check_values(values, members, f"No {family} camera")
    for name, values in content["models"].items():
        if not (found := look_up(name)):
            raise InvalidValue(f"There is no model {quoted(name)}. Known are {', '.join(m.name for m in models)}.")
        check_values(values, (found[1],), f"No {name}")


def check_values(values: Mapping[str, object], models: tuple[Model, ...] = (), nobody: str = "No camera") -> None:
    known = _features_by_name(models or tuple(all_models()))
    for name, value in values.items():
        if name not in known:
            folded = {each.casefold(): each for each in known}
            nearest = difflib.get_close_matches(name[:64].casefold(), folded, n=1)
            advice = f"Did you mean {folded[nearest[0]]}?" if nearest else "GET a camera's features to see the names."
            raise UnknownFeature(f"{nobody} has a feature {quoted(name)}. {advice}", feature=name[:64])
        if not (writable := [feature for feature in known[name] if feature.writable]):
            raise ReadOnly(f"{name} is read-only. Leave it out.", feature=name)
        refusals = [_wrong_type(feature, value) for feature in writable]
        if (value is not None or not models) and all(refusals):
            raise InvalidValue(str(refusals[0]), feature=name)


@lru_cache(maxsize=32)
def _features_by_name(models: tuple[Model, ...]) -> dict[str, list[Feature]]:
    found: dict[str, list[Feature]] = {}
    for model in models:
        for feature in model.features:
            found.setdefault(feature.name, []).append(feature)
    return found


def _wrong_type(feature: Feature, value: object) -> str | None:
    if not feature.choices and feature.kind != "string":
        return None if is_number(value) else f"{feature.name} takes a number, not {quoted(value)}."
    try:
        feature.to_count(value, {})
    except InvalidValue as error:
        return error.detail
    return None
