"""Flat-field correction. Reading and writing its whole table is in `tables`."""

from typing import Annotated, Literal

from fastapi import Path, Response
from pydantic import BaseModel, Field

from camlinkd.api.routes.features import Discard
from camlinkd.api.routes.jobs import JobReply, or_job
from camlinkd.api.routing import CAMERA, IfVersion, StrictBody, TheCamera, new_router, set_etag
from camlinkd.cameras.capabilities import FFC_BANKS, Bank, Calibration, FlatFieldState
from camlinkd.errors import InvalidRequest
from camlinkd.runtime import procedures
from camlinkd.runtime.procedures import Done, TableWritten

router = new_router("Flat-field correction", f"{CAMERA}/ffc")

BankName = Annotated[str, Path(description="`factory`, `user`, or `0` to `7`.")]
Level = Annotated[int, Field(ge=0, le=255)]
MeasureFirst = Annotated[bool, Field(description="With a grabber, measure the picture first, and refuse an unfit one.")]
Pixel = Annotated[str, Field(pattern=r"^(0|[1-9][0-9]{0,5})$")]
Edit = Annotated[int | dict[Pixel, int] | None, Field(description="One value for all pixels, or values by pixel.")]


class Dark(StrictBody):
    target: Level = Field(default=5, description="The 8-bit level that a covered lens should give.")
    look: MeasureFirst = True


class Flat(StrictBody):
    target: Level | Literal["auto"] = Field(default="auto", description="The 8-bit level that white should give.")
    margin: Level = Field(default=20, description="How far above the brightest pixel an automatic target lies.")
    look: MeasureFirst = True


class Edits(StrictBody):
    gain: Edit = None
    offset: Edit = None


class BankList(BaseModel):
    banks: list[Bank]


@router.get("")
async def get_ffc(camera: TheCamera) -> FlatFieldState:
    return await procedures.flat_field_state(camera)


@router.post("/calibrate/dark", **or_job(Calibration))
async def calibrate_dark(camera: TheCamera, reply: JobReply, expected: IfVersion, body: Dark | None = None) -> object:
    """With the lens covered. It leaves FFCMode at OffsetOnly, ready for the flat calibration."""
    body = body or Dark()
    return await reply(await procedures.calibrate_dark(camera, target=body.target, look=body.look, expected=expected))


@router.post("/calibrate/flat", **or_job(Calibration))
async def calibrate_flat(camera: TheCamera, reply: JobReply, expected: IfVersion, body: Flat | None = None) -> object:
    """With an even white target in view. It leaves FFCMode at On, and the table unsaved."""
    body = body or Flat()
    target = None if body.target == "auto" else body.target
    return await reply(
        await procedures.calibrate_flat(camera, target=target, margin=body.margin, look=body.look, expected=expected)
    )


@router.get("/banks")
async def list_banks(camera: TheCamera, response: Response) -> BankList:
    set_etag(response, camera.versions.current.get(FFC_BANKS))
    return BankList(banks=camera.require_backend().require_flat_field().banks())


@router.post("/banks/{bank}/save", **or_job(Done))
async def save_ffc(camera: TheCamera, reply: JobReply, expected: IfVersion, bank: BankName) -> object:
    """Write the working table to the camera's flash. `If-Match` takes the ETag of the banks or of that table."""
    return await reply(await procedures.save_bank(camera, bank, expected=expected))


@router.post("/banks/{bank}/load", **or_job(Done))
async def load_ffc(
    camera: TheCamera, reply: JobReply, expected: IfVersion, bank: BankName, discard: Discard = False
) -> object:
    return await reply(await procedures.load_bank(camera, bank, discard=discard, expected=expected))


@router.patch("/table", **or_job(TableWritten))
async def edit_ffc_table(camera: TheCamera, reply: JobReply, expected: IfVersion, body: Edits) -> object:
    """Set single pixels, as in `{"gain": {"1021": 3100}}`, or all of them, as in `{"offset": 0}`."""
    pixels = camera.require_backend().require_table("ffc").shape.most
    coefficients = {
        part: dict.fromkeys(range(pixels), edit) if isinstance(edit, int) else {int(at): v for at, v in edit.items()}
        for part, edit in (("gain", body.gain), ("offset", body.offset))
        if edit is not None and edit != {}
    }
    if not coefficients:
        raise InvalidRequest('There is nothing to set. Give a gain or an offset, as in {"gain": {"1021": 3100}}.')
    return await reply(await procedures.edit_coefficients(camera, coefficients, expected=expected))


@router.delete("/table", **or_job(Done))
async def clear_ffc_table(camera: TheCamera, reply: JobReply, expected: IfVersion) -> object:
    """Clear the working table. The saved areas stay as they are."""
    return await reply(await procedures.clear_coefficients(camera, expected=expected))
