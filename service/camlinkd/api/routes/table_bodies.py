"""Each table's own JSON, to and from plain rows."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from camlinkd.api.routing import StrictBody
from camlinkd.formats.quoted_values import Whole
from camlinkd.formats.tables import Row

_USER_BYTES = 64
# A list of a million wrong entries should cost one error, not a million.
Numbers = Annotated[list[Whole], Field(fail_fast=True)]


class TableBody(StrictBody):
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
