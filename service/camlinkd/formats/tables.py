"""Tables of whole numbers, and the shapes that they must have."""

from collections.abc import Sequence
from dataclasses import dataclass

from camlinkd.errors import InvalidValue

Row = tuple[int, ...]


@dataclass(frozen=True)
class Column:
    name: str
    low: int
    high: int

    def check(self, value: int, where: str) -> None:
        if not self.low <= value <= self.high:
            shown = value if abs(value) < 10**12 else "that"
            raise InvalidValue(f"{where}: {self.name} must be from {self.low} to {self.high}, not {shown}.")


@dataclass(frozen=True)
class Shape:
    columns: tuple[Column, ...]
    fewest: int
    most: int
    index: str | None = None
    """The name of a first column that numbers the rows from 0. A file may leave it out."""

    @property
    def names(self) -> list[str]:
        return [*filter(None, [self.index]), *(column.name for column in self.columns)]

    def check(self, rows: Sequence[Row]) -> None:
        self.check_length(len(rows))
        for number, row in enumerate(rows):
            for column, value in zip(self.columns, row, strict=True):
                column.check(value, f"Entry {number}")

    def check_length(self, length: int, hint: str = "") -> None:
        if not self.fewest <= length <= self.most:
            allowed = f"{self.most}" if self.fewest == self.most else f"{self.fewest} to {self.most}"
            given = length if length <= self.most else "more"
            raise InvalidValue(f"This table has {allowed} entries, not {given}.{hint}")
