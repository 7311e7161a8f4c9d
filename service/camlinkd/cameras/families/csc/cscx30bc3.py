"""The CSCX30BC3."""

from dataclasses import replace

from camlinkd.cameras.families.csc import core
from camlinkd.cameras.families.csc.core import COLUMNS, RATE, ROWS
from camlinkd.cameras.families.csc.shutter import DENOMINATOR, NUMERATOR, SHUTTER_RULE, Shutter, seconds
from camlinkd.cameras.model.definition import Rule, Timing
from camlinkd.cameras.model.feature import category
from camlinkd.cameras.model.kinds import Choice, Derived, Number, SharedLimit, Switch, label
from camlinkd.cameras.model.registers import MapEntry, Register, State

SAVED, SAVE, LOAD, ERASE = 0x6C, 0x6D, 0x6E, 0x6F
SETUP, GAIN = 0x70, 0x76
PARTIAL, UPDATE, FIRST_LINE, LINES = 0x90, 0xC0, 0xC4, 0xC8
ALL_LINES = 768

_FEWEST_LINES = 192
_CLOCK = 29_500_000
_FULL_FRAME_RATE = 29.99


def readout_rate(state: State) -> float:
    return _CLOCK / (133_768 + 1108 * state[ROWS]) if state[PARTIAL] else _FULL_FRAME_RATE


def _resulting_rate(state: State) -> float:
    return min(readout_rate(state), 1 / float(seconds(state) or 1))


def _timing(state: State) -> Timing:
    rate = None if state[core.SHUTTER_MODE] else _resulting_rate(state)
    return Timing(rate, float(seconds(state)) + 1 / readout_rate(state))


def _first_line(state: State) -> int:
    return state[FIRST_LINE] if state[PARTIAL] else 0


def _put_height(draft: State, lines: int) -> None:
    draft[LINES] = draft[ROWS] = lines


def _start_at_the_top(before: State, draft: State) -> None:
    """A start line left over from an earlier partial scan must not move the picture unasked."""
    if not before[PARTIAL] and (draft[LINES], draft[ROWS]) != (before[LINES], before[ROWS]):
        draft[FIRST_LINE] = 0


def _put_scan_mode(draft: State, partial: int) -> None:
    draft[PARTIAL], draft[ROWS] = partial, draft[LINES] if partial else ALL_LINES


def _scan_to_suit_height(before: State, draft: State) -> None:
    if draft[ROWS] != before[ROWS]:
        draft[PARTIAL] = int(draft[ROWS] < ALL_LINES)


_IN_EFFECT = (RATE, ROWS)

# fmt: off
_IMAGE = category(
    "Image format",
    core.PIXEL_FORMAT,
    Number("Width", at=Register(COLUMNS, "HorizontalResolution", access="ro", constant=True), unit="px", writable=False,
           doc="Columns of the picture."),
    Number("Height", at=(Register(LINES, "VideoWidth"), Register(ROWS, "VerticalResolution", access="ro")), unit="px",
           counts=(_FEWEST_LINES, ALL_LINES), get=lambda state: state[ROWS], put=_put_height,
           shared_limit=SharedLimit("OffsetY", _first_line, lambda _: ALL_LINES),
           doc="Lines read out. Fewer than 768 is a partial scan."),
    Number("OffsetY", at=Register(FIRST_LINE, "VideoStartLine"), unit="px", counts=(0, ALL_LINES - _FEWEST_LINES),
           get=_first_line, follow=_start_at_the_top,
           shared_limit=SharedLimit("Height", lambda state: state[ROWS], lambda _: ALL_LINES),
           doc="The first line of a partial scan."),
    Choice("ScanMode", at=Register(PARTIAL, moves=_IN_EFFECT), options={"Normal": 0, "Partial": 1}, put=_put_scan_mode,
           follow=_scan_to_suit_height, doc="Unless it is given too, it follows Height."),
    Derived("SensorWidth", type="integer", unit="px", compute=lambda state: state[COLUMNS],
            doc="Columns of the sensor."),
    Derived("SensorHeight", type="integer", unit="px", compute=lambda _: ALL_LINES, doc="Rows of the sensor."),
)

_CAPTURE = category(
    "Exposure",
    Shutter("ExposureTime", unit="µs", doc="How long the sensor gathers light, as the nearest fraction of seconds.",
            at=(Register(NUMERATOR, "ShutterNumerator", moves=(RATE,)),
                Register(DENOMINATOR, "ShutterDenominator", moves=(RATE,)))),
) + category(
    "Levels",
    Number("Gain", at=GAIN, unit="dB", per_count=0.132, counts=(0, 90), doc="Amplification of the signal."),
    Number("BlackLevel", at=SETUP, unit="%", per_count=25 / 256, counts=(0, 255),
           doc="Added to every pixel (setup), as a share of full scale."),
) + category(
    "Frame rate",
    Derived("ResultingFrameRate", type="float", unit="Hz", compute=_resulting_rate,
            doc="The rate that the scan and the exposure allow together. It is calculated."),
    Number("DeviceFrameRate", at=RATE, unit="Hz", writable=False, doc="The scan's rate in the camera's whole numbers."),
)

_DEVICE = category(
    "Device",
    *core.LABELS,
    label("DeviceFirmwareVersion", 0x40, 8, "The firmware's version."),
    label("DeviceFPGAVersion", 0x48, 8, "The FPGA's version."),
    label("DeviceCPLDVersion", 0x50, 8, "The CPLD's version."),
    label("DeviceRegisterMapVersion", 0x60, 8, "The register map's version."),
    Switch("UserSetSaved", at=SAVED, writable=False, doc="Whether the camera's memory holds saved settings."),
)
# fmt: on

_COMMANDS = (
    MapEntry(SAVE, "SaveToMemory", "wo", "1 saves the settings, which the camera then starts with."),
    MapEntry(LOAD, "LoadFromMemory", "rw", "1 loads the saved settings."),
    MapEntry(ERASE, "InitializeMemory", "wo", "1 erases the saved settings."),
    MapEntry(UPDATE, "PartialScanUpdate", "wo", "1 puts the start line and the height into effect."),
)

CSCX30BC3 = replace(
    core.generic_model("CSCX30BC3"),
    generic=False,
    features=_IMAGE + core.TRIGGER + _CAPTURE + _DEVICE,
    rules=(
        SHUTTER_RULE,
        Rule(lambda state: state[FIRST_LINE] + state[LINES] > ALL_LINES, "OffsetY and Height must fit in 768 lines."),
    ),
    timing=_timing,
    capabilities=frozenset({"user_sets"}),
    other_registers={"": core.STATUS_REGISTERS + _COMMANDS},
)
