"""The BC models and their IIDC2 registers (section 9.1 of the manual)."""

from dataclasses import dataclass
from functools import cache

from camlinkd.simulator.registers import OFF_ON, Register, span

ABORT, STOP, START = 0, 1, 8
DONE, LOAD, SAVE, ERASE = 0, 8, 9, 0x7F
CC1, SOFTWARE = 0, 0x40
TICKS_A_SECOND = 37_500_000
EXPOSURE_COUNTS = {0: span(0x22B, 0x23C3_4600), 1: span(0x14, 0xF7)}
"""By ShortExposureMode."""

LUT = range(0x30_0000, 0x30_4000, 4)
DEFECTS = range(0x40_0000, 0x40_0800, 4)
SEQUENCE = range(0x50_0040, 0x50_0080, 4)


@dataclass(frozen=True, slots=True)
class BcModel:
    name: str
    info: str
    width: int
    height: int
    blank_lines: int
    factors: tuple[int, ...]
    """Of binning and of decimation."""
    frame_rate: int
    frame_interval: int
    exposure: int
    has_high_framerate: bool
    reads_line_pairs: bool
    """Whether vertical binning makes the readout shorter."""


BC_MODELS = (
    BcModel("BC040M", "0.4M 1/2.9 B/W", 720, 540, 50, (1, 2), 0x73_6F31, 0x4_F4FB, 0x4_93E0, True, False),
    BcModel("BC160M", "1.6M 1/2.9 B/W", 1440, 1080, 54, (1, 2, 4), 0x1E_517F, 0x12_DF8A, 0x12_4F80, False, True),
)

WITH_LIMITS = frozenset(
    {"frame_rate", "frame_interval", "exposure", "black_level", "gain", "gamma", "trigger_delay"}
    | {"binning_x", "binning_y", "decimation_x", "decimation_y", "dpc_number", "sequence_length"}
)
"""The integers whose minimum and maximum stand in the two words before them."""

SHARED = ("dpc_enable", "dpc_number", "sequence_enable", "sequence_length")
"""Saved once for all user sets."""

NOT_IN_A_SET = frozenset({"acquisition", "user_set", "user_set_command", "user_set_default", *SHARED})


@cache
def iidc2_table(model: BcModel) -> dict[int, Register]:
    """A register with no values here has limits that depend on others: see `rules.allowed`."""
    table = {
        # The manual prints the first address; sibling models have the second.
        0x20_005C: Register("apply_image_format", access="ro"),
        0x20_205C: Register("apply_image_format", access="ro"),
        0x20_105C: Register("taps", (1, 2, 3), 1, stopped_only=True),
        0x20_107C: Register("clock", (0x25, 0x32, 0x53), 0x32, stopped_only=True),
        0x20_2094: Register("offset_x", span(0, model.width - 64, 4), stopped_only=True),
        0x20_2098: Register("width", span(64, model.width, 4), model.width, stopped_only=True),
        0x20_209C: Register("offset_y", span(0, model.height - 64, 2), stopped_only=True),
        0x20_20A0: Register("height", span(64, model.height, 2), model.height, stopped_only=True),
        0x20_20DC: Register("pixel_coding", access="ro"),
        0x20_20FC: Register("bits", (8, 10, 12), 8, stopped_only=True),
        0x20_213C: Register("binning_x", model.factors, 1, stopped_only=True),
        0x20_215C: Register("binning_y", model.factors, 1, stopped_only=True),
        0x20_217C: Register("decimation_x", model.factors, 1, stopped_only=True),
        0x20_219C: Register("decimation_y", model.factors, 1, stopped_only=True),
        0x20_21B0: Register("reverse_x", OFF_ON, stopped_only=True),
        0x20_21D0: Register("reverse_y", OFF_ON, stopped_only=True),
        0x20_303C: Register("acquisition", (ABORT, STOP, START), START),
        0x20_30A8: Register("frame_rate_manual", OFF_ON),
        0x20_30BC: Register("frame_rate", default=model.frame_rate),
        0x20_30C8: Register("frame_interval_manual", OFF_ON),
        0x20_30DC: Register("frame_interval", default=model.frame_interval),
        0x20_4028: Register("exposure_manual", OFF_ON, 1),
        0x20_403C: Register("exposure", default=model.exposure),
        0x20_405C: Register("black_level", span(-256, 256)),
        0x20_407C: Register("gain", span(0, 240)),
        0x20_409C: Register("gamma", span(45, 100), 100),
        0x20_439C: Register("short_exposure", OFF_ON),
        0x20_603C: Register("lut_enable", OFF_ON),
        0x20_703C: Register("trigger_mode", OFF_ON, stopped_only=True),
        0x20_705C: Register("level_mode", OFF_ON, stopped_only=True),
        0x20_707C: Register("trigger_source", (CC1, SOFTWARE), stopped_only=True),
        0x20_70BC: Register("trigger_delay", span(0, 0x478_68C0), stopped_only=True),
        0x20_70DC: Register("software_trigger", (8,), access="wo"),
        0x20_807C: Register("user_set", span(0, 15)),
        0x20_809C: Register("user_set_command", (DONE, LOAD, SAVE, ERASE)),
        0x20_9050: Register("line_inverter", OFF_ON),
        0x20_9070: Register("line_status", access="ro"),
        0x21_F13C: Register("test_pattern", (0, 1, 2, 3, 4, 5, 6, 8)),
        0x21_F29C: Register("dpc_enable", OFF_ON),
        0x21_F2BC: Register("dpc_number", span(0, 256)),
        0x21_F2FC: Register("user_set_default", span(0, 15)),
        0x21_F31C: Register("sequence_enable", OFF_ON),
        0x21_F33C: Register("sequence_length", span(1, 16), 1),
    }
    if model.has_high_framerate:
        table[0x21_F59C] = Register("high_framerate", OFF_ON, stopped_only=True)
    return table
