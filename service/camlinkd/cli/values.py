"""Values as people type them."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

from camlinkd.cli.options import split_pairs
from camlinkd.cli.session import Session, spelt
from camlinkd.errors import InvalidValue, UnknownFeature

if TYPE_CHECKING:
    from camlinkd_client.answers import Feature, Value

# Each unit as a power of ten of the first.
_KINDS = (
    {"s": 0, "ms": -3, "µs": -6, "us": -6, "ns": -9},
    {"Hz": 0, "kHz": 3, "MHz": 6, "fps": 0},
)
_QUANTITY = re.compile(
    r"([+-]?(?:[0-9]{1,20}(?:[.,][0-9]{0,20})?|[.,][0-9]{1,20})(?:[eE][+-]?[0-9]{1,2})?)\s*([^\d.,]*)"
)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,16}")
_TRUTHS = dict.fromkeys(("true", "on", "yes", "1"), True) | dict.fromkeys(("false", "off", "no", "0"), False)


def quantity(name: str, text: str, unit: str | None) -> int | float:
    """In `unit`, which is also what a bare number is taken to be in."""
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-")
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    if not (match := _QUANTITY.fullmatch(text)):
        raise InvalidValue(f"{name} takes a number, as in 1500 or 1.5{unit or ''}, and {text!r} is not one.")
    digits, typed = match.groups()
    if _MAYBE_THOUSANDS.fullmatch(digits):
        whole, fraction = digits.replace(",", ""), digits.replace(",", ".")
        raise InvalidValue(f"For {name}, {digits} could be {whole} or {fraction}. Write the one that you mean.")
    number = Decimal(digits.replace(",", ".")).scaleb(_power(name, typed, unit) if typed else 0)
    return int(number) if number == number.to_integral_value() else float(number)


def _power(name: str, typed: str, unit: str | None) -> int:
    if unit is None:
        raise InvalidValue(f"{name} has no unit, so leave {typed!r} out.")
    powers = next((kind for kind in _KINDS if unit in kind), {unit: 0})
    # Any letter case will do, but for the one spelling that truly means something else.
    if (known := spelt(typed, powers)) not in powers or typed == "mHz":
        raise InvalidValue(f"{name} cannot be given in {typed!r}. Use {', '.join(powers)}, or a bare number of {unit}.")
    return powers[known] - powers[unit]


def feature_name(name: str, features: Mapping[str, "Feature"]) -> str:
    if (found := spelt(name, features)) in features:
        return found
    folded = {each.casefold(): each for each in features}
    holding = sorted((each for each in folded if name.casefold() in each), key=len)
    alike = holding or difflib.get_close_matches(name.casefold(), folded)
    advice = f"Did you mean {' or '.join(folded[each] for each in alike[:3])}?" if alike else "`get CAMERA` lists them."
    raise UnknownFeature(f"There is no feature {name!r}. {advice}")


def value_for(feature: "Feature", text: str) -> "Value":
    name, choices = feature["name"], feature["choices"] or ()
    if feature["type"] == "string":
        return text
    if feature["type"] == "boolean":
        if (truth := _TRUTHS.get(text.strip().lower())) is None:
            raise InvalidValue(f"{name} takes true or false (or on, off, yes, no, 1, 0), not {text!r}.")
        return truth
    if feature["type"] == "enumeration" and all(isinstance(choice, str) for choice in choices):
        return spelt(text.strip(), map(str, choices))
    return quantity(name, text, feature["unit"])


def assignments(texts: Sequence[str], features: Mapping[str, "Feature"]) -> dict[str, "Value"]:
    values: dict[str, Value] = {}
    for typed, text in split_pairs(texts, "ExposureTime=2ms"):
        if (name := feature_name(typed, features)) in values:
            raise InvalidValue(f"{name} is given twice. Give it once.")
        values[name] = value_for(features[name], text)
    return values


def fleet_features(session: Session) -> dict[str, "Feature"]:
    """Every feature that some camera has, with the choices of them all."""
    from camlinkd_client import CameraOffline

    found: dict[str, Feature] = {}
    seen = set()
    for camera in session.fleet.cameras():
        if camera["model"] in seen:
            continue
        try:
            features = session.fleet[camera["id"]].features()
        except CameraOffline:
            continue
        seen.add(camera["model"])
        for name, feature in features.items():
            first = found.setdefault(name, feature)
            first["choices"] = [*(first["choices"] or ()), *(feature["choices"] or ())]
    if not found:
        raise CameraOffline("No camera has answered yet, so no feature is known. `camlinkd list` tells why.")
    return found
