"""A file of settings, held against one camera: what of it can be taken, and why the rest cannot."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from camlinkd.cameras.fitting import leave_out_refused, split_lacking
from camlinkd.cameras.model.feature import Feature
from camlinkd.cameras.settings import Settings
from camlinkd.formats.tables import Row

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
    """A reader adds what its file gives, and then calls `fit`."""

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
