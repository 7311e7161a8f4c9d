"""Profiles."""

from typing import Annotated, Any

from fastapi import Depends, Header, Query, Response
from pydantic import BaseModel, Field, WithJsonSchema

from camlinkd.api.routing import CAMERA, StrictBody, TheCamera, TheFleet, TheSite, new_router, set_etag
from camlinkd.cameras.fitting import settings_of
from camlinkd.cameras.model.feature import quoted
from camlinkd.errors import InvalidRequest, NotFound, ReadOnly
from camlinkd.fleet.backup import AnyValue, Versioned, current_settings
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.rpc import rpc
from camlinkd.fleet.site import Site
from camlinkd.store.profiles import StoredProfile

router = new_router("Profiles")


async def _synced(fleet: TheFleet) -> Fleet:
    """So that an edit which any node has acknowledged shows on this one."""
    await fleet.replication.sync()
    return fleet


CurrentFleet = Annotated[Fleet, Depends(_synced)]

_PATH = "/v1/profiles/{name}"

Section = dict[str, Annotated[Any, WithJsonSchema({"type": ["number", "string", "boolean", "null"]})]]
IfMatch = Annotated[
    str | None, Header(description='The ETag of a GET: refuse if it has been edited since. `"0"`: refuse if it exists.')
]


class Content(Versioned):
    description: str = Field(default="", max_length=1000, pattern=r"^[^\x00]*$")
    features: dict[str, AnyValue] = Field(default={})
    families: dict[str, Section] = Field(default={}, description="BC, CSC or FS. Null takes a common feature out.")
    models: dict[str, Section] = Field(default={}, max_length=100, description="These go over a family's values.")


class Profile(Content):
    """A PUT ignores the fields that the service fills in, so what was read can be sent back."""

    name: str = ""
    version: int = 0
    saved_at: str = ""
    saved_by: str = ""
    cameras: list[str] = Field(default=[], fail_fast=True, description="Those that it is assigned to.")


class ProfileList(BaseModel):
    profiles: list[Profile]


class Capture(StrictBody):
    camera: str
    features: list[str] | None = Field(default=None, max_length=200, description="Default: every setting.")


class Deleted(BaseModel):
    unassigned: list[str]


@router.get("/v1/profiles")
async def list_profiles(fleet: CurrentFleet) -> ProfileList:
    return ProfileList(profiles=[_shown(fleet, fleet.profiles[name]) for name in sorted(fleet.profiles.newest)])


@router.get(_PATH)
async def get_profile(
    fleet: CurrentFleet, name: str, response: Response, version: Annotated[int | None, Query(ge=1)] = None
) -> Profile:
    candidates = await fleet.profiles.versions(name) if version else [fleet.profiles[name]]
    for profile in candidates:
        if version in (None, profile.version):
            return _shown(fleet, profile, response)
    raise NotFound(f"The versions kept of this profile are {candidates[-1].version} to {candidates[0].version}.")


@router.get(f"{_PATH}/versions")
async def list_profile_versions(fleet: CurrentFleet, name: str) -> ProfileList:
    """Newest first."""
    return ProfileList(profiles=[_shown(fleet, profile) for profile in await fleet.profiles.versions(name)])


@router.put(_PATH)
async def save_profile(
    fleet: TheFleet, name: str, body: Profile, response: Response, if_match: IfMatch = None
) -> Profile:
    """It writes to no camera. Those that it is assigned to show drift until it is applied."""
    return _shown(fleet, await fleet.profiles.put(name, _content(body), version=_expected(if_match)), response)


@router.post(f"{_PATH}/capture")
async def capture_profile(
    site: TheSite, name: str, body: Capture, response: Response, if_match: IfMatch = None
) -> Profile:
    """Save a camera's present settings as this profile's next version."""
    content = await site.call_for_camera(body.camera, capture_settings, body)
    saved = await site.fleet.profiles.put(name, _content(content), version=_expected(if_match))
    return _shown(site.fleet, saved, response)


@rpc("capture")
async def capture_settings(site: Site, body: Capture) -> Content:
    camera = site.fleet[body.camera]
    settings = await current_settings(camera)
    values = settings_of(settings)
    chosen = list(values) if body.features is None else body.features
    for feature in chosen:
        if settings.model.feature(feature).identity:
            raise ReadOnly(f"{feature} is one camera's identity, which a profile does not carry. Leave it out.")
        if feature not in values:
            raise ReadOnly(f"{feature} is not a setting with a value at present. Leave it out.")
    return Content(description=f"Captured from {camera.id}.", features={each: values[each] for each in chosen})


@router.delete(_PATH)
async def delete_profile(fleet: TheFleet, name: str) -> Deleted:
    """With all its versions. Its cameras keep their settings."""
    return Deleted(unassigned=await fleet.profiles.delete(name))


@router.delete(f"{CAMERA}/profile", status_code=204)
async def unassign_profile(fleet: TheFleet, camera: TheCamera) -> None:
    """The camera keeps its settings, and is no longer held against a profile."""
    fleet.replication.require_available()
    await fleet.profiles.assign({camera.id: None})
    await fleet.replication.sync()


def _expected(if_match: str | None) -> int | None:
    """The version that an If-Match header asks for. One that is no number matches none."""
    if not if_match or if_match.strip() == "*":
        return None
    digits = if_match.strip().removeprefix("W/").strip('"')
    return int(digits) if digits.isdecimal() and len(digits) < 18 else -1


def _content(body: Content) -> dict[str, Any]:
    content = {name: getattr(body, name) for name in ("description", "features")}
    for group in ("families", "models"):
        content[group] = {}
        for key, section in getattr(body, group).items():
            if content[group].setdefault(key.upper(), section) is not section:
                raise InvalidRequest(f"{quoted(key.upper())} is under {group} twice, in another letter case. Keep one.")
    return content


def _shown(fleet: Fleet, stored: StoredProfile, response: Response | None = None) -> Profile:
    if response:
        set_etag(response, stored.version)
    about = {name: getattr(stored, name) for name in ("name", "version", "saved_at", "saved_by")}
    return Profile(**stored.content, **about, cameras=fleet.profiles.cameras_of(stored.name))
