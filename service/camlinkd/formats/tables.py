"""Tables of whole numbers, and their CSV as spreadsheets save it."""

import csv
import io
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice

from camlinkd.errors import InvalidRequest, InvalidValue
from camlinkd.formats.text import decode_text

Row = tuple[int, ...]

_TITLE_LINES = 20
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NUMBER = re.compile(r"[+-]?[.,'\s]*+\d[\d.,'\s]*+(e[+-]?\d+)?|0x[0-9a-f]+", re.IGNORECASE)
_DECIMAL = re.compile(r"[+-]?[0-9]{1,9}([.,][0-9]{1,30})?(e[+-]?[0-9]{1,2})?", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class Column:
    name: str
    low: int
    high: int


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
                _check_range(column, value, f"Entry {number}")

    def check_length(self, length: int) -> None:
        if not self.fewest <= length <= self.most:
            allowed = f"{self.most}" if self.fewest == self.most else f"{self.fewest} to {self.most}"
            raise InvalidValue(f"This table has {allowed} entries, not {length if length <= self.most else 'more'}.")


def write_csv(shape: Shape, rows: Sequence[Row]) -> str:
    """The header row is the format's version: a different format would have a different header."""
    lines = (map(str, (number, *row) if shape.index else row) for number, row in enumerate(rows))
    return "".join(",".join(cells) + "\r\n" for cells in (shape.names, *lines))


def read_csv(shape: Shape, data: bytes) -> list[Row]:
    if data.startswith(_WORKBOOKS):
        raise InvalidRequest("This is a workbook or an archive. Save the sheet as CSV.")
    text = decode_text(data)
    lines = list(islice(_lines(shape, text, _separator(shape, text)), _TITLE_LINES + shape.most + 1))
    if not lines:
        raise InvalidRequest("The file is empty. An empty table still has its header row.")
    names, lines = _find_columns(shape, lines)
    rows: dict[int, Row] = {}
    for position, (line, cells) in enumerate(lines):
        if position == shape.most and _holds_numbers(cells):
            shape.check_length(position + 1)
        if len(cells) > len(names):
            raise InvalidValue(f"Line {line} has {len(cells)} cells, but the table has {len(names)} columns.")
        by_name = dict(zip(names, cells, strict=False))
        if shape.index in names and shape.index:
            position = _cell(Column(shape.index, 0, shape.most - 1), by_name, line)
            if position in rows:
                raise InvalidValue(f"Line {line} repeats {shape.index} {position}. Give each once.")
        rows[position] = tuple(_cell(column, by_name, line) for column in shape.columns)
    if (missing := next((n for n in range(len(rows)) if n not in rows), None)) is not None:
        raise InvalidValue(f"There is no row for {shape.index} {missing}. Number the rows from 0, with no gap.")
    shape.check_length(len(rows))
    if shape.index and shape.index not in names and names[0] not in shape.names:
        _check_order(shape.index, [cells[0] for _, cells in lines])
    return [rows[position] for position in range(len(rows))]


def _separator(shape: Shape, text: str) -> str:
    if declared := re.match(r'"?sep=([^"\n])"?\n', text, re.IGNORECASE):
        return declared[1]
    # The end of the file, since a title may hold any punctuation. Beside any of these marks, a comma is decimal.
    ending = [line for line in text.rstrip()[-4000:].split("\n") if line.strip() and not line.startswith("# ")]
    last = re.sub(r'"[^"]*"', "", ending[-1]) if ending else ""
    if found := next((mark for mark in "\t;|" if mark in last), None):
        return found
    if _is_spaced(shape, last.split()):
        return " "
    lone_header = len(shape.columns) == 1 and re.search(rf'^"?{shape.columns[0].name}"?\s*$', text[:4000], re.I | re.M)
    return ";" if lone_header else ","


def _is_spaced(shape: Shape, words: list[str]) -> bool:
    """As NumPy saves a table. In a lone column, a space may mark the thousands instead."""
    if len(words) < 2 or any("," in word or not _NUMBER.fullmatch(word) for word in words):
        return False
    grouped = re.fullmatch(r"([0-9]{1,3}) ([0-9]{3})(\.0+)?", " ".join(words))
    return not (grouped and len(shape.columns) == 1 and int(grouped[1] + grouped[2]) <= shape.columns[0].high)


def _lines(shape: Shape, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    ours = shape.names
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            # A comment has a space after its mark, which a spreadsheet's #N/A has not.
            if cells and cells[0].partition(" ")[0] == "#" and (separator == " " or cells[0] != "#"):
                # NumPy writes the header as a comment.
                cells = [*filter(None, [cells[0][2:]]), *cells[1:]]
                if not cells or _name(cells[0]) not in ours or _others(shape, cells) or not _is_header(shape, cells):
                    continue
            # Split at spaces, a title's words could pass for names.
            if separator == " " and _is_header(shape, cells) and _others(shape, cells):
                cells = [" ".join(cells)]
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InvalidRequest(f"Line {reader.line_num} is not CSV ({error}). Save the sheet as CSV.") from None


def _find_columns(shape: Shape, lines: list[tuple[int, list[str]]]) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """By our own header if there is one, and otherwise by position, below any rows that hold no number."""
    for at, (line, cells) in enumerate(lines[:_TITLE_LINES]):
        if _is_header(shape, cells) and not any(_is_header(shape, below) for _, below in lines[at + 1 : at + 2]):
            names = [_name(cell) for cell in cells]
            if twice := next((name for name in shape.names if names.count(name) > 1), None):
                raise InvalidRequest(f"Line {line} has two columns named {twice}. Keep one.")
            return names, lines[at + 1 :]
    for at, (_, cells) in enumerate(lines[:_TITLE_LINES]):
        if _holds_numbers(cells):
            names = shape.names if len(cells) > len(shape.columns) else shape.names[-len(shape.columns) :]
            if at:
                _check_other_header(shape, names, *lines[at - 1])
            return names, lines[at:]
    raise InvalidRequest(
        f"The file has no rows of numbers in its first {_TITLE_LINES}. "
        f"It should be CSV with the columns {', '.join(shape.names)}."
    )


def _name(cell: str) -> str:
    """Without any unit, as in `X (px)`."""
    return cell.replace("[", "(").partition("(")[0].strip().casefold()


def _is_header(shape: Shape, cells: list[str]) -> bool:
    return {column.name for column in shape.columns} <= set(map(_name, cells))


def _others(shape: Shape, cells: list[str]) -> set[str]:
    return set(map(_name, cells)).difference(shape.names)


def _holds_numbers(cells: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) or (cell.startswith("#") and cell != "#") for cell in cells)


def _check_other_header(shape: Shape, names: list[str], line: int, cells: list[str]) -> None:
    """Going by position must not swap `row,column`, or take the row numbers for a column that is missing."""
    if len(cells) != len(names):
        return
    given = [_name(cell) for cell in cells]
    misplaced = any(ours != name and name in shape.names for ours, name in zip(names, given, strict=True))
    if misplaced or len(shape.columns) > 1:
        missing = " or ".join(column.name for column in shape.columns if column.name not in given)
        raise InvalidRequest(f"Line {line} has no column named {missing}. The header is {','.join(shape.names)}.")


def _check_order(index: str, first_column: list[str]) -> None:
    for start in (0, 1):
        in_order = [str(start + number) for number in range(len(first_column))]
        if first_column != in_order and set(first_column) == set(in_order):
            raise InvalidRequest(f"The first column numbers the rows in another order. Name it {index}, or sort by it.")


def _cell(column: Column, cells: dict[str, str], line: int) -> int:
    shown = cells.get(column.name, "")
    text = re.sub(r"(?<=\d)['\s](?=\d{3}\b)", "", shown)
    where = f"Line {line}: {column.name} is {json.dumps(shown[:30])}"
    if _GROUPED.fullmatch(text):
        raise InvalidValue(f"{where}, which could be thousands or a fraction. Save it without a thousands separator.")
    if _DECIMAL.fullmatch(text) and (number := Decimal(text.replace(",", "."))) == int(number):
        value = int(number)
    elif re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        value = int(text, 16)
    else:
        raise InvalidValue(f"{where}, but must be a whole number from {column.low} to {column.high}.")
    _check_range(column, value, f"Line {line}")
    return value


def _check_range(column: Column, value: int, where: str) -> None:
    if not column.low <= value <= column.high:
        shown = value if abs(value) < 10**12 else "that"
        raise InvalidValue(f"{where}: {column.name} must be from {column.low} to {column.high}, not {shown}.")
