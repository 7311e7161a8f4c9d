"""A file of settings, held against one camera: what of it can be taken, and why the rest cannot."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from camlinkd.cameras.fitting import from_file, leave_out_refused, split_lacking
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.feature import Feature, quoted
from camlinkd.cameras.settings import Settings
from camlinkd.errors import InvalidValue
from camlinkd.formats import pfs_lut
from camlinkd.formats.pfs import Line
from camlinkd.formats.quoted_values import as_boolean
from camlinkd.formats.tables import Row
from camlinkd.formats.text import SAVE_AS_UTF8, UNREADABLE

_RATE = r"acquisitionframe(rate|interval)(abs|raw)?$"
_DEFECTS = r"(defect(ive)?pixel|dpc).*(coordinate|entry|index|list|table|pos|x$|y$)"
_SEQUENCE = r"sequentialshutter(index|entry|table)"
_PUTS_TO_USE = {
    "LUTEnable": r"lut(index|value|data|table)",
    "AcquisitionFrameRateEnable": _RATE,
    "AcquisitionFrameIntervalEnable": _RATE,
    "DefectPixelCorrectionEnable": _DEFECTS,
    "DefectPixelCount": _DEFECTS,
    "SequentialShutterEnable": _SEQUENCE,
    "SequentialShutterTerminateAt": _SEQUENCE,
    "FFCMode": r"(ffc|flatfield).*(coeff|value|table)",
}
"""Each switch, and the names, in lower case, under which a file may give what it switches on."""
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


@dataclass(frozen=True)
class LeftOut:
    line: int | None
    name: str
    reason: str


@dataclass(frozen=True)
class Source:
    """Where a file gives something, and under which name."""

    line: int | None
    name: str

    def left_out(self, reason: str) -> LeftOut:
        return LeftOut(self.line, self.name[:128].encode("utf-8", "replace").decode(), reason)


@dataclass
class Import:
    """What one file would set on a camera with these `settings`. A reader adds what it finds, and then calls `fit`."""

    settings: Settings
    values: dict[str, object] = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    refused: list[LeftOut] = field(default_factory=list)
    """What the camera cannot take. Any of it refuses an import that is not partial."""
    passed_over: list[LeftOut] = field(default_factory=list)
    """What is not meant to take effect."""
    sources: dict[str, Source] = field(default_factory=dict)

    @property
    def left_out(self) -> list[LeftOut]:
        return _in_order(self.refused + self.passed_over)

    def take(self, name: str, value: object, source: Source) -> None:
        self.values[name], self.sources[name] = value, source

    def pass_identity(self, feature: Feature, value: object, source: Source) -> None:
        standing = self.settings.value(feature.name)
        if str(value) != ("" if standing is None else str(standing)):
            self.passed_over.append(source.left_out("It is a camera's identity, which a file never changes."))

    def fit(self) -> None:
        """Keep as much as makes one legal change, and no switch without what it switches on."""
        model, settings = self.settings.model, self.settings
        self.values, lacking = split_lacking(settings, self.values)
        self._refuse(dict.fromkeys(lacking, f"The {model.name} cannot set it."))
        while reasons := leave_out_refused(settings, self.values)[1] or self._switches_alone():
            self._refuse(reasons)
        self.refused = _in_order(self.refused)

    def _refuse(self, reasons: Mapping[str, str]) -> None:
        for name, reason in reasons.items():
            self.values.pop(name, None)
            self.refused.append(self.sources[name].left_out(reason))

    def _switches_alone(self) -> dict[str, str]:
        taken = [name.lower() for name in self.values] + [f"{name}table" for name in self.tables]
        reasons = {}
        for switch, pattern in _PUTS_TO_USE.items():
            is_on = str(self.values.get(switch, False)).lower() not in ("false", "off", "0")
            missing = next((each for each in self.refused if re.match(pattern, each.name.lower())), None)
            if is_on and missing and not any(re.match(pattern, name) for name in taken):
                reasons[switch] = f"It would put {missing.name} to use, which is left out."
        return reasons


def _in_order(left_out: list[LeftOut]) -> list[LeftOut]:
    return sorted(left_out, key=lambda each: each.line or 0)


def import_pfs(lines: Sequence[Line], settings: Settings) -> Import:
    """What a .pfs file, often from another vendor's tool, means for one camera."""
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
