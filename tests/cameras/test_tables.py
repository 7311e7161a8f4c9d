"""The manuals' tables of rates and periods, cell by cell. A cell that the formula misses is listed, not excused."""

import itertools
import math

import pytest

from camlinkd.cameras.model.planning import plan_change
from camlinkd.runtime import commands
from camlinkd.simulator import create_camera
from tests.cameras.manuals import BC, BC_CLOCKS, BC_TAPS, FS, FS_MODES, fs_timing
from tests.support.virtual_time import in_virtual_time, live_camera

# Each row is 1, 2 and 3 taps, and within each 37.5, 50 and 83 MHz. The keys are the horizontal and vertical factor.
_SMALL = (86, 115, 191, 170, 226, 377, 250, 333, 436)
_SMALL_BINNED = (170, 226, 502, 328, 436, 502, 436, 436, 502)
_SMALL_DECIMATED = (170, 226, 377, 328, 436, 436, 436, 436, 436)
_FULL = (22, 30, 50, 45, 60, 99, 66, 89, 148)
_1X2 = (43, 57, 96, 86, 114, 190, 127, 170, 283)
_2X1 = (45, 60, 99, 88, 117, 196, 130, 173, 227)
_2X2 = (86, 114, 190, 168, 225, 374, 248, 331, 502)
_4X1 = (88, 117, 196, 170, 227, 227, 227, 227, 227)
_4X2 = (168, 225, 374, 326, 433, 502, 472, 502, 502)
_LARGE = {(1, 1): _FULL, (2, 1): _2X1, (2, 2): _2X2, (2, 4): _2X2, (4, 1): _4X1, (4, 2): _4X2, (4, 4): _4X2}
SECTIONS_5_10_AND_5_11 = {
    ("BC040M", "Binning"): {(1, 1): _SMALL, (1, 2): _SMALL, (2, 1): _SMALL_BINNED, (2, 2): _SMALL_BINNED},
    ("BC040M", "Decimation"): {(1, 1): _SMALL, (1, 2): _SMALL, (2, 1): _SMALL_DECIMATED, (2, 2): _SMALL_DECIMATED},
    ("BC160M", "Binning"): _LARGE | {(1, 2): _1X2, (1, 4): _1X2},
    # The last cell of (4, 1) is illegible, and taken from the binning table.
    ("BC160M", "Decimation"): _LARGE | {(1, 2): _FULL, (1, 4): _FULL},
}
# By factors, taps and MHz: the printed figure, and the computed one.
MISSED = {
    ("BC040M", "Binning"): {
        (2, down, taps, 83): (502, computed) for down in (1, 2) for taps, computed in ((1, 377), (2, 436), (3, 436))
    },
}

# Section 6.2 repeats the Mono8 rows.
SECTION_7_2 = {
    ("BC040M", "Mono8"): (86.63, 115.43, 191.98, 170.13, 226.54, 377.13, 250.67, 333.57, 436.74),
    ("BC040M", "Mono10"): (86.63, 115.43, 191.98, 170.13, 226.54, 320.13),
    ("BC040M", "Mono12"): (86.63, 115.43, 191.98, 170.13, 226.54, 320.13),
    ("BC160M", "Mono8"): (22.74, 30.31, 50.36, 45.07, 60.05, 99.88, 66.99, 89.23, 148.26),
    ("BC160M", "Mono10"): (22.74, 30.31, 50.36, 45.07, 60.05, 99.88),
    ("BC160M", "Mono12"): (22.74, 30.31, 50.36, 45.07, 60.05, 99.88),
}
TRANSPORTS = list(itertools.product(BC_TAPS, BC_CLOCKS))


def connect(model):
    return live_camera(model, simulator=create_camera(model, wire_time=False))


def bc_rate(camera, taps, clock, **others):
    request = {"DeviceTapGeometry": taps, "DeviceClockFrequency": clock, "ExposureTime": 100, **others}
    return camera.model.values(plan_change(camera.model, camera.settings.state, request).target)["ResultingFrameRate"]


@pytest.mark.parametrize(("model", "kind"), SECTIONS_5_10_AND_5_11)
@in_virtual_time
async def test_bc_rates_with_binning_and_decimation(model, kind):
    missed = {}
    async with connect(model) as (camera, _):
        for (across, down), row in SECTIONS_5_10_AND_5_11[model, kind].items():
            for (taps, clock), printed in zip(TRANSPORTS, row, strict=True):
                computed = int(bc_rate(camera, taps, clock, **{f"{kind}Horizontal": across, f"{kind}Vertical": down}))
                if computed != printed:
                    missed[across, down, BC_TAPS[taps], int(clock / 1e6)] = (printed, computed)
    assert missed == MISSED.get((model, kind), {})


@pytest.mark.parametrize(("model", "pixels"), SECTION_7_2)
@in_virtual_time
async def test_bc_rates_of_the_whole_sensor(model, pixels):
    printed = SECTION_7_2[model, pixels]
    async with connect(model) as (camera, _):
        rates = [bc_rate(camera, *transport, PixelFormat=pixels) for transport in TRANSPORTS[: len(printed)]]
    assert tuple(math.floor(rate * 100) / 100 for rate in rates) == printed


@pytest.mark.parametrize(
    ("model", "taps", "others", "printed"),
    [
        ("BC040M", 3, {}, 436),
        ("BC040M", 3, {"HighFramerateMode": True}, 523),
        ("BC040M", 2, {"PixelFormat": "Mono10"}, 320),
        ("BC040M", 2, {"PixelFormat": "Mono12", "HighFramerateMode": True}, 320),
        ("BC160M", 3, {}, 148),
        ("BC160M", 2, {"PixelFormat": "Mono12"}, 99),
    ],
)
@in_virtual_time
async def test_bc_highest_rates_of_section_6_6(model, taps, others, printed):
    async with connect(model) as (camera, _):
        assert int(bc_rate(camera, f"Geometry_1X{taps}_1Y", 83e6, **others)) == printed


@pytest.mark.parametrize(("model", "exposure", "rate"), [("BC040M", 8000, 115.43), ("BC160M", 32000, 30.31)])
@in_virtual_time
async def test_bc_factory_settings_and_what_slows_them(model, exposure, rate):
    async with connect(model) as (camera, _):
        values = camera.settings.values
        assert (values["Width"], values["Height"], values["ExposureTime"]) == (*BC[model][:2], exposure)
        assert values["ResultingFrameRate"] == pytest.approx(rate, abs=0.01)
        change = await camera.change({"AcquisitionFrameRateEnable": True, "AcquisitionFrameRate": 20})
        assert change.values["ResultingFrameRate"] == 20
        assert (await camera.change({"ExposureTime": 100_000})).values["ResultingFrameRate"] == 10


@pytest.mark.parametrize(("lines", "printed", "whole"), [(768, 29.99, 30), (384, 52.75, 52), (192, 85.14, 85)])
@in_virtual_time
async def test_cscx_partial_scan_rates(lines, printed, whole):
    async with connect("CSCX30BC3") as (camera, _):
        values = (await camera.change({"Height": lines, "ExposureTime": 1000})).after.values
    assert (round(values["ResultingFrameRate"], 2), values["DeviceFrameRate"]) == (printed, whole)


@pytest.mark.parametrize("model", FS)
@in_virtual_time
async def test_fs_output_modes(model):
    missed = {}
    async with connect(model) as (camera, _):
        for mode, (taps, megahertz, kilohertz, printed) in FS_MODES[FS[model]].items():
            settings = (await camera.change({"OutputMode": mode})).after
            values = settings.values
            assert values["DeviceTapGeometry"] == f"Geometry_1X{taps}"
            assert values["DeviceClockFrequency"] == megahertz * 1e6
            assert (settings.geometry.taps, settings.geometry.width) == (taps, FS[model])
            assert settings.describe("Width").available == (mode >= 23)
            assert settings.describe("PixelFormat").choices == ["Mono8", "Mono10"][: 1 if taps == 8 else 2]
            assert values["AcquisitionLineRate"] // 1000 == kilohertz, mode
            if (line := round(1e6 / values["AcquisitionLineRate"], 3)) != printed:
                missed[mode] = (printed, line)
    assert missed == ({9: (25, 26)} if FS[model] in (4096, 8192) else {})


@pytest.mark.parametrize("model", FS)
@in_virtual_time
async def test_fs_exposure_formulas(model):
    async with connect(model) as (camera, _):
        await commands.write_register(camera, 0x20, 0x34)
        await commands.write_register(camera, 0x21, 0x12)
        for mode in FS_MODES[FS[model]]:
            line, dead, step = fs_timing(FS[model], mode)
            internal = camera.preview({"OutputMode": mode}).after.values
            assert internal["ExposureTime"] == pytest.approx(0x1234 * step + line - dead, rel=1e-9)
            assert internal["AcquisitionLineRate"] == pytest.approx(1e6 / (0x1234 * step + line), rel=1e-9)
            for how, exposure in (("Timed", 0x1234 * step + 2), ("TriggerWidth", None), ("TriggerControlled", None)):
                values = camera.preview({"OutputMode": mode, "TriggerMode": "On", "ExposureMode": how}).after.values
                assert (values["ExposureTime"], values["AcquisitionLineRate"]) == (pytest.approx(exposure), None)
