"""JSON in which nothing is lost in silence."""

import json
import re

from camlinkd.errors import InvalidRequest, TooLarge
from camlinkd.formats.text import (
    SAVE_AS_UTF8,
    UNREADABLE,
    WORD_PROCESSOR,
    decode_text,
    is_decodable,
    plain_spaces_between_strings,
)

MAX_VALUES = 40_000
"""The largest table has 32,768. Each wrong value costs a kilobyte to report, so the body's size is no bound."""

_START = re.compile(r'\s*(\{|\[\s*[][{"0-9-])')
_KEY = re.compile(r'"(\w{1,128})"\s*:')


def parse_json(data: bytes) -> object:
    text = decode_text(data)
    if UNREADABLE in text and not is_decodable(data):
        line = text.count("\n", 0, text.find(UNREADABLE)) + 1
        raise InvalidRequest(f"Line {line} {SAVE_AS_UTF8}.")
    if sum(map(text.count, ",]}")) > MAX_VALUES:
        raise TooLarge(f"JSON can hold {MAX_VALUES} values at most. Is it the right file?")
    text = plain_spaces_between_strings(text)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InvalidRequest(
            f"This is not JSON: {error.msg.lower().removesuffix(' at')} at line {error.lineno}, column {error.colno}. "
            + _advice(text[: error.pos].rstrip()[-1:], text[error.pos : error.pos + 80])
        ) from None
    except RecursionError:
        raise InvalidRequest("The JSON is nested too deeply. No request needs more than five levels.") from None
    except ValueError:
        raise InvalidRequest("The JSON holds a number with thousands of digits. Nothing takes one.") from None


def lines_of_keys(data: bytes) -> dict[str, int]:
    """The line in which each key is last given, for a text that `parse_json` has taken."""
    lines = enumerate(decode_text(data).split("\n"), 1)
    return {key: number for number, line in lines for key in _KEY.findall(line)}


def looks_like_json(data: bytes) -> bool:
    """Asked of the content, since tools label a body carelessly."""
    return bool(_START.match(decode_text(data[:1024])))


def _advice(before: str, rest: str) -> str:
    if not rest:
        return "The file is empty or cut short."
    if rest.startswith(("/", "#")):
        return "JSON has no comments."
    # Python 3.13 points at the comma, and earlier ones after it.
    if re.match(r",\s*[]}]", rest if rest[0] == "," else before + rest):
        return "Take out the comma after the last entry."
    if rest[0] in WORD_PROCESSOR:
        return "It has a word processor's quotes; type plain ones."
    return "Names and text need double quotes, numbers a decimal point, and true and false lower case."


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise InvalidRequest(f"The JSON gives {json.dumps(key[:64])} twice. Give it once.")
        found[key] = value
    return found
