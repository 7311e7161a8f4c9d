"""What a .pfs file, often from another vendor's tool, means for one camera."""

import re
from collections.abc import Sequence

from camlinkd.cameras.fitting import from_file
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.feature import Feature, quoted
from camlinkd.cameras.settings import Settings
from camlinkd.errors import InvalidValue
from camlinkd.fleet.settings_import import Import, Source
from camlinkd.formats import pfs_lut
from camlinkd.formats.pfs import Line
from camlinkd.formats.quoted_values import as_boolean
from camlinkd.formats.text import SAVE_AS_UTF8, UNREADABLE

_OTHER_NAMES = {"testimageselector": "testpattern"}
# These cameras have one of each thing, which other cameras select by these names.
_THE_ONLY_ONE = {"all", "analogall", "digitalall", "luminance", "user", "common", "region0", "sensor"}
_SWITCH = re.compile(r"(\w+?)(?:correction)?(enabled?|mode)")
_WHEN_OFF: dict[str, dict[str, object]] = {
    "gamma": {"Gamma": 1},
    "gain": {"Gain": 0},
    "blacklevel": {"BlackLevel": 0},
    "triggerdelay": {"TriggerDelay": 0},
    "testpattern": {"TestPattern": "Off"},
    "binning": {"BinningHorizontal": 1, "BinningVertical": 1},
    "decimation": {"DecimationHorizontal": 1, "DecimationVertical": 1},
}
"""What other cameras have a switch for, and the values that do here what that switch does when it is off."""


def interpret(lines: Sequence[Line], settings: Settings) -> Import:
    model, found = settings.model, Import(settings)
    features = {name.lower(): feature for name, feature in model.by_name.items()}
    table: list[Line] = []
    switches: dict[str, Line] = {}
    for line in lines:
        feature = _feature(line, features)
        try:
            if line.name.lower() in pfs_lut.NAMES:
                table.append(line)
            elif feature and feature.identity:
                found.pass_identity(feature, line.value, _source(line))
            elif feature:
                _check_selection(line, model)
                found.take(feature.name, _value(line, feature), _source(line))
            else:
                subject = _switched_by(line, model, features)
                _check_selection(line, model)
                switches[subject] = line
        except InvalidValue as error:
            found.refused.append(_source(line).left_out(error.detail))
    _take_lut(found, table)
    for subject, line in switches.items():
        _obey(found, line, _WHEN_OFF.get(subject) or {features[subject].name: None})
    found.fit()
    return found


def _source(line: Line) -> Source:
    return Source(line.number, line.name)


def _feature(line: Line, features: dict[str, Feature]) -> Feature | None:
    name = line.name.lower()
    if (switch := _SWITCH.fullmatch(name)) and name not in features and _is_switch(switch[2], line):
        # LUTMode Off and AcquisitionFrameRateEnabled are this camera's own switches, by other names.
        return features.get(f"{switch[1]}enable")
    return features.get(_OTHER_NAMES.get(name, name.removesuffix("abs")))


def _is_switch(ending: str, line: Line) -> bool:
    return ending != "mode" or line.value.lower() == "off"


def _switched_by(line: Line, model: Model, features: dict[str, Feature]) -> str:
    """What a line that names no feature turns on or off. Raises `InvalidValue` if it is nothing of this camera."""
    name = line.name.lower()
    if name.endswith("raw"):
        raise InvalidValue("A raw value is in its own camera's counts, and does not carry over.")
    if (switch := _SWITCH.fullmatch(name)) and _is_switch(switch[2], line):
        subject = switch[1]
        if subject in features or any(each in model.by_name for each in _WHEN_OFF.get(subject, ())):
            return subject
    raise InvalidValue(f"The {model.name} has no such feature.")


def _obey(found: Import, switch: Line, when_off: dict[str, object]) -> None:
    """A switch that this camera lacks: unless it is on, the values that it governs must not take effect."""
    if (position := as_boolean(switch.value)) is True:
        return
    if position is not False:
        found.refused.append(_source(switch).left_out(f"It takes 0 or 1, not {quoted(switch.value)}."))
    for name, off in when_off.items():
        instead = None if position is not False else off
        if name in found.values and (given := found.values.pop(name)) != instead:
            reason = f"{switch.name}, in line {switch.number}, is not on, so {quoted(given)} does not take effect."
            found.passed_over.append(found.sources[name].left_out(reason))
        if instead is not None:
            found.take(name, instead, _source(switch))


def _take_lut(found: Import, lines: list[Line]) -> None:
    """A table has thousands of lines, so one that is left out is named once, by its first."""
    model, ours = found.settings.model, []
    reasons: dict[str, list[Line]] = {}
    for line in lines:
        try:
            if "lut" not in model.capabilities:
                raise InvalidValue(f"The {model.name} has no look-up table.")
            _check_selection(line, model)
            ours.append(line)
        except InvalidValue as error:
            reasons.setdefault(error.detail, []).append(line)
    if any(line.name.lower() != pfs_lut.INDEX for line in ours):
        try:
            found.tables["lut"] = [(value,) for value in pfs_lut.read_lut(ours)]
        except InvalidValue as error:
            reasons[error.detail] = ours
    for reason, (first, *rest) in reasons.items():
        more = f" This holds for the rest of the table too, up to line {rest[-1].number}." if rest else ""
        found.refused.append(_source(first).left_out(reason + more))


def _check_selection(line: Line, model: Model) -> None:
    its_trigger = "linestart" if "line_scan" in model.capabilities else "framestart"
    for selector, choice in line.selection.items():
        if selector.lower() != pfs_lut.INDEX and choice.lower() not in (*_THE_ONLY_ONE, its_trigger):
            raise InvalidValue(f"It is for {selector} {quoted(choice)}, which the {model.name} does not have.")


def _value(line: Line, feature: Feature) -> object:
    if UNREADABLE in line.value:
        raise InvalidValue(f"The value {SAVE_AS_UTF8}.")
    return from_file(feature, line.value)
