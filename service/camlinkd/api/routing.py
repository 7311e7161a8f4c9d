"""What all routes share: how a request is read, how its camera is found, and the versions in `ETag` and `If-Match`."""

from collections.abc import Callable, Collection, Coroutine
from functools import cached_property
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Path
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict, Field
from starlette.requests import HTTPConnection, Request
from starlette.responses import Response

from camlinkd.access.audit import current_actor
from camlinkd.api.roles import role_for
from camlinkd.errors import InvalidRequest
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.site import Site
from camlinkd.formats.strict_json import parse_json
from camlinkd.formats.text import decode_text
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.versions import Expected

CAMERA = "/v1/cameras/{id}"

# What `curl -d` and `fetch` call a body when nobody tells them that it is JSON.
_UNLABELLED = (b"", b"application/x-www-form-urlencoded", b"text/plain")
# What clients send that must send something.
_EMPTY_BODIES = ("", "{}", "null", '""')
_LONGEST_EMPTY_BODY = 256
_IF_MATCH = "The ETag of a GET or of the last write: refuse if that version is no longer current."


class StrictBody(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _StrictJsonRequest(Request):
    async def json(self) -> Any:
        return parse_json(await self.body())


def refuse_body(body: bytes, known: Collection[str] = ()) -> None:
    """For a route that takes no body, so that options put there are not passed over. `known` is its query's names."""
    if body and (len(body) > _LONGEST_EMPTY_BODY or "".join(decode_text(body).split()) not in _EMPTY_BODIES):
        cure = f"Put its options in the URL's query: {', '.join(sorted(known))}." if known else "Leave it out."
        raise InvalidRequest(f"This route takes no body, so nothing was done. {cure}")


class _Route(APIRoute):
    """Unless it is a viewer's read, a route checks the caller's role, and refuses input that it would pass over."""

    @cached_property
    def _takes(self) -> tuple[set[str], bool]:
        """The names of its query parameters, and whether it takes a body, as the OpenAPI document has them."""
        (operation,) = get_openapi(title="-", version="-", routes=[self])["paths"][self.path_format].values()
        query = {each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"}
        return query, "requestBody" in operation

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, role = super().get_route_handler(), role_for(self.name, self.methods or ())
        if self.methods == {"GET"} and role == "viewer":
            return handle

        async def handle_strictly(request: Request) -> Response:
            audit = request.app.state.fleet.services.audit
            try:
                camera = request.path_params["id"] if self.path.startswith(CAMERA) else None
                with audit.checking(self.name, {f"{request.method} {request.scope['path']}": None}, camera=camera):
                    current_actor().require(role)
                known, takes_body = self._takes
                _check_query(request, known)
                request = _StrictJsonRequest(_labelled(request), request.receive)
                # `BodyLimit` has seen to the body of a GET.
                if not takes_body and request.method != "GET":
                    refuse_body(await request.body(), known)
                return await handle(request)
            finally:
                # What has been acknowledged is in the audit trail, even after a kill.
                await audit.flushed()

        return handle_strictly


def _check_query(request: Request, known: set[str]) -> None:
    """A misspelt dry_run must not turn into a real write."""
    if unknown := next((name for name in request.query_params if name not in (*known, "token")), None):
        takes = ", ".join(sorted(known)) or "none"
        raise InvalidRequest(f"There is no query parameter {unknown[:64]!r} here. This route takes {takes}.")


def _labelled(request: Request) -> dict[str, Any]:
    headers = request.scope["headers"]
    if dict(headers).get(b"content-type", b"").partition(b";")[0].strip().lower() in _UNLABELLED:
        others = [header for header in headers if header[0] != b"content-type"]
        request.scope["headers"] = [*others, (b"content-type", b"application/json")]
    return dict(request.scope)


def new_router(tag: str, prefix: str = "") -> APIRouter:
    return APIRouter(
        prefix=prefix, tags=[tag], route_class=_Route, generate_unique_id_function=lambda route: route.name
    )


def body_schema(model: type[BaseModel], *text_types: str, required: bool = True) -> dict[str, Any]:
    """For a route that reads its own body. Some other route must use the model, which puts it in the document."""
    content = {"application/json": {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}}
    content |= {kind: {"schema": {"type": "string"}} for kind in text_types}
    return {"requestBody": {"required": required, "content": content}}


async def _fleet(connection: HTTPConnection) -> Fleet:
    fleet: Fleet = connection.app.state.fleet
    return fleet


async def _site(connection: HTTPConnection) -> Site:
    site: Site = connection.app.state.site
    return site


async def _camera(connection: HTTPConnection, camera_id: Annotated[str, Path(alias="id")]) -> Camera:
    return (await _fleet(connection))[camera_id]


async def _expected(if_match: Annotated[str | None, Header(description=_IF_MATCH)] = None) -> Expected:
    if if_match is None or if_match.strip() == "*":
        return None
    # A proxy that compresses makes an ETag weak.
    return {part.strip().removeprefix("W/").strip('"') for part in if_match.split(",")}


TheFleet = Annotated[Fleet, Depends(_fleet)]
TheSite = Annotated[Site, Depends(_site)]
TheCamera = Annotated[Camera, Depends(_camera)]
IfVersion = Annotated[Expected, Depends(_expected)]
Unreachable = Annotated[list[str], Field(description="The nodes that could not be asked, whose part is missing.")]


def set_etag(response: Response, version: object) -> None:
    if version:
        response.headers["ETag"] = f'"{version}"'


def download(content: str | bytes, name: str, media_type: str) -> Response:
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="{name}"'}, media_type)
