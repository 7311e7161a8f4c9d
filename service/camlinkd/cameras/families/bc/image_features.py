"""The features that give the picture its shape."""

from collections.abc import Callable
from dataclasses import dataclass

from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.sensors import Sensor
from camlinkd.cameras.families.bc.timing import CLOCKS, factor_x, factor_y
from camlinkd.cameras.model.chosen_values import ChosenValues, Counts
from camlinkd.cameras.model.definition import Rule
from camlinkd.cameras.model.feature import Feature, Lock, category
from camlinkd.cameras.model.kinds import Choice, Derived, Number, SharedLimit, Switch
from camlinkd.cameras.model.registers import Register, State

_SMALLEST_SIDE = 64
_RATES = (at.RATE, at.INTERVAL)
_WINDOW = (at.WIDTH, at.OFFSET_X, at.HEIGHT, at.OFFSET_Y)


def _binned(state: State) -> bool:
    return max(state[at.BINNING_X], state[at.BINNING_Y]) > 1


def _decimated(state: State) -> bool:
    return max(state[at.DECIMATION_X], state[at.DECIMATION_Y]) > 1


_EXCLUSIVE = "Binning and decimation exclude each other: set both factors of the other one to 1."
_WHILE_BINNED = Lock(_binned, _EXCLUSIVE, ("BinningHorizontal", "BinningVertical"))
_WHILE_DECIMATED = Lock(_decimated, _EXCLUSIVE, ("DecimationHorizontal", "DecimationVertical"))
_WHILE_SEQUENCING = Lock(
    lambda state: bool(state[at.SEQUENCER]),
    "The sequential shutter needs one window size: set SequentialShutterEnable to false.",
    ("SequentialShutterEnable",),
)


@dataclass(frozen=True)
class _Axis:
    """One direction of the window. Its registers are assumed to count output pixels, after binning or decimation."""

    size_name: str
    offset_name: str
    size: int
    offset: int
    step: int
    pixels: int
    factor: Callable[[State], int]
    wanted_at: int

    @property
    def chosen(self) -> ChosenValues:
        return ChosenValues(self.wanted_at, self.factor, self._on_sensor, self._fitted)

    def total(self, state: State) -> int:
        return self.pixels // self.factor(state)

    def features(self) -> tuple[Feature, ...]:
        return (
            Number(
                self.size_name,
                at=Register(self.size, stopped=True, moves=_RATES, frozen_by=at.SEQUENCER),
                unit="px",
                counts=lambda state: (_SMALLEST_SIDE, self.total(state)),
                step=self.step,
                shared_limit=SharedLimit(self.offset_name, lambda state: state[self.offset], self.total),
                follow=self._keep_field_of_view,
                chosen=self.chosen,
                locked_by=(_WHILE_SEQUENCING,),
                doc=f"{self.size_name} of the window, after binning or decimation.",
            ),
            Number(
                self.offset_name,
                at=Register(self.offset, stopped=True),
                unit="px",
                counts=lambda state: (0, self.total(state) - _SMALLEST_SIDE),
                step=self.step,
                shared_limit=SharedLimit(self.size_name, lambda state: state[self.size], self.total),
                follow=self._keep_position,
                doc="Where the window starts, after binning or decimation.",
            ),
        )

    def rule(self) -> Rule:
        return Rule(
            lambda state: state[self.offset] + state[self.size] > self.total(state),
            f"{self.offset_name} and {self.size_name} must fit on the sensor, after binning or decimation.",
        )

    def _on_sensor(self, state: State) -> Counts:
        """The size and the offset, in the sensor's pixels."""
        return state[self.size] * self.factor(state), state[self.offset] * self.factor(state)

    def _fitted(self, window: Counts, draft: State) -> Counts:
        """The offset makes room for the size that the draft has."""
        factor, total = self.factor(draft), self.total(draft)
        size, offset = (pixels // factor // self.step * self.step for pixels in window)
        return min(max(size, _SMALLEST_SIDE), total) * factor, min(offset, total - draft[self.size]) * factor

    def _keep_field_of_view(self, before: State, draft: State) -> None:
        if self.factor(before) != self.factor(draft):
            draft[self.size] = self._fitted(self.chosen.recall(before), draft)[0] // self.factor(draft)

    def _keep_position(self, before: State, draft: State) -> None:
        if self.factor(before) != self.factor(draft):
            draft[self.offset] = self._fitted(self.chosen.recall(before), draft)[1] // self.factor(draft)


def _axes(sensor: Sensor) -> tuple[_Axis, _Axis]:
    return (
        _Axis("Width", "OffsetX", at.WIDTH, at.OFFSET_X, 4, sensor.width, factor_x, at.WANTED_X),
        _Axis("Height", "OffsetY", at.HEIGHT, at.OFFSET_Y, 2, sensor.height, factor_y, at.WANTED_Y),
    )


def _format(address: int) -> Register:
    return Register(address, stopped=True, moves=_RATES)


def _factor(name: str, address: int, sensor: Sensor, excluded: Lock, doc: str) -> Choice:
    return Choice(
        name,
        at=Register(address, stopped=True, moves=_WINDOW + _RATES, frozen_by=at.SEQUENCER),
        options={factor: factor for factor in sensor.factors},
        locked_by=(_WHILE_SEQUENCING, excluded),
        doc=doc,
    )


def format_status(state: State) -> int | None:
    return next((state[address] for address in at.FORMAT_STATUS if address in state), None)


def _format_status_name(state: State) -> str | None:
    code = format_status(state)
    return None if code is None else {0: "NoError", at.WINDOW_ERROR: "WindowError"}.get(code, f"Unknown{code}")


_PATTERNS = {"Off": 0, "Black": 1, "White": 2, "GreyA": 3, "GreyB": 4}
_PATTERNS |= {"GreyHorizontalRamp": 5, "GreyScale": 6, "GreyVerticalRamp": 8}
_TAP_GEOMETRIES = {"Geometry_1X_1Y": 1, "Geometry_1X2_1Y": 2, "Geometry_1X3_1Y": 3}
_FORMAT_STATUS = tuple(Register(address, access="ro", optional=True, volatile=True) for address in at.FORMAT_STATUS)
_HIGH_RATE = Switch("HighFramerateMode", at=_format(at.HIGH_RATE), doc="Faster and more sensitive, but noisier.")


def image_features(sensor: Sensor) -> tuple[Feature, ...]:
    x, y = _axes(sensor)
    # fmt: off
    return category(
        "Transport",
        Choice("DeviceTapGeometry", at=_format(at.TAPS), options=_TAP_GEOMETRIES, doc="Pixels sent with each clock."),
        Choice("DeviceClockFrequency", at=_format(at.CLOCK), unit="Hz", options=CLOCKS, doc="The Camera Link clock."),
    ) + category(
        "Image format",
        Choice("PixelFormat", at=_format(at.PIXEL_SIZE), options={"Mono8": 8, "Mono10": 10, "Mono12": 12},
               doc="Bits for each pixel."),
        *([_HIGH_RATE] if sensor.high_rate_mode else []),
        _factor("BinningHorizontal", at.BINNING_X, sensor, _WHILE_DECIMATED, "Columns that are added into one."),
        _factor("BinningVertical", at.BINNING_Y, sensor, _WHILE_DECIMATED, "Rows that are added into one."),
        _factor("DecimationHorizontal", at.DECIMATION_X, sensor, _WHILE_BINNED, "One column in this many is kept."),
        _factor("DecimationVertical", at.DECIMATION_Y, sensor, _WHILE_BINNED, "One row in this many is kept."),
        *x.features(),
        *y.features(),
        Switch("ReverseX", at=Register(0x20_21B0, stopped=True), doc="Mirror the picture from left to right."),
        Switch("ReverseY", at=Register(0x20_21D0, stopped=True), doc="Mirror the picture from top to bottom."),
        Choice("TestPattern", at=0x21_F13C, options=_PATTERNS, doc="A generated picture in place of the sensor's."),
        Choice("PixelCoding", at=Register(0x20_20DC, access="ro", constant=True), options={"Mono": 0}, writable=False,
               doc="What a pixel stands for."),
        Derived("ImageFormatStatus", at=_FORMAT_STATUS, type="enumeration", compute=_format_status_name,
                doc="Whether the camera finds its window valid (ApplyImageFormat)."),
        Derived("SensorWidth", type="integer", unit="px", compute=lambda _: sensor.width, doc="Columns of the sensor."),
        Derived("SensorHeight", type="integer", unit="px", compute=lambda _: sensor.height, doc="Rows of the sensor."),
    )
    # fmt: on


def image_rules(sensor: Sensor) -> tuple[Rule, ...]:
    return (
        Rule(
            lambda state: state[at.TAPS] == 3 and state[at.PIXEL_SIZE] > 8,
            "Three taps carry only Mono8. Change DeviceTapGeometry and PixelFormat together.",
        ),
        Rule(lambda state: _binned(state) and _decimated(state), _EXCLUSIVE),
        *(axis.rule() for axis in _axes(sensor)),
    )
