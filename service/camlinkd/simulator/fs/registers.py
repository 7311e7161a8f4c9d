"""The FS models, their output modes and their commands (sections 4.1, 5 and 7.2.1 of the manual)."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from camlinkd.simulator.registers import OFF_ON, Register, Settings, span

LINE_EXPOSURE, FIX_EXPOSURE, PULSE_EXPOSURE = 0, 1, 2
EXTERNAL, INTERNAL = 1, 2
GAIN, OFFSET = 1, 2
NINE_BIT_MODE = 11
FIRST_AOI_MODE = 23


class FfcMode(IntEnum):
    OFF = 0
    ON = 1
    SHOW = 2
    ONE_PIXEL = 3
    ALL_PIXELS = 4
    AUTO_GAIN = 5
    AUTO_OFFSET = 6
    OFFSET_ONLY = 7
    AUTO_TARGET = 8


class Mode(NamedTuple):
    taps: int
    shortest_line_us: float


def _modes(rows: Mapping[int, tuple[int, float]]) -> dict[int, Mode]:
    return {number: Mode(*row) for number, row in sorted(rows.items())}


_AOI = {26: (2, 13.2), 27: (2, 13.2), 28: (2, 21.1)}
_2K = _modes({0: (2, 13.2), 1: (2, 21.1), 8: (2, 13.2), 11: (2, 12.5)} | _AOI)
_4K = _modes({0: (4, 13.2), 1: (4, 21.1), 2: (2, 24.5), 3: (2, 41.6), 8: (4, 13.2), 9: (2, 26.0), 11: (4, 12.5)} | _AOI)
_8K = _modes(
    {0: (8, 13.2), 1: (8, 21.1), 2: (4, 24.5), 3: (4, 41.6), 4: (2, 48.6), 5: (2, 82.6)}
    | {8: (8, 13.2), 9: (4, 26.0), 10: (2, 51.6), 11: (8, 12.5), 23: (8, 13.2), 24: (8, 13.2), 25: (8, 21.1)}
    | _AOI
)
_16K = _modes(
    {0: (8, 25.4), 1: (8, 41.6), 2: (4, 48.6), 3: (4, 82.6), 4: (2, 96.8), 5: (2, 164.5)}
    | {8: (8, 26.0), 9: (4, 51.6), 10: (2, 102.8), 11: (8, 25.0), 26: (2, 25.4), 27: (2, 26.0), 28: (2, 41.6)}
)


@dataclass(frozen=True, slots=True)
class FsModel:
    name: str
    type_code: int
    pixels: int
    modes: Mapping[int, Mode]
    clock_us: float = 0.0117
    step_us: float = 0.2
    external_dead_us: float = 0
    """What line exposure in external sync loses beyond `dead_us` (T5)."""

    @property
    def dead_us(self) -> float:
        """The part of a line period in which the sensor is not exposed."""
        return 2 + 12 * self.clock_us


FS_MODELS = (
    FsModel("FS-B2KU7CLU", 0xC0, 2048, _2K),
    FsModel("FS-B4KU7CLU", 0xC4, 4096, _4K),
    FsModel("FS-B4KU35CLU", 0xC3, 4096, _4K),
    FsModel("FS-B8KU7CLU", 0xC8, 8192, _8K),
    FsModel("FS-B8KU35CLU", 0xC7, 8192, _8K),
    FsModel("FS-B16KU35CLU", 0xCB, 16_384, _16K, clock_us=0.0235, step_us=0.4, external_dead_us=1),
)

_BYTE = span(0, 255)

ACTIONS = {
    0xE0: {4: "ffc_clear_gain"},
    0xE1: {1: "ffc_clear_offset", 3: "ffc_load_factory", 4: "ffc_set", 6: "ffc_save", 7: "ffc_load"},
    0xE2: {0: "save", 1: "load", 3: "load_factory"},
}
"""The write-only commands, by bit."""


def word(settings: Settings, name: str) -> int:
    return settings[f"{name}_low"] | settings[f"{name}_high"] << 8


def _pair(address: int, name: str, default: int = 0) -> dict[int, Register]:
    high, low = divmod(default, 256)
    return {address: Register(f"{name}_low", _BYTE, low), address + 1: Register(f"{name}_high", _BYTE, high)}


def command_table(model: FsModel) -> dict[int, Register]:
    return {
        0x00: Register("camera_type", default=model.type_code, access="ro"),
        0x10: Register("exposure_mode", (LINE_EXPOSURE, FIX_EXPOSURE, PULSE_EXPOSURE)),
        0x11: Register("sync", (EXTERNAL, INTERNAL), INTERNAL),
        0x12: Register("ten_bits", OFF_ON),
        **_pair(0x20, "exposure"),
        0x31: Register("digital_gain", _BYTE),
        0x34: Register("analog_gain", OFF_ON),
        0x78: Register("test_pattern", span(0, 4)),
        0x81: Register("ffc_mode", span(0, 8), 1),
        0x82: Register("ffc_select", (0, GAIN, OFFSET), GAIN),
        0x83: Register("ffc_lower_byte", OFF_ON),
        **_pair(0x84, "ffc_data"),
        **_pair(0x86, "ffc_address"),
        0x88: Register("gain_target", _BYTE, 200),
        0x8A: Register("offset_target", _BYTE, 3),
        0x8C: Register("use_banks", OFF_ON),
        0x8D: Register("bank", span(0, 7)),
        0x96: Register("chattering", _BYTE),
        0xA7: Register("user_id", _BYTE),
        0xAC: Register("busy", access="ro"),
        **_pair(0xB0, "aoi_start"),
        0xB7: Register("status", access="ro"),
        **_pair(0xC0, "aoi_width", model.pixels),
        0xCB: Register("communication_only", OFF_ON),
        **{address: Register("action", _BYTE, access="wo") for address in ACTIONS},
        0xEE: Register("output_mode", tuple(model.modes)),
    }
