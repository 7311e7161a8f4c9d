"""The pages of the manual, and their parts."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]

_FENCE = r"^ *```(\w*)\n(.*?)^ *```$"


class Block(NamedTuple):
    heading: str
    language: str
    code: str


def text(page):
    return (ROOT / page).read_text("utf-8")


def prose(page):
    return re.sub(_FENCE, "", text(page), flags=re.DOTALL | re.MULTILINE)


def blocks(page):
    heading = ""
    for found in re.finditer(rf"{_FENCE}|^#+ ([^\n]*)", text(page), re.DOTALL | re.MULTILINE):
        if found[3]:
            heading = found[3]
        else:
            yield Block(heading, found[1], found[2])


def section(page, heading):
    """Its prose, up to the next heading."""
    return re.search(rf"(?ms)^#+ {re.escape(heading)}\n(.*?)(?=^#|\Z)", prose(page))[1]
