"""Tables as CSV, in the ways that spreadsheets save it."""

import json
import re
from collections.abc import Sequence
from decimal import Decimal

from camlinkd.errors import InvalidRequest, InvalidValue
from camlinkd.formats.sheet import Sheet
from camlinkd.formats.tables import Column, Row, Shape
from camlinkd.formats.text import decode_text, plain_spaces

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# What a Japanese or Chinese keyboard types for ASCII.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_DECIMAL = re.compile(r"[+-]?[0-9]{1,9}([.,][0-9]{1,30})?(e[+-]?[0-9]{1,2})?", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")


def write_csv(shape: Shape, rows: Sequence[Row]) -> str:
    """The header row is the format's version: a different format would have a different header."""
    lines = (map(str, (number, *row) if shape.index else row) for number, row in enumerate(rows))
    return "".join(",".join(cells) + "\r\n" for cells in (shape.names, *lines))


def read_csv(shape: Shape, data: bytes) -> list[Row]:
    if data.startswith(_WORKBOOKS):
        raise InvalidRequest("This is a workbook or an archive. Save the sheet as CSV.")
    sheet = Sheet(shape, plain_spaces(decode_text(data)).translate(_FULL_WIDTH))
    names, lines = sheet.find_table()
    rows: dict[int, Row] = {}
    for position, (line, cells) in enumerate(lines):
        sheet.check_row(line, cells, len(names))
        if position == shape.most:
            shape.check_length(position + 1, f" Line {line} is the first row too many.")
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
    column.check(value, f"Line {line}")
    return value
