"""Who the caller is, and a cookie for browsers, which cannot put a header on an image or a WebSocket."""

from urllib.parse import parse_qsl

from fastapi import Request, Response
from pydantic import BaseModel, Field
from starlette.requests import HTTPConnection
from starlette.types import Scope

from camlinkd.access.audit import Actor, acting_as, current_actor
from camlinkd.access.tokens import Authenticator
from camlinkd.api.routing import TheFleet, new_router
from camlinkd.errors import Forbidden
from camlinkd.store.tokens import Role

router = new_router("Access", "/v1/session")

COOKIE = "camlinkd_token"
_COOKIE_SECONDS = 400 * 24 * 3600


class Session(BaseModel):
    name: str
    role: Role
    open: bool = Field(description="True while the service has never had a token, and so asks for none.")


async def identify(access: Authenticator, scope: Scope, headers: dict[bytes, bytes]) -> Actor:
    secret, in_query = _bearer(headers), None
    if not secret:
        in_query = dict(parse_qsl(scope["query_string"].decode("latin-1"))).get("token")
        secret = in_query or (HTTPConnection(scope).cookies.get(COOKIE) if b"cookie" in headers else None)
    if secret and not access.knows(secret):
        await access.refresh()
    actor = access.identify(secret, "http", (scope.get("client") or [None])[0])
    if in_query and actor.token and actor.role != "viewer":
        with acting_as(actor), scope["app"].state.fleet.services.audit.checking("token_in_url", {scope["path"]: None}):
            raise Forbidden("Only a viewer's token may go in a URL, where it is easily seen. Use the header.")
    return actor


def _bearer(headers: dict[bytes, bytes]) -> str | None:
    scheme, _, secret = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else None


@router.get("")
async def get_session(fleet: TheFleet) -> Session:
    actor = current_actor()
    return Session(name=actor.name, role=actor.role, open=fleet.access.is_open)


@router.post("")
async def log_in(fleet: TheFleet, request: Request, response: Response) -> Session:
    """Turn the token of the Authorization header into a cookie that scripts cannot read and other sites never send."""
    if not fleet.access.is_open and (secret := _bearer(dict(request.scope["headers"]))):
        secure = request.scope["scheme"] == "https"
        response.set_cookie(COOKIE, secret, _COOKIE_SECONDS, secure=secure, httponly=True, samesite="strict")
    return await get_session(fleet)


@router.delete("", status_code=204)
async def log_out(response: Response) -> None:
    response.delete_cookie(COOKIE, httponly=True, samesite="strict")
