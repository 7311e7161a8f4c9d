"""Every error as RFC 9457 problem details."""

import json
import re
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any, TypeVar

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response

from camlinkd.errors import CamlinkError, InvalidRequest, InvalidValue, NotFound, Unauthenticated

Body = TypeVar("Body", bound=BaseModel)

MEDIA_TYPE = "application/problem+json"
_PROBLEMS_NAMED = 5
_KINDS = {"missing": "missing", "extra_forbidden": "unknown"}
_UNION_MEMBER = re.compile(r"(constrained-)?(int|float|str|bool)|[\w-]*\[.*\]", re.DOTALL)
"""What pydantic adds to a field's path to say which of its types it tried."""


class Problem(BaseModel):
    model_config = ConfigDict(extra="allow")

    type: str
    title: str
    status: int
    code: str = Field(description="Stable; programs should branch on this.")
    detail: str = Field(description="The cause, and what to do next.")


def problem_fields(error: CamlinkError, status: int | None = None) -> dict[str, object]:
    status = status or error.status
    extra = {key: value for key, value in error.extra.items() if value is not None}
    title = HTTPStatus(status).phrase
    return {
        "type": "about:blank",
        "title": title,
        "status": status,
        "code": error.code,
        "detail": error.detail,
        **extra,
    }


def as_problem(error: CamlinkError | None) -> Problem | None:
    """For an answer that holds several outcomes."""
    return Problem.model_validate(problem_fields(error)) if error else None


def parse(model: type[Body], value: object, *where: str) -> Body:
    """For a route that reads its own input. `where` is "body" or "query", as the error is to name it."""
    try:
        return model.model_validate(value)
    except ValidationError as error:
        raise _invalid([{**found, "loc": (*where, *found["loc"])} for found in error.errors()]) from None


def problem(error: CamlinkError, status: int | None = None, headers: Mapping[str, str] | None = None) -> Response:
    if isinstance(error, Unauthenticated):
        headers = {"WWW-Authenticate": "Bearer"}
    # Escaped to ASCII, since a caller's text may hold half of a surrogate pair.
    return Response(json.dumps(problem_fields(error, status)), status or error.status, headers, MEDIA_TYPE)


def answer_errors_as_problems(app: FastAPI) -> None:
    for kind in (CamlinkError, HTTPException, RequestValidationError, WebSocketRequestValidationError, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(connection: HTTPConnection, error: Exception) -> Response:
    match error:
        case CamlinkError():
            return problem(error)
        case RequestValidationError() | WebSocketRequestValidationError():
            return problem(_invalid(error.errors()))
        case HTTPException(__cause__=CamlinkError() as cause):
            return problem(cause)
        case HTTPException(status_code=404):
            return problem(NotFound("There is no such route. /docs lists those that there are."))
        case HTTPException(status_code=405):
            wrong = InvalidRequest(f"This route does not take {connection.scope['method']}. /docs lists what it takes.")
            return problem(wrong, 405, error.headers)
        case HTTPException():
            return problem(InvalidRequest(f"{error.detail}."), error.status_code)
    return problem(CamlinkError("The service failed in a way that it should not. Its log has the details."))


def _invalid(problems: Sequence[Mapping[str, Any]]) -> InvalidRequest:
    """From pydantic's findings."""
    sentences, fields = [], []
    for found in problems[:_PROBLEMS_NAMED]:
        where = ".".join(str(part)[:64] for part in found["loc"]) or "body"
        what = "no such field is known" if found["type"] == "extra_forbidden" else found["msg"]
        what = what.removeprefix("Value error, ").rstrip(".")
        sentences.append(f"{where}: {what}.")
        fields.append({"path": _path(found["loc"]), "kind": _KINDS.get(found["type"], "invalid"), "message": what})
    in_a_value = all(
        found["loc"][:1] == ("body",) and len(found["loc"]) > 1 and found["type"] not in ("missing", "extra_forbidden")
        for found in problems
    )
    return (InvalidValue if in_a_value else InvalidRequest)(" ".join(sentences), fields=fields)


def _path(location: Sequence[str | int]) -> list[str | int]:
    parts = location[1:] if location[:1] in (("body",), ("query",), ("path",), ("header",)) else location
    return [part if isinstance(part, int) else part[:64] for part in parts if not _UNION_MEMBER.fullmatch(str(part))]
