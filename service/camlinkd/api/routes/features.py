"""Features."""

import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import pydantic_core
from fastapi import Body, Depends, Header, Query, Request, Response
from pydantic import BaseModel, Field

from camlinkd.api.problems import parse
from camlinkd.api.routing import CAMERA, StrictBody, TheCamera, new_router
from camlinkd.cameras.model.description import Description
from camlinkd.cameras.settings import Change, Settings, Values
from camlinkd.fleet.backup import AnyValue
from camlinkd.runtime.camera import Camera

router = new_router("Features", f"{CAMERA}/features")

# Revisions start again with a new data folder, or on another node. An ETag from there must not match.
_THIS_PROCESS = secrets.token_hex(4)
_ETAG = re.compile(rf'(?:W/)?"?(?:{_THIS_PROCESS}-)?(\d{{1,18}})"?')

_FRESH = "Read the camera, not the cache."
Fresh = Annotated[bool, Query(description=_FRESH)]
_DryRun = Annotated[bool, Query(description="Check the change and tell its result, but write nothing.")]
Discard = Annotated[bool, Query(description="Go ahead even if an unsaved FFC calibration is lost.")]
_IfMatch = Annotated[str | None, Header(description="The ETag of a GET: refuse if the settings have changed since.")]
_NewValues = Annotated[dict[str, AnyValue], Body(examples=[{"ExposureTime": 500, "Gain": 6}])]


@dataclass
class _Writer:
    """The options that every route which writes features takes, and the response that gets the new ETag."""

    response: Response
    dry_run: bool
    discard: bool
    revision: int | None

    async def write(self, camera: Camera, values: Mapping[str, object], *, load_bank: bool = False) -> Change:
        if self.dry_run:
            with camera.services.audit.checking("set", values, camera=camera.id, dry_run=True):
                change = camera.preview(values, revision=self.revision, discard=self.discard, load_bank=load_bank)
        else:
            change = await camera.change(values, revision=self.revision, discard=self.discard, load_bank=load_bank)
        tag(self.response, change.after)
        return change


async def _writer(
    response: Response, dry_run: _DryRun = False, discard: Discard = False, if_match: _IfMatch = None
) -> _Writer:
    return _Writer(response, dry_run, discard, _expected_revision(if_match))


Writer = Annotated[_Writer, Depends(_writer)]


class FeatureList(BaseModel):
    revision: int
    stale: bool
    features: dict[str, Description]


class NewValue(StrictBody):
    value: AnyValue


class Changed(BaseModel):
    revision: int
    values: Values = Field(description="The features asked for, and all that moved with them.")


class _ReadOptions(BaseModel):
    fresh: bool = False


_READ_PARAMETERS = [
    *({"name": name, "in": "path", "required": True, "schema": {"type": "string"}} for name in ("id", "name")),
    {"name": "fresh", "in": "query", "schema": {"type": "boolean", "default": False}, "description": _FRESH},
]


@router.get("")
async def list_features(camera: TheCamera, response: Response, fresh: Fresh = False) -> FeatureList:
    settings = await camera.read(fresh=fresh)
    tag(response, settings)
    features = {name: settings.describe(name, stale=camera.stale) for name in settings.model.by_name}
    return FeatureList(revision=settings.revision, stale=camera.stale, features=features)


@router.patch("")
async def change_features(camera: TheCamera, values: _NewValues, writer: Writer) -> Changed:
    """One change, whole or not at all. The order of the names does not matter."""
    change = await writer.write(camera, values)
    return Changed(revision=change.after.revision, values=change.values)


@router.get("/{name}", response_model=Description, openapi_extra={"parameters": _READ_PARAMETERS})
async def get_feature(request: Request) -> Response:
    # HMIs poll this route. FastAPI's handling of three parameters would be a third of its cost.
    camera: Camera = request.app.state.fleet[request.path_params["id"]]
    name = request.path_params["name"]
    fresh = bool(request.scope["query_string"]) and parse(_ReadOptions, dict(request.query_params)).fresh
    settings = await camera.read(name, fresh=fresh)
    return Response(_as_json(settings, name, camera.stale), headers=_etag(settings), media_type="application/json")


@lru_cache(maxsize=1024)
def _as_json(settings: Settings, name: str, stale: bool) -> bytes:
    return pydantic_core.to_json(settings.describe(name, stale=stale))


@router.put("/{name}")
async def set_feature(camera: TheCamera, name: str, body: NewValue, writer: Writer) -> Description:
    """A float is rounded to the camera's nearest step. The answer has the value that was read back."""
    return (await writer.write(camera, {name: body.value})).after.describe(name)


def tag(response: Response, settings: Settings) -> None:
    response.headers.update(_etag(settings))


def _etag(settings: Settings) -> dict[str, str]:
    return {"ETag": f'"{_THIS_PROCESS}-{settings.revision}"'}


def _expected_revision(if_match: str | None) -> int | None:
    if if_match is None or if_match.strip() == "*":
        return None
    named = (_ETAG.fullmatch(part.strip()) for part in if_match.split(","))
    return max((int(match[1]) for match in named if match), default=-1)
