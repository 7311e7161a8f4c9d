"""Numbers and booleans that a file gives as text, as when someone has put them in quotes."""

import re
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, ValidationError

from camlinkd.errors import InvalidValue

T = TypeVar("T")

_BOOLEANS = {"0": False, "false": False, "off": False, "1": True, "true": True, "on": True}


def as_boolean(text: str) -> bool | str:
    """Text that is no boolean is returned as it is, for the caller to say what it takes."""
    return _BOOLEANS.get(text.strip().lower(), text)


def as_number(text: str, *, whole: bool) -> float | str:
    """Text that is no number is returned as it is. Raises `InvalidValue` if it could be either of two."""
    bare = text.strip()
    if re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", bare):
        raise InvalidValue(
            f"{bare} could be thousands or a fraction. Write it with a decimal point, or without commas."
        )
    if re.fullmatch(r"0x[0-9a-f]{1,8}", bare, re.IGNORECASE):
        return int(bare, 16)
    if not re.fullmatch(r"[+-]?[0-9]{1,20}([.,][0-9]{0,40})?(e[+-]?[0-9]{1,3})?", bare, re.IGNORECASE):
        return text
    number = float(bare.replace(",", "."))
    return int(number) if whole and number.is_integer() else number


def _as_whole(value: object) -> object:
    # As a spreadsheet shows it, "1.000" may be a thousand.
    if isinstance(value, str) and not re.fullmatch(r"\s*[1-9][0-9]{0,2}\.000\s*", value):
        with suppress(InvalidValue):
            return as_number(value, whole=True)
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_as_whole)]
"""A whole number in a JSON file, also as "7" or 7.0."""

_READERS: dict[str, Callable[[str], object]] = {
    "int_type": _as_whole,
    "literal_error": _as_whole,
    "float_type": lambda text: as_number(text, whole=False),
    "bool_type": as_boolean,
}


def validate_unquoting(validate: Callable[[Any], T], data: dict[str, Any]) -> T:
    """Run a strict pydantic validation. Where that wants a number or a boolean, one in quotes does too."""
    try:
        return validate(data)
    except ValidationError as error:
        problems = error.errors(include_url=False)
    data = deepcopy(data)
    for problem in problems:
        if isinstance(problem["input"], str) and (read := _READERS.get(problem["type"])):
            # A location in a union ends in the name of a type, which is no key of the data.
            with suppress(InvalidValue, LookupError, TypeError):
                table: Any = data
                for key in problem["loc"][:-1]:
                    table = table[key]
                table[problem["loc"][-1]] = read(table[problem["loc"][-1]])
    return validate(data)
