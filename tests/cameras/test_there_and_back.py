"""A setting that had to give way to a change comes back with the change back, unless the user has set it meanwhile."""

import random

import pytest

from camlinkd.errors import CameraRefused
from camlinkd.runtime import commands
from camlinkd.simulator import create_camera
from tests.links.adapters import camera_on_pty
from tests.support.rig import serve
from tests.support.virtual_time import adjust, in_virtual_time, live_camera

WINDOW = {"Width": 1000, "Height": 750, "OffsetX": 100, "OffsetY": 102}


def connect(model, protocol=None):
    return live_camera(model, protocol, simulator=create_camera(model, wire_time=False))


def factors(kind, across, down):
    others = {f"{each}{axis}": 1 for each in ("Binning", "Decimation") for axis in ("Horizontal", "Vertical")}
    return others | {f"{kind}Horizontal": across, f"{kind}Vertical": down}


async def window_of(camera, names=WINDOW):
    values = (await camera.read(fresh=True)).values
    return {name: values[name] for name in names}


@pytest.mark.parametrize(("model", "protocol"), [("BC160M", "gencp"), ("BC160M", "legacy"), ("BC040M", "gencp")])
@in_virtual_time
async def test_any_window_comes_back_from_any_way_through_the_factors(model, protocol):
    rng = random.Random(1)
    width, height, known = (1440, 1080, (1, 2, 4)) if model == "BC160M" else (720, 540, (1, 2))
    async with connect(model, protocol) as (camera, _):
        for _ in range(12):
            home = factors("Binning", across := rng.choice((1, *known)), down := rng.choice((1, *known)))
            columns, rows = width // across, height // down
            window = {"Width": rng.choice([64, rng.randrange(64, columns + 1, 4)])}
            window["Height"] = rng.choice([66, rng.randrange(64, rows + 1, 2)])
            window["OffsetX"] = rng.randrange(0, columns - window["Width"] + 1, 4)
            window["OffsetY"] = rng.choice([rows - window["Height"], rng.randrange(0, rows - window["Height"] + 1, 2)])
            await camera.change(home | window)
            for _ in range(3):
                await camera.change(factors(rng.choice(["Binning", "Decimation"]), *rng.choices(known, k=2)))
                await camera.change({"Gain": rng.randrange(6)})
            assert {name: camera.preview(home).after.values[name] for name in window} == window
            await camera.change(home)
            assert await window_of(camera) == window


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        ([], WINDOW),
        ([{"Width": 500, "OffsetY": 50}], WINDOW),
        ([{"Width": 400}], WINDOW | {"Width": 800, "OffsetX": 96}),
        ([{"OffsetY": 166}], WINDOW | {"Height": 748, "OffsetY": 332}),
        ([{"OffsetX": 52}, {"OffsetX": 48}], WINDOW | {"OffsetX": 96}),
        ([{"BinningHorizontal": 1, "OffsetX": 96}, {"BinningHorizontal": 2}], WINDOW | {"OffsetX": 96}),
        ([{"BinningVertical": 4, "Height": 100}], WINDOW | {"Height": 400, "OffsetY": 96}),
    ],
)
@in_virtual_time
async def test_what_the_user_changes_in_between_is_respected(between, expected):
    async with connect("BC160M") as (camera, _):
        for change in (WINDOW, factors("Binning", 2, 2), *between, factors("Binning", 1, 1)):
            await camera.change(change)
        assert await window_of(camera) == expected


@in_virtual_time
async def test_a_window_that_another_program_sets_is_respected():
    async with connect("BC160M") as (camera, _):
        await camera.change(WINDOW)
        await camera.change({"BinningVertical": 2})
        await commands.write_register(camera, 0x2020A0, 300)
        await camera.change({"BinningVertical": 1})
        assert await window_of(camera) == WINDOW | {"Height": 600, "OffsetY": 100}


@in_virtual_time
async def test_a_change_that_is_previewed_refused_or_taken_back_does_not_spoil_the_way_back():
    async with connect("BC160M") as (camera, simulator):
        await camera.change(WINDOW)
        await camera.change(factors("Binning", 2, 2))
        camera.preview({"Height": 100})
        adjust(simulator, faults={"refuse_write": 3})
        with pytest.raises(CameraRefused):
            await camera.change({"Height": 100, "Width": 100})
        await camera.undo(await camera.change({"Height": 100, "Width": 100}))
        await camera.change(factors("Binning", 1, 1))
        assert await window_of(camera) == WINDOW


@pytest.mark.parametrize(
    ("model", "settings", "between", "back", "changed"),
    [
        ("FS-B8KU7CLU", {"OutputMode": 26, "Width": 1002, "OffsetX": 3}, [{"OutputMode": 23}], "OutputMode", {}),
        ("FS-B8KU7CLU", {"OutputMode": 26, "Width": 2}, [{"OutputMode": n} for n in (23, 0, 24)], "OutputMode", {}),
        (
            "FS-B8KU7CLU",
            {"OutputMode": 26, "Width": 1002},
            [{"OutputMode": 23}, {"Width": 800}, {"Width": 1000}],
            "OutputMode",
            {"Width": 1000},
        ),
        ("CSCX30BC3", {"ScanMode": "Partial", "Height": 401, "OffsetY": 99}, [{"ScanMode": "Normal"}], "ScanMode", {}),
        ("BC160M", {"Height": 100, "AcquisitionFrameRate": 200}, [{"Height": 1080}, {"Height": 800}], "Height", {}),
        (
            "BC160M",
            {"Height": 100, "AcquisitionFrameRate": 200},
            [{"Height": 1080}, {"AcquisitionFrameRate": 20}],
            "Height",
            {"AcquisitionFrameRate": 20},
        ),
    ],
)
@in_virtual_time
async def test_other_settings_that_give_way_come_back(model, settings, between, back, changed):
    async with connect(model) as (camera, _):
        for change in (settings, *between, {back: settings[back]}):
            await camera.change(change)
        assert await window_of(camera, settings) == settings | changed


async def test_the_way_back_outlasts_a_restart(tmp_path):
    async with camera_on_pty("BC160M") as served:
        cameras = {"cam": {"link": served.link, "model": "BC160M"}}
        async with serve(cameras, tmp_path) as rig:
            await rig.change(**WINDOW)
            await rig.change(**factors("Binning", 2, 2))
        async with serve(cameras, tmp_path) as rig:
            assert WINDOW.items() <= (await rig.change(**factors("Binning", 1, 1)))["values"].items()
