"""The layout of a CSV file: its separator, its title, header and units rows, and where its numbers begin."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from camlinkd.errors import InvalidRequest, InvalidValue, TooLarge
from camlinkd.formats.tables import Shape

SheetLine = tuple[int, list[str]]
"""A line's number, and its cells."""

MAX_COMMENTS = 20_000

_TITLE_LINES = 20
_NUMBER = re.compile(r"[+-]?[.,'\s]*+\d[\d.,'\s]*+(e[+-]?\d+)?|0x[0-9a-f]+", re.IGNORECASE)
_NUMBERS_ONLY = re.compile(r"\W*+\d(?:[\d\W]|[ex](?=[+\-\d]))*+", re.IGNORECASE)
_TWO_NUMBERS = re.compile(r"\W*+\d++[\s,;|]++\d")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?([./])\d\d?\1(?:19|20)\d\d\b|[0-2]?\d:[0-5]\d:[0-5]\d")
# A spreadsheet's #N/A or #REF! stands for a value. Anything else after that mark is a comment.
_BAD_CELL = re.compile(r"#(?:N/?[AV]|[A-ZÄÖÜ/0]+[!?]|#+|\d.*)")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_UNIT = re.compile(
    r"px|pix(?:el)?s?|dn|lsb|adu|counts?|(?:\d+ ?)?bits?|units?|nr?\.?|no\.?|[-\u2013x×%#]?", re.IGNORECASE
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_TITLE_WORD = re.compile(r"\d|:|defe[ck]t|pixel|list|table|camera|calibrat|correct|ffc|flat|save|export", re.IGNORECASE)
_OTHER_NAMES = {
    **dict.fromkeys(("col", "cols", "column", "columns", "spalte"), "x"),
    **dict.fromkeys(("row", "rows", "zeile"), "y"),
}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


class Sheet:
    """One file's text, searched for a table of the given shape."""

    def __init__(self, shape: Shape, text: str) -> None:
        self._shape = shape
        self._text = text
        self._columns = [column.name for column in shape.columns]
        self._separator = self._find_separator()
        self._comments: list[SheetLine] = []

    def find_table(self) -> tuple[list[str], list[SheetLine]]:
        """The names of the columns and the rows: by a header if there is one, and otherwise by position."""
        lines = list(islice(self._lines(), _TITLE_LINES + self._shape.most + 2))
        if not lines:
            raise InvalidRequest("The file is empty. An empty table still has its header row.")
        for at, (line, cells) in enumerate(lines[:_TITLE_LINES]):
            if self._is_header(cells) and not any(self._is_header(below) for _, below in lines[at + 1 : at + 2]):
                names, rows = self._names(cells), lines[at + 1 :]
                if twice := next((name for name in self._shape.names if names.count(name) > 1), None):
                    raise InvalidRequest(f"Line {line} has two columns named {twice}. Keep one.")
                if stray := next((above for above, title in lines[:at] if self._is_numbers(title)), None):
                    raise InvalidRequest(f"Line {stray} has numbers above the header. Move it below, or delete it.")
                return names, rows[1:] if rows and self._is_units(names, rows[0][1]) else rows
        for at, (_, cells) in enumerate(lines[:_TITLE_LINES]):
            if (_holds_numbers(cells) and not _is_date(cells)) or self._is_numbers(cells):
                names = self._shape.names if len(cells) > len(self._columns) else self._columns
                self._check_titles(names, lines[:at], lines[at][0])
                return names, lines[at:]
        raise InvalidRequest(
            f"The file has no rows of numbers in its first {_TITLE_LINES}. "
            f"It should be CSV with the columns {', '.join(self._shape.names)}."
        )

    def check_row(self, line: int, cells: list[str], width: int) -> None:
        """Refuse a line that is no row of this table, for its real cause."""
        if len(cells) > width:
            raise InvalidValue(f"Line {line} has {len(cells)} cells, but the table has {width} columns.")
        if len(cells) > 1:
            return
        if not re.search(r"^#|\d", cells[0]):
            raise InvalidValue(
                f"Line {line} is {json.dumps(cells[0][:30])}, which is no row of numbers. "
                "Delete it, or begin it with # and a space to make it a comment."
            )
        its = self._separator_of(cells[0]) if _NUMBERS_ONLY.fullmatch(cells[0]) else None
        if its not in (None, self._separator) and (width > 1 or its not in (",", " ")):
            raise InvalidValue(
                f"Line {line} is separated by {_SEPARATORS[its or ',']}, and other lines by "
                f"{_SEPARATORS.get(self._separator, self._separator)}. Use one separator throughout."
            )

    def _find_separator(self) -> str:
        """That of most rows of numbers, since a title or a footer may hold any punctuation."""
        text = self._text
        if declared := re.match(r'"?sep=([^"\n])"?\n', text, re.IGNORECASE):
            return declared[1]
        ending = [line for line in text.rstrip()[-4000:].split("\n") if line.strip() and not line.startswith("#")]
        rows = [line for line in ending if not _DATE.match(line)]
        voters = [*filter(_NUMBERS_ONLY.fullmatch, rows)] or [*filter(_TWO_NUMBERS.match, rows)] or ending[-1:]
        votes = Counter(filter(None, map(self._separator_of, voters)))
        if votes and (commonest := votes.most_common(1)[0][0]) != ",":
            return commonest
        lone_header = len(self._columns) == 1 and re.search(rf'^"?{self._columns[0]}"?\s*$', text[:4000], re.I | re.M)
        return ";" if lone_header else ","

    def _separator_of(self, line: str) -> str | None:
        bare = re.sub(r'"[^"]*"', "", line)
        # Beside any of these marks, a comma is decimal.
        if found := next((mark for mark in "\t;|" if mark in bare), None):
            return found
        return " " if self._is_spaced(line.replace('"', "").split()) else "," if "," in bare else None

    def _is_spaced(self, words: list[str]) -> bool:
        """As NumPy saves a table. In a lone column, a space may mark the thousands instead."""
        if len(words) < 2 or any("," in word or not _NUMBER.fullmatch(word) for word in words):
            return False
        grouped = re.fullmatch(r"([0-9]{1,3}) ([0-9]{3})(\.0+)?", " ".join(words))
        return not (grouped and len(self._columns) == 1 and int(grouped[1] + grouped[2]) <= self._shape.columns[0].high)

    def _lines(self) -> Iterator[SheetLine]:
        reader = csv.reader(io.StringIO(self._text), delimiter=self._separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                if self._is_comment(cells):
                    # NumPy writes the header as a comment, and with whichever separator it was given.
                    remark = [*filter(None, [cells[0][1:].strip()]), *cells[1:]]
                    cells = re.findall(r"[^\s,;|]+", re.sub(r"(?<=\w) ?[(\[]\w*[)\]]", "", " ".join(remark)[:1000]))
                    if not self._is_only_header(cells):
                        self._keep_comment(reader.line_num, cells)
                        continue
                elif self._separator == " " and self._is_header(cells):
                    cells = [cell for cell in cells if not _BRACKETED.fullmatch(cell)]
                    # Split at spaces, a title's words could pass for names.
                    cells = cells if self._is_only_header(cells) else [" ".join(cells)]
                if cells:
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InvalidRequest(f"Line {reader.line_num} is not CSV ({error}). Save the sheet as CSV.") from None

    def _keep_comment(self, line: int, words: list[str]) -> None:
        if len(self._comments) == MAX_COMMENTS:
            raise TooLarge(f"A table can have {MAX_COMMENTS} lines of comment at most. Is it the right file?")
        self._comments.append((line, words))

    def _is_comment(self, cells: list[str]) -> bool:
        if not cells or not cells[0].startswith("#") or _BAD_CELL.fullmatch(cells[0]):
            return False
        # A lone mark before a header names the column that numbers the rows.
        return cells[0] != "#" or self._separator == " " or len(cells) == 1

    def _names(self, cells: list[str]) -> list[str]:
        """In lower case, and without any unit, as in `X (px)`. A pixel's `row` and `col` are its y and x."""
        given = [cell.replace("[", "(").partition("(")[0].strip().casefold() for cell in cells]
        free = {name: ours for name, ours in _OTHER_NAMES.items() if ours in self._columns and ours not in given}
        return [free.get(name, name) for name in given]

    def _is_header(self, cells: list[str]) -> bool:
        return set(self._columns) <= set(self._names(cells))

    def _is_only_header(self, cells: list[str]) -> bool:
        return self._is_header(cells) and set(self._names(cells)) <= set(self._shape.names)

    def _is_numbers(self, cells: list[str]) -> bool:
        """A row of numbers is never a title, whatever separates them."""
        text = " ".join(cells)
        is_row = _TWO_NUMBERS.match(text) or (
            _NUMBERS_ONLY.fullmatch(text) and len(re.findall(r"\d+", text)) >= len(self._columns)
        )
        return bool(is_row) and not _DATE.match(text)

    def _is_units(self, names: list[str], cells: list[str]) -> bool:
        """Other words may be a row that was spoilt, which only a table of a fixed length would miss."""
        ours = [cell for name, cell in zip(names, cells, strict=False) if name in self._shape.names]
        if self._shape.fewest == self._shape.most and not _holds_numbers(ours):
            return True
        return any(ours) and all(
            _UNIT.fullmatch(cell) or (_BRACKETED.fullmatch(cell) and not _NUMBERS_ONLY.fullmatch(cell)) for cell in ours
        )

    def _check_titles(self, names: list[str], titles: list[SheetLine], first_row: int) -> None:
        """Going by position must not swap two columns, or take the row numbers for a column that is missing."""
        header = f"Put the header {','.join(self._shape.names)} above the numbers, in the order of their columns."
        comments = [comment for comment in self._comments if comment[0] < first_row]
        for line, cells in (*titles, *comments):
            words = self._names(_WORD.findall(" ".join(cells)[:1000]))
            named = list(dict.fromkeys(word for word in words if word in self._columns))
            if len(named) > 1 and named != self._columns:
                raise InvalidRequest(f"Line {line} names {named[0]} before {named[1]}, but is no header. {header}")
        # A comment may well be a title of two words.
        above = [*titles, *(comment for comment in comments if not _TITLE_WORD.search(" ".join(comment[1])))]
        above = sorted(each for each in above if not all(map(_UNIT.fullmatch, each[1])) and not _is_date(each[1]))
        for line, cells in above[-1:]:
            given = self._names(cells)
            if len(given) != len(names):
                return
            misplaced = any(ours != name and name in self._shape.names for ours, name in zip(names, given, strict=True))
            if misplaced or len(self._columns) > 1:
                missing = " or ".join(name for name in self._columns if name not in given)
                raise InvalidRequest(f"Line {line} has no column named {missing}. {header}")


def _holds_numbers(cells: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) or _BAD_CELL.fullmatch(cell) for cell in cells)


def _is_date(cells: list[str]) -> bool:
    return bool(_DATE.match(cells[0]))
