"""The look-up table of a .pfs file: one line of LUTValueAll, a script of LUTIndex and LUTValue, or both."""

import re
from collections.abc import Sequence

import numpy as np

from camlinkd.errors import InvalidValue
from camlinkd.formats.pfs import Line
from camlinkd.formats.quoted_values import as_number

ENTRIES = 4096
"""The table has 12 bits in, and 12 bits out."""
INDEX = "lutindex"
NAMES = (INDEX, "lutvalue", "lutvalueall")

_SPARSE_STEPS = (2, 4, 8, 16)


def read_lut(lines: Sequence[Line]) -> list[int]:
    """The table that these lines leave in a camera. Raises `InvalidValue` unless that is all of it."""
    entries: dict[int, int] = {}
    index = None
    for line in lines:
        if (name := line.name.lower()) == INDEX:
            index = _whole(line, line.value)
        elif name == "lutvalueall":
            entries = _all_entries(line.value)
        else:
            inline = next((choice for key, choice in line.selection.items() if key.lower() == INDEX), None)
            if (at := index if inline is None else _whole(line, inline)) is None:
                raise InvalidValue(f"Line {line.number} has no LUTIndex before it.")
            entries[at] = _whole(line, line.value)
    return _filled(entries)


def _whole(line: Line, text: str) -> int:
    if not (isinstance(number := as_number(text, whole=True), int) and 0 <= number < ENTRIES):
        raise InvalidValue(f"Line {line.number} must hold a whole number from 0 to {ENTRIES - 1}.")
    return number


def _all_entries(text: str) -> dict[int, int]:
    digits = text.lower().removeprefix("0x")
    if not re.fullmatch(r"[0-9a-f]*", digits) or len(digits) % 8:
        raise InvalidValue("LUTValueAll must be 0x, and 8 hex digits for each entry.")
    data = bytes.fromhex(digits)
    tables = _readings(data, 4)
    if not tables and len(data) == 2 * ENTRIES:
        tables = _readings(data, 2)
    elif len(data) != 4 * ENTRIES:
        raise _other_size(len(data) // 4)
    if len(tables) != 1:
        why = "its byte order cannot be told" if tables else f"it has values above {ENTRIES - 1}"
        raise InvalidValue(f"LUTValueAll does not carry over, as {why}. Write the table from a CSV file.")
    entries = dict(enumerate(tables.pop()))
    for step in reversed(_SPARSE_STEPS):
        # Such a camera may leave the entries that it does not use at 0.
        if not any(value for index, value in entries.items() if index % step) and _is_mostly_set(entries, step):
            return {index: entries[index] for index in range(0, ENTRIES, step)}
    return entries


def _is_mostly_set(entries: dict[int, int], step: int) -> bool:
    return sum(map(bool, entries.values())) > ENTRIES // step // 4


def _readings(data: bytes, width: int) -> set[tuple[int, ...]]:
    """The file does not name its byte order, but the wrong one gives values that are out of range."""
    either = (np.frombuffer(data[: 4 * ENTRIES], f"{order}u{width}") for order in "><")
    return {tuple(words.tolist()) for words in either if words.max(initial=0) < ENTRIES}


def _filled(entries: dict[int, int]) -> list[int]:
    """Some cameras hold only every 8th entry, say, and draw straight lines between them."""
    given = sorted(entries)
    for step in (1, *_SPARSE_STEPS):
        grid = list(range(0, ENTRIES, step))
        if given in (grid, [*grid, ENTRIES - 1]):
            values = [entries[index] for index in given]
            if given[-1] != ENTRIES - 1:
                given, values = [*given, ENTRIES], [*values, 2 * values[-1] - values[-2]]
            filled: list[int] = (
                np.interp(range(ENTRIES), given, values).round().clip(0, ENTRIES - 1).astype(int).tolist()
            )
            return filled
    raise _other_size(len(entries))


def _other_size(entries: int) -> InvalidValue:
    return InvalidValue(
        f"The look-up table has {entries} entries, and this camera's has {ENTRIES}. The file does not tell how to "
        "scale it, so write the table from a CSV file."
    )
