"""A feature as a variable, with its unit, range and choices as properties."""

from asyncua import ua

from camlinkd.cameras.model.description import Description
from camlinkd.cameras.model.feature import Value
from camlinkd.hmi.opcua.nodes import READ, READ_WRITE, Ids, Nodes
from camlinkd.hmi.opcua.statuses import Codes

Types = ua.VariantType

_TYPES = {"float": Types.Double, "boolean": Types.Boolean, "enumeration": Types.String, "string": Types.String}
_READABLE = (Codes.Good, Codes.UncertainLastUsableValue)
_INT32 = 1 << 31
_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNITS = {
    "µs": ("B98", "microsecond"),
    "ns": ("C47", "nanosecond"),
    "Hz": ("HTZ", "hertz"),
    "dB": ("2N", "decibel"),
    "%": ("P1", "percent"),
    "px": ("E37", "pixel"),
}


class FeatureVariable:
    """The nodes of one feature. Its `CameraObject` gives it each new value and range."""

    def __init__(self, nodes: Nodes, camera: str, feature: Description) -> None:
        self.name = f"{camera}.{feature.name}"
        self._nodes = nodes
        self._type = _TYPES.get(feature.type) or _integer_type(feature)
        self._has_range = feature.access == "rw" and feature.type in ("integer", "float")
        self._has_choices = feature.choices is not None

    async def add(self, feature: Description) -> None:
        nodes, name = self._nodes, self.name
        plain = Ids.BaseAnalogType if feature.unit else Ids.BaseDataVariableType
        nodes.add_variable(
            name,
            self._type.value,
            feature.description,
            access=READ_WRITE if feature.access == "rw" else READ,
            kind=Ids.AnalogItemType if self._has_range else plain,
        )
        await nodes.set(name, None, Codes.BadWaitingForInitialData)
        if self._has_range:
            nodes.add_property(f"{name}.EURange", Ids.Range)
        if self._has_choices:
            nodes.add_property(f"{name}.Choices", self._type.value, array=True)
        if feature.unit:
            nodes.add_property(f"{name}.EngineeringUnits", Ids.EUInformation)
            await nodes.set(f"{name}.EngineeringUnits", ua.Variant(_engineering_units(feature.unit)))

    async def show_value(self, value: Value | None, quality: int) -> None:
        if value is None:
            await self._nodes.set(self.name, None, Codes.BadNoData if quality in _READABLE else quality)
        elif self._type == Types.Int32 and not -_INT32 <= int(value) < _INT32:
            await self._nodes.set(self.name, None, Codes.BadOutOfRange)
        else:
            await self._nodes.set(self.name, ua.Variant(self._typed(value), self._type), quality)

    async def show_limits(self, feature: Description) -> None:
        if self._has_choices:
            choices = [self._typed(choice) for choice in feature.choices or ()]
            await self._nodes.set(f"{self.name}.Choices", ua.Variant(choices, self._type, is_array=True))
        if self._has_range:
            ends = [float(end) for end in feature.choices or (feature.min, feature.max) if end is not None]
            limits = ua.Variant(ua.Range(min(ends), max(ends))) if ends else None
            await self._nodes.set(f"{self.name}.EURange", limits, Codes.Good if ends else Codes.BadNoData)

    def _typed(self, value: Value) -> Value:
        if self._type in (Types.Int32, Types.Int64):
            return int(value)
        return float(value) if self._type == Types.Double else value


def _integer_type(feature: Description) -> ua.VariantType:
    """Many panels have no 64-bit integer, so it is kept for what may need it."""
    is_small = feature.unit == "px" or (feature.access == "rw" and (feature.max or 0) < _INT32)
    return Types.Int32 if is_small else Types.Int64


def _engineering_units(unit: str) -> ua.EUInformation:
    code, words = _UNITS.get(unit, ("", unit))
    return ua.EUInformation(
        NamespaceUri=_UNECE,
        UnitId=int.from_bytes(code.encode()) if code else -1,
        DisplayName=ua.LocalizedText(unit),
        Description=ua.LocalizedText(words),
    )
