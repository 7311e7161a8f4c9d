"""Features."""

import re
import secrets
from collections.abc import Mapping
from typing import Annotated

from fastapi import Body, Header, Query, Response
from pydantic import BaseModel, Field

from camlinkd.api.routing import CAMERA, StrictBody, TheCamera, new_router
from camlinkd.cameras.description import Description
from camlinkd.fleet.backup import AnyValue
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.settings import Change, Settings, Values

router = new_router("Features", f"{CAMERA}/features")

# Revisions start again with the service, so an ETag from before a restart must not match.
_THIS_RUN = secrets.token_hex(4)
_ETAG = re.compile(rf'(?:W/)?"?(?:{_THIS_RUN}-)?(\d{{1,18}})"?')

Fresh = Annotated[bool, Query(description="Read the camera, not the cache.")]
DryRun = Annotated[bool, Query(description="Check the change and tell its result, but write nothing.")]
Discard = Annotated[bool, Query(description="Go ahead even if an unsaved FFC calibration is lost.")]
IfMatch = Annotated[str | None, Header(description="The ETag of a GET: refuse if the settings have changed since.")]


class FeatureList(BaseModel):
    revision: int
    stale: bool
    features: dict[str, Description]


class NewValue(StrictBody):
    value: AnyValue


class Changed(BaseModel):
    revision: int
    values: Values = Field(description="The features asked for, and all that moved with them.")


@router.get("")
async def list_features(camera: TheCamera, response: Response, fresh: Fresh = False) -> FeatureList:
    settings = await camera.read(fresh=fresh)
    tag(response, settings)
    features = {name: settings.describe(name, stale=camera.stale) for name in settings.model.by_name}
    return FeatureList(revision=settings.revision, stale=camera.stale, features=features)


@router.patch("")
async def change_features(
    camera: TheCamera,
    values: Annotated[dict[str, AnyValue], Body(examples=[{"ExposureTime": 500, "Gain": 6}])],
    response: Response,
    dry_run: DryRun = False,
    discard: Discard = False,
    if_match: IfMatch = None,
) -> Changed:
    """One change, whole or not at all. The order of the names does not matter."""
    change = await make_change(camera, values, response, dry_run=dry_run, discard=discard, if_match=if_match)
    return Changed(revision=change.after.revision, values=change.values)


@router.get("/{name}")
async def get_feature(camera: TheCamera, name: str, response: Response, fresh: Fresh = False) -> Description:
    settings = await camera.read(name, fresh=fresh)
    tag(response, settings)
    return settings.describe(name, stale=camera.stale)


@router.put("/{name}")
async def set_feature(
    camera: TheCamera,
    name: str,
    body: NewValue,
    response: Response,
    dry_run: DryRun = False,
    discard: Discard = False,
    if_match: IfMatch = None,
) -> Description:
    """A float is rounded to the camera's nearest step. The answer has the value that was read back."""
    change = await make_change(
        camera, {name: body.value}, response, dry_run=dry_run, discard=discard, if_match=if_match
    )
    return change.after.describe(name)


async def make_change(
    camera: Camera,
    values: Mapping[str, object],
    response: Response,
    *,
    dry_run: bool,
    discard: bool,
    if_match: str | None,
) -> Change:
    revision = _expected_revision(if_match)
    if dry_run:
        change = camera.preview(values, revision=revision, discard=discard)
    else:
        change = await camera.change(values, revision=revision, discard=discard)
    tag(response, change.after)
    return change


def tag(response: Response, settings: Settings) -> None:
    response.headers["ETag"] = f'"{_THIS_RUN}-{settings.revision}"'


def _expected_revision(if_match: str | None) -> int | None:
    if if_match is None or if_match.strip() == "*":
        return None
    named = (_ETAG.fullmatch(part.strip()) for part in if_match.split(","))
    return max((int(match[1]) for match in named if match), default=-1)
