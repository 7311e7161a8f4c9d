"""How long a BC camera takes over a frame."""

from fractions import Fraction

from camlinkd.simulator.bc.registers import TICKS_A_SECOND, BcModel
from camlinkd.simulator.registers import Settings

_LINE_CLOCK_HZ = 74_985_003
_MHZ = {0x25: Fraction("37.5"), 0x32: Fraction(50), 0x53: Fraction("83.0357")}
RATE_SCALE = 65_536


def _frame_ticks(model: BcModel, settings: Settings) -> int:
    # Decimated lines are skipped in the sensor only if columns are skipped too.
    in_pairs = model.reads_line_pairs and (
        settings["binning_y"] > 1 or (settings["decimation_y"] > 1 and settings["decimation_x"] > 1)
    )
    lines = settings["height"] * settings["binning_y"] * settings["decimation_y"] // (2 if in_pairs else 1)
    if settings["bits"] > 8:
        shortest = 397
    elif settings.get("high_framerate"):
        shortest = 243
    else:
        shortest = 251 if in_pairs else 291
    mhz, taps = _MHZ[settings["clock"]], settings["taps"]
    ticks = (settings["width"] + 14 * taps) * 75 * mhz.denominator // (taps * mhz.numerator)
    if settings["clock"] == 0x25:
        ticks -= 1
    return max(ticks, shortest) * (lines + model.blank_lines)


def readout_seconds(model: BcModel, settings: Settings) -> float:
    return _frame_ticks(model, settings) / _LINE_CLOCK_HZ


def highest_rate(model: BcModel, settings: Settings) -> int:
    """In the frame rate register's counts."""
    return _LINE_CLOCK_HZ * RATE_SCALE // _frame_ticks(model, settings)


def shortest_interval(model: BcModel, settings: Settings) -> int:
    """In the frame interval register's counts."""
    return _frame_ticks(model, settings) * TICKS_A_SECOND // _LINE_CLOCK_HZ


def paced_seconds(model: BcModel, settings: Settings) -> float:
    """The frame period, unless the exposure is longer."""
    manual = settings["frame_rate_manual"] or settings["frame_interval_manual"]
    return max(readout_seconds(model, settings), settings["frame_interval"] / TICKS_A_SECOND if manual else 0)


def start_seconds(settings: Settings) -> float:
    """From a trigger to its exposure: the delay that is set, and T1 of section 5.6.2."""
    by_short_mode = (
        (16.7, 34.3) if settings["bits"] > 8 else (10.6, 26.0) if settings.get("high_framerate") else (12.4, 28.6)
    )
    return settings["trigger_delay"] / TICKS_A_SECOND + by_short_mode[settings["short_exposure"]] / 1e6


def exposure_seconds(model: BcModel, settings: Settings) -> float:
    if not settings["exposure_manual"]:
        return paced_seconds(model, settings)
    if settings["short_exposure"]:
        return settings["exposure"] * 53 / 983_850_009
    return settings["exposure"] / TICKS_A_SECOND
