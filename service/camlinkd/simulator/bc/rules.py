"""How one BC register limits and moves the others."""

from camlinkd.simulator.bc.registers import EXPOSURE_COUNTS, SOFTWARE, TICKS_A_SECOND, BcModel
from camlinkd.simulator.bc.timing import RATE_SCALE, highest_rate, shortest_interval
from camlinkd.simulator.registers import Reason, Register, Settings, require, span

_LONGEST_PERIOD = 16
_SMALLEST_WINDOW = 64
_SIZE = ("width", "height", "binning_x", "binning_y", "decimation_x", "decimation_y")


def allowed(model: BcModel, settings: Settings, register: Register) -> range | tuple[int, ...]:
    match register.name:
        case "exposure":
            return EXPOSURE_COUNTS[settings["short_exposure"]]
        case "frame_rate":
            return span(RATE_SCALE // _LONGEST_PERIOD, highest_rate(model, settings))
        case "frame_interval":
            return span(shortest_interval(model, settings), _LONGEST_PERIOD * TICKS_A_SECOND)
        case _:
            return register.allowed


def factor(settings: Settings, axis: str) -> int:
    return settings[f"binning_{axis}"] * settings[f"decimation_{axis}"]


def can_sequence(settings: Settings) -> bool:
    return bool(settings["trigger_mode"] and not settings["short_exposure"])


def window_fits(model: BcModel, s: Settings) -> bool:
    across, down = model.width // factor(s, "x"), model.height // factor(s, "y")
    return s["offset_x"] + s["width"] <= across and s["offset_y"] + s["height"] <= down


def changed(model: BcModel, before: Settings, values: Settings) -> Settings:
    """The settings after a write of values that are each in range, with all that the camera moves by itself."""
    after = before | values
    _rescale(before, after, "x", "width", model.width, 4)
    _rescale(before, after, "y", "height", model.height, 2)
    require(not _conflicts(model, after), Reason.CONFLICT)
    require(not before["sequence_enable"] or all(before[name] == after[name] for name in _SIZE), Reason.CONFLICT)
    counts = EXPOSURE_COUNTS[after["short_exposure"]]
    after["exposure"] = min(max(after["exposure"], counts[0]), counts[-1])
    _settle_rate(model, after, values)
    return after


def _conflicts(model: BcModel, s: Settings) -> bool:
    return any(
        (
            s["taps"] == 3 and s["bits"] > 8,
            s["binning_x"] * s["binning_y"] > 1 and s["decimation_x"] * s["decimation_y"] > 1,
            not window_fits(model, s),
            s["level_mode"] and s["short_exposure"],
            s["level_mode"] and s["trigger_source"] == SOFTWARE,
            s["sequence_enable"] and not can_sequence(s),
        )
    )


def _rescale(before: Settings, after: Settings, axis: str, size: str, sensor: int, step: int) -> None:
    """Keep the window on the same part of the sensor, as far as the steps and the smallest size allow."""
    old, new, offset = factor(before, axis), factor(after, axis), f"offset_{axis}"
    if old != new:
        full = sensor // new // step * step
        after[size] = min(max(before[size] * old // new // step * step, _SMALLEST_WINDOW), full)
        after[offset] = min(before[offset] * old // new // step * step, full - after[size])


def _settle_rate(model: BcModel, settings: Settings, written: Settings) -> None:
    """Rate and interval are two views of one quantity, which the format limits."""
    highest, shortest = highest_rate(model, settings), shortest_interval(model, settings)
    if "frame_interval" in written:
        settings["frame_rate"] = min(TICKS_A_SECOND * RATE_SCALE // settings["frame_interval"], highest)
    elif settings["frame_rate"] > highest or written.get("frame_rate") == highest:
        settings["frame_rate"], settings["frame_interval"] = highest, shortest
    elif "frame_rate" in written:
        settings["frame_interval"] = TICKS_A_SECOND * RATE_SCALE // settings["frame_rate"]
    settings["frame_interval"] = max(settings["frame_interval"], shortest)
