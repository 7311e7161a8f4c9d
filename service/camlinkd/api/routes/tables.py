"""Tables, as JSON or as CSV."""

import asyncio
from typing import Annotated, Literal

from fastapi import Query, Request, Response

from camlinkd.api.problems import parse_body
from camlinkd.api.routes.jobs import Prefer, or_job, result_or_job
from camlinkd.api.routes.table_bodies import BODIES, TableBody
from camlinkd.api.routing import CAMERA, TheCamera, body_schema, new_router
from camlinkd.api.versions import IfVersion, set_etag
from camlinkd.formats.strict_json import looks_like_json, parse_json
from camlinkd.formats.table_csv import read_csv, write_csv
from camlinkd.formats.tables import Row, Shape
from camlinkd.runtime import procedures
from camlinkd.runtime.procedures import TableWritten

router = new_router("Tables", CAMERA)

Format = Annotated[Literal["json", "csv"] | None, Query(alias="format")]
_CSV = {"text/csv": {"schema": {"type": "string"}}}


def _add_routes(name: str, path: str) -> None:
    body = BODIES[name]

    async def read(
        camera: TheCamera, request: Request, response: Response, wanted: Format = None, prefer: Prefer = None
    ) -> object:
        shape = camera.require_backend().require_table(name).shape
        job = await procedures.read_table(camera, name, body.from_rows)
        if wanted == "csv" or (wanted is None and request.headers.get("accept", "").startswith("text/csv")):
            # A file is worth waiting for: a download cannot follow a job.
            text = write_csv(shape, (await job.outcome()).rows())
            disposition = f'attachment; filename="{camera.id}-{name}.csv"'
            file = Response(text, headers={"Content-Disposition": disposition}, media_type="text/csv")
            set_etag(file, job.version)
            return file
        return await result_or_job(job, prefer, response)

    async def write(
        camera: TheCamera,
        request: Request,
        response: Response,
        expected: IfVersion,
        given: Format = None,
        prefer: Prefer = None,
    ) -> object:
        shape = camera.require_backend().require_table(name).shape
        rows = await asyncio.to_thread(_parse, await request.body(), given, body, shape)
        return await result_or_job(
            await procedures.write_table(camera, name, rows, expected=expected), prefer, response
        )

    reading = or_job(body)
    reading["responses"][200] = {"content": _CSV}
    about_csv = "As CSV it is answered when it is complete, however long that takes."
    router.add_api_route(path, read, name=f"read_{name}", description=f"{body.__doc__} {about_csv}", **reading)
    router.add_api_route(
        path,
        write,
        methods=["PUT"],
        name=f"write_{name}",
        description=f"{body.__doc__} It is verified, and put back if that fails. JSON and CSV are told apart.",
        openapi_extra=body_schema(body, "text/csv"),
        **or_job(TableWritten),
    )


def _parse(data: bytes, given: str | None, body: type[TableBody], shape: Shape) -> list[Row]:
    if given == "json" or (given is None and looks_like_json(data)):
        return parse_body(body, parse_json(data)).rows()
    return read_csv(shape, data)


for _name in BODIES:
    _add_routes(_name, "/ffc/table" if _name == "ffc" else f"/{_name.replace('_', '-')}")
