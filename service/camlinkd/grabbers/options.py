"""Checking a grabber's table of the configuration."""

from collections.abc import Mapping
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from camlinkd.errors import ConfigError
from camlinkd.formats.quoted_values import validate_unquoting

Options = TypeVar("Options", bound=BaseModel)


def parse_options(model: type[Options], options: Mapping[str, object]) -> Options:
    """`options` as a `model`, or a `ConfigError` that names every key that is unknown, missing or bad."""
    try:
        return validate_unquoting(lambda data: model.model_validate(data, extra="forbid"), dict(options))
    except ValidationError as error:
        raise ConfigError(" ".join(_describe(problem, model) for problem in error.errors())) from None


def _describe(problem: ErrorDetails, model: type[BaseModel]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        known = ", ".join(field.alias or name for name, field in model.model_fields.items()) or "none"
        return f"The grabber has no option '{key}'. Its options are: {known}."
    if problem["type"] == "missing":
        return f"The grabber needs the option '{key}'."
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if not key:
        return f"The grabber's options do not fit together: {reason}."
    return f"The grabber's option '{key}' cannot be {problem['input']!r}: {reason}."
