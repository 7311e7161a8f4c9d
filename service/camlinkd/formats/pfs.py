"""GenApi persistence files: a script of names and values, in which a selector governs the lines after it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from camlinkd.errors import InvalidRequest, TooLarge
from camlinkd.formats.text import decode_text, plain_spaces

FORMAT_VERSION = 1
MAX_LINES = 20_000

_MARK = "# {05D8C294-F295-4dfb-9D01-096BD04049F4}"
_LINE = re.compile(r"([A-Za-z]\w{0,127})(?:[\t ]+|$)(?:\{([^{}=]*=[^{}]*)\}(?:\t| +|$))?(.*)")
_CHOICE = re.compile(r"\b(\w++) *+= *(\w+)")
_QUOTED = re.compile(r'"(?:[^"]++|"")*+"')
_MAX_SELECTORS = 200


@dataclass(frozen=True)
class Line:
    number: int
    name: str
    value: str
    selection: Mapping[str, str]
    """The selectors that govern it, with their values."""


def write_pfs(values: Mapping[str, object], comment: str) -> str:
    comment = " ".join(comment.split())
    lines = [_MARK, "# GenApi persistence file (version 3.0.0)", f"# camlinkd format {FORMAT_VERSION}: {comment}"]
    lines += (f"{name}\t{_as_text(value)}" for name, value in values.items())
    return "\n".join(lines) + "\n"


def _as_text(value: object) -> str:
    """Text that would not read back as it is goes in quotes, with its own quotes doubled."""
    text = str(int(value) if isinstance(value, bool) else value)
    return '"' + text.replace('"', '""') + '"' if text != text.strip() or text.startswith(("{", '"')) else text


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"') if _QUOTED.fullmatch(text) else text


def read_pfs(data: bytes) -> list[Line]:
    text = plain_spaces(decode_text(data))
    if text.removesuffix("\n").count("\n") >= MAX_LINES:
        raise TooLarge(f"A .pfs file can have {MAX_LINES} lines at most. Save it without its look-up table.")
    if (ours := re.search(r"^# camlinkd format (\d{1,9})", text, re.MULTILINE)) and int(ours[1]) > FORMAT_VERSION:
        raise InvalidRequest(f"This file is from a newer camlinkd (format {ours[1]}). Upgrade this one.")
    if not (lines := list(_script(text))):
        raise InvalidRequest("The file has no settings in it. Each line should be a name, a tab and a value.")
    return lines


def _script(text: str) -> Iterator[Line]:
    selectors: dict[str, tuple[str, str]] = {}
    for number, raw in enumerate(text.split("\n"), 1):
        if not (stripped := raw.strip(" \t;,")) or stripped.startswith("#"):
            continue
        if not (match := _LINE.fullmatch(raw.lstrip())):
            raise InvalidRequest(f"Line {number} is not a name, a tab and a value. Is this a .pfs file?")
        name, inline, value = match[1], match[2], _unquoted(match[3].strip())
        # GenICam names a selector after what it selects: GainSelector governs Gain and GainAuto.
        folded = name.lower()
        governing = {stem: selector for stem, selector in selectors.items() if folded.startswith(stem)}
        governing |= {_stem(key): (key, choice) for key, choice in _CHOICE.findall((inline or "")[:1000])}
        if folded.endswith("selector") and folded != "testimageselector":
            selectors[_stem(name)] = name, value
            if len(selectors) > _MAX_SELECTORS:
                raise TooLarge(f"Line {number}: a .pfs file can have {_MAX_SELECTORS} different selectors at most.")
        else:
            yield Line(number, name, value, dict(governing.values()))


def _stem(selector: str) -> str:
    return selector.lower().removesuffix("selector")
