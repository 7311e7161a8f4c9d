"""The versions of tables, user sets and banks in HTTP: `ETag` and `If-Match`."""

from typing import Annotated

from fastapi import Depends, Header, Response

from camlinkd.runtime.versions import Expected

_ABOUT = "The ETag of a GET or of the last write: refuse if that version is no longer current."


async def _expected(if_match: Annotated[str | None, Header(description=_ABOUT)] = None) -> Expected:
    if if_match is None or if_match.strip() == "*":
        return None
    # A proxy that compresses makes an ETag weak.
    return {part.strip().removeprefix("W/").strip('"') for part in if_match.split(",")}


IfVersion = Annotated[Expected, Depends(_expected)]


def set_etag(response: Response, version: str | None) -> None:
    if version:
        response.headers["ETag"] = f'"{version}"'
