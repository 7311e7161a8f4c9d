"""From a BC camera's registers to its picture."""

import random

from camlinkd.simulator.bc.registers import TICKS_A_SECOND, BcModel
from camlinkd.simulator.bc.state import BcState
from camlinkd.simulator.bench import Bench
from camlinkd.simulator.registers import Settings
from camlinkd.simulator.video.area import AreaPicture, Axis, Pattern

_HOT_PIXELS = 5
_PATTERNS: dict[int, Pattern] = {
    1: "black",
    2: "white",
    3: "grey_a",
    4: "grey_b",
    5: "horizontal_ramp",
    6: "grey_scale",
    8: "vertical_ramp",
}


def find_hot_pixels(model: BcModel, seed: int) -> frozenset[tuple[int, int]]:
    chance = random.Random(seed)
    return frozenset((chance.randrange(model.width), chance.randrange(model.height)) for _ in range(_HOT_PIXELS))


def _axis(settings: Settings, axis: str, sensor: int, size: int) -> Axis:
    offset, binning, decimation, reverse = (
        settings[f"{name}_{axis}"] for name in ("offset", "binning", "decimation", "reverse")
    )
    return Axis(sensor, offset, size, binning, decimation, bool(reverse))


def picture(
    state: BcState, settings: Settings, seconds: float, hot_pixels: frozenset[tuple[int, int]], bench: Bench
) -> AreaPicture:
    model = state.model
    sensitivity = 4 if settings.get("high_framerate") and settings["bits"] == 8 else 1
    exposure = seconds * TICKS_A_SECOND / model.exposure
    listed = state.defects[: 2 * settings["dpc_number"]] if settings["dpc_enable"] else []
    return AreaPicture(
        x=_axis(settings, "x", model.width, settings["width"]),
        y=_axis(settings, "y", model.height, settings["height"]),
        bits=settings["bits"],
        taps=settings["taps"],
        scene=bench.controls.scene,
        level=bench.light * exposure * sensitivity * 10 ** (settings["gain"] / 200),
        black=settings["black_level"] / 1024,
        gamma=settings["gamma"] / 100,
        lut=state.lut.tobytes() if settings["lut_enable"] else None,
        pattern=_PATTERNS.get(settings["test_pattern"]),
        hot_pixels=hot_pixels.difference(zip(listed[::2], listed[1::2], strict=True)),
    )
