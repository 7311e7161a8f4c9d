"""Tables, as JSON or as CSV."""

import asyncio
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from fastapi import Query, Request
from pydantic import Field, model_validator

from camlinkd.api.problems import parse
from camlinkd.api.routes.jobs import JobReply, or_job
from camlinkd.api.routing import CAMERA, IfVersion, StrictBody, TheCamera, body_schema, download, new_router, set_etag
from camlinkd.formats.quoted_values import Whole
from camlinkd.formats.strict_json import looks_like_json, parse_json
from camlinkd.formats.table_csv import read_csv, write_csv
from camlinkd.formats.tables import Row, Shape
from camlinkd.runtime import procedures
from camlinkd.runtime.procedures import TableWritten

router = new_router("Tables", CAMERA)

Format = Annotated[Literal["json", "csv"] | None, Query(alias="format")]
_CSV = {"text/csv": {"schema": {"type": "string"}}}
_USER_BYTES = 64
# A list of a million wrong entries should cost one error, not a million.
Numbers = Annotated[list[Whole], Field(fail_fast=True)]


class TableBody(StrictBody):
    """One table's own JSON, to and from plain rows. Its docstring describes the table's routes."""

    @classmethod
    @abstractmethod
    def from_rows(cls, rows: Sequence[Row]) -> Self: ...

    @abstractmethod
    def rows(self) -> list[Row]: ...


class Lut(TableBody):
    """The output for each of 4096 inputs. LUTEnable puts it to use."""

    values: Numbers

    @classmethod
    def from_rows(cls, rows: Sequence[Row]) -> Self:
        return cls(values=[value for (value,) in rows])

    def rows(self) -> list[Row]:
        return [(value,) for value in self.values]


class DefectPixels(TableBody):
    """Up to 256 pairs of x and y on the sensor. DefectPixelCorrectionEnable puts them to use."""

    pixels: list[Annotated[Numbers, Field(min_length=2, max_length=2)]] = Field(fail_fast=True)

    @classmethod
    def from_rows(cls, rows: Sequence[Row]) -> Self:
        return cls(pixels=[list(row) for row in rows])

    def rows(self) -> list[Row]:
        return [tuple(pixel) for pixel in self.pixels]


class Sequencer(TableBody):
    """Up to 16 user sets, one for each triggered frame in turn. SequentialShutterEnable puts them to use."""

    sets: Numbers

    @classmethod
    def from_rows(cls, rows: Sequence[Row]) -> Self:
        return cls(sets=[number for (number,) in rows])

    def rows(self) -> list[Row]:
        return [(number,) for number in self.sets]


class UserData(TableBody):
    """64 bytes of your own, in the camera's flash. Fewer are padded with zeros."""

    hex: str = Field(pattern=r"^([0-9a-fA-F]{2})*$", max_length=2 * _USER_BYTES)

    @classmethod
    def from_rows(cls, rows: Sequence[Row]) -> Self:
        return cls(hex=bytes(byte for (byte,) in rows).hex())

    def rows(self) -> list[Row]:
        return [(byte,) for byte in bytes.fromhex(self.hex).ljust(_USER_BYTES, b"\0")]


class FfcTable(TableBody):
    """The working table: the camera's own 16-bit coefficients for each pixel. Frames pause while it is in transit."""

    gain: Numbers
    offset: Numbers

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len(self.gain) != len(self.offset):
            raise ValueError("gain and offset each need one entry for every pixel of the sensor")
        return self

    @classmethod
    def from_rows(cls, rows: Sequence[Row]) -> Self:
        return cls(gain=[gain for gain, _ in rows], offset=[offset for _, offset in rows])

    def rows(self) -> list[Row]:
        return list(zip(self.gain, self.offset, strict=True))


BODIES: dict[str, type[TableBody]] = {
    "lut": Lut,
    "defect_pixels": DefectPixels,
    "sequencer": Sequencer,
    "user_data": UserData,
    "ffc": FfcTable,
}


def _add_routes(name: str, path: str) -> None:
    body = BODIES[name]

    async def read(camera: TheCamera, request: Request, reply: JobReply, wanted: Format = None) -> object:
        shape = camera.require_backend().require_table(name).shape
        job = await procedures.read_table(camera, name, body.from_rows)
        if wanted == "csv" or (wanted is None and request.headers.get("accept", "").startswith("text/csv")):
            # A file is worth waiting for: a download cannot follow a job.
            file = download(write_csv(shape, (await job.outcome()).rows()), f"{camera.id}-{name}.csv", "text/csv")
            set_etag(file, job.version)
            return file
        return await reply(job)

    async def write(
        camera: TheCamera, request: Request, reply: JobReply, expected: IfVersion, given: Format = None
    ) -> object:
        shape = camera.require_backend().require_table(name).shape
        rows = await asyncio.to_thread(_parse, await request.body(), given, body, shape)
        return await reply(await procedures.write_table(camera, name, rows, expected=expected))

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
        return parse(body, parse_json(data), "body").rows()
    return read_csv(shape, data)


for _name in BODIES:
    _add_routes(_name, "/ffc/table" if _name == "ffc" else f"/{_name.replace('_', '-')}")
