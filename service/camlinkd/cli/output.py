"""Text for people. Whatever a camera or a user wrote is shown, and never obeyed."""

import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_COLOURS = {
    **dict.fromkeys(("online", "streaming", "changed", "fired", "ok"), "green"),
    **dict.fromkeys(("connecting", "waiting_for_sync", "released", "would_change", "rolled_back"), "yellow"),
    **dict.fromkeys(("offline", "mismatch", "failed", "no_frames", "in_doubt"), "red"),
}
_COLOURED_COLUMNS = ("State", "Stream", "Outcome")
_CONTROLS = ("Cc", "Cf", "Cs", "Zl", "Zp")
_UNWRAPPED = 10_000


def inert(text: str) -> str:
    """With control characters spelt out."""
    if text.isprintable():
        return text
    return "".join(ascii(each)[1:-1] if unicodedata.category(each) in _CONTROLS else each for each in text)


def shown(value: object, unit: str | None = None, *, digits: int = 8) -> str:
    """As `set` takes it back."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    text = f"{value:.{digits}g}" if isinstance(value, float) else str(value)
    return f"{text} {unit}" if unit else text


def pairs(values: Mapping[str, object]) -> str:
    return " ".join(f"{name}={shown(value)}" for name, value in values.items())


def counted(number: int, thing: str) -> str:
    return f"{number} {thing}{'' if number == 1 else 's'}"


def local_time(moment: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone():%Y-%m-%d %H:%M:%S}"


def line(text: str) -> None:
    print(inert(text), flush=True)


def note(text: str) -> None:
    print(inert(text), file=sys.stderr, flush=True)


def note_unreachable(what: str, nodes: Sequence[str]) -> None:
    if nodes:
        note(f"The {what} of these nodes are missing, as they cannot be reached: {', '.join(nodes)}.")


def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    # In a pipe a row stays on one line, for grep.
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _UNWRAPPED
    return Console(stderr=stderr, width=width, markup=False, highlight=False, emoji=False)


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "") -> None:
    """A column with nothing in it is left out."""
    from rich.table import Column, Table
    from rich.text import Text

    cells = [[inert(shown(cell)) for cell in row] for row in rows]
    if not cells:
        if empty:
            line(empty)
        return
    used = [index for index in range(len(columns)) if any(row[index] for row in cells)]
    grid = Table(*(Column(columns[i], overflow="fold", no_wrap=i == 0) for i in used), box=None, pad_edge=False)
    for row in cells:
        colours = [
            _COLOURS.get(cell, "") if name in _COLOURED_COLUMNS else "" for name, cell in zip(columns, row, strict=True)
        ]
        grid.add_row(*(Text(row[index], colours[index]) for index in used))
    screen = console()
    with screen.capture() as captured:
        screen.print(grid)
    text = "\n".join(each.rstrip() for each in captured.get().splitlines())
    print(text, flush=True)
