"""What a .pfs file, often from another vendor's tool, means for one camera."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from camlinkd.cameras.feature import Feature, quoted
from camlinkd.cameras.fitting import leave_out_refused, split_lacking
from camlinkd.cameras.model import Model
from camlinkd.errors import InvalidValue
from camlinkd.formats.pfs import Line
from camlinkd.formats.text import SAVE_AS_UTF8, UNREADABLE
from camlinkd.runtime.settings import Settings

_OLDER_NAMES = {"testimageselector": "testpattern"}
# These cameras have one of each thing, which other cameras select by these names.
_THE_ONLY_ONE = {"all", "analogall", "digitalall", "luminance", "user", "common", "region0", "sensor"}
_BOOLEANS = {"0": False, "false": False, "off": False, "1": True, "true": True, "on": True}


@dataclass(frozen=True)
class LeftOut:
    line: int | None
    name: str
    reason: str


def interpret(lines: Sequence[Line], settings: Settings) -> tuple[dict[str, object], list[LeftOut]]:
    model = settings.model
    features = {name.lower(): feature for name, feature in model.by_name.items()}
    values: dict[str, object] = {}
    sources: dict[str, Line] = {}
    left_out = []
    for line in lines:
        if (known := features.get(line.name.lower())) and known.identity:
            continue
        try:
            feature = _feature(line, model, features)
            values[feature.name], sources[feature.name] = _value(line.value, feature), line
        except InvalidValue as error:
            left_out.append(LeftOut(line.number, line.name, error.detail))
    usable, lacking = split_lacking(model, settings.state, values)
    kept, reasons = leave_out_refused(model, settings.state, usable)
    reasons |= {name: f"{name} cannot be written on this camera." for name in lacking}
    left_out += (LeftOut(sources[name].number, sources[name].name, reason) for name, reason in reasons.items())
    return kept, sorted(left_out, key=lambda each: each.line or 0)


def _feature(line: Line, model: Model, features: dict[str, Feature]) -> Feature:
    name = line.name.lower()
    if name.endswith("raw"):
        raise InvalidValue("A raw value is in its own camera's counts, and does not carry over.")
    if not (feature := features.get(_OLDER_NAMES.get(name, name.removesuffix("abs")))):
        raise InvalidValue(f"The {model.name} has no such feature.")
    its_trigger = "linestart" if "line_scan" in model.capabilities else "framestart"
    for selector, choice in line.selection.items():
        if choice.lower() not in (*_THE_ONLY_ONE, its_trigger):
            raise InvalidValue(f"It is for {selector} {quoted(choice)}, which the {model.name} does not have.")
    return feature


def _value(text: str, feature: Feature) -> object:
    """Text that is not of the feature's type is passed on, for the feature to say what it takes."""
    if UNREADABLE in text:
        raise InvalidValue(f"The value {SAVE_AS_UTF8}.")
    if feature.kind == "boolean":
        return _BOOLEANS.get(text.lower(), text)
    if feature.kind not in ("integer", "float"):
        return text
    if re.fullmatch(r"-?[1-9][0-9]{0,2},[0-9]{3}", text):
        raise InvalidValue(
            f"{text} could be thousands or a fraction. Write it with a decimal point, or without commas."
        )
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text, re.IGNORECASE):
        return int(text, 16)
    if not re.fullmatch(r"[+-]?[0-9]{1,20}([.,][0-9]{0,40})?(e[+-]?[0-9]{1,3})?", text, re.IGNORECASE):
        return text
    number = float(text.replace(",", "."))
    return int(number) if feature.kind == "integer" and number.is_integer() else number
