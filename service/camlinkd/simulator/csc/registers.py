"""The CSC models and their registers."""

from collections.abc import Mapping
from dataclasses import dataclass

from camlinkd.simulator.registers import OFF_ON, Register, span

NORMAL, RANDOM_TRIGGER, RESTART_RESET = 0, 1, 2

_CORE = {
    0x69: Register("status", access="ro"),
    0x6A: Register("expanded_status", access="ro"),
    0x76: Register("gain", span(0, 90)),
    0x80: Register("frame_rate", access="ro"),
    0x82: Register("width", access="ro"),
    0x84: Register("height", access="ro"),
    0x87: Register("bits", (8, 10), 8),
    0x91: Register("shutter_mode", (NORMAL, RANDOM_TRIGGER, RESTART_RESET)),
    0x92: Register("pulse_width_mode", OFF_ON),
    0x93: Register("polarity", OFF_ON),
}

_CSCX30BC3 = _CORE | {
    0x6C: Register("saved", access="ro"),
    0x6D: Register("save", (1,), access="wo"),
    0x6E: Register("load", (1,)),
    0x6F: Register("erase", (1,), access="wo"),
    0x70: Register("setup", span(0, 255)),
    0x90: Register("partial_scan", OFF_ON),
    0xA0: Register("denominator", span(1, 20_000), 30),
    0xA4: Register("numerator", span(1, 255), 1),
    0xC0: Register("update_partial_scan", (1,), access="wo"),
    0xC4: Register("start_line", span(0, 576)),
    0xC8: Register("lines", span(192, 768), 768),
}


@dataclass(frozen=True, slots=True)
class CscModel:
    name: str
    width: int
    height: int
    frame_rate: float
    table: Mapping[int, Register]
    shortest_exposing_pulse_us: float = 0
    """In pulse width mode."""


CSC_MODELS = (
    CscModel("CSCX30BC3", 1024, 768, 29.99, _CSCX30BC3, shortest_exposing_pulse_us=1270 / 29.5),
    # Stands for any model of which only the family's common core is known.
    CscModel("CSCV90BC3", 640, 480, 90.0, _CORE),
)
