"""JSON in which nothing is lost in silence."""

import json

from camlinkd.errors import InvalidRequest
from camlinkd.formats.text import decode_text


def parse_json(data: bytes) -> object:
    try:
        return json.loads(decode_text(data), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InvalidRequest(
            f"This is not JSON: {error.msg.lower()} at line {error.lineno}, column {error.colno}. "
            "Names need double quotes, and numbers a decimal point."
        ) from None
    except RecursionError:
        raise InvalidRequest("The JSON is nested too deeply. No request needs more than five levels.") from None
    except ValueError:
        raise InvalidRequest("The JSON holds a number with thousands of digits. Nothing takes one.") from None


def looks_like_json(data: bytes) -> bool:
    """Asked of the content, since tools label a body carelessly."""
    return decode_text(data[:1024]).lstrip().startswith(("{", "["))


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise InvalidRequest(f"The JSON gives {json.dumps(key[:64])} twice. Give it once.")
        found[key] = value
    return found
