import asyncio

import numpy as np
import pytest

from camlinkd.imaging.geometry import Geometry
from camlinkd.simulator import ControlsChange, create_camera
from camlinkd.simulator.video.exposure import Trigger

READ_TYPE = bytes.fromhex("02 00 00 01 00 03")
LINES_2K = Geometry(2048, 512, 8, 2, line_scan=True)


def poke(camera, *pairs):
    for command, value in pairs:
        camera.poke(command, value)


def unevenness(frame):
    columns = frame.mean(axis=0)
    return np.ptp(columns) / columns.mean()


def coefficients(camera, viewer, select):
    poke(camera, (0x81, 2), (0x82, select), (0x83, 0))
    upper = viewer.fresh()[0].astype(int)
    camera.poke(0x83, 1)
    return upper << 8 | viewer.fresh()[0]


@pytest.mark.parametrize(
    ("model", "code"),
    [("2KU7", 0xC0), ("4KU7", 0xC4), ("4KU35", 0xC3), ("8KU7", 0xC8), ("8KU35", 0xC7), ("16KU35", 0xCB)],
)
async def test_the_manuals_example(connect, model, code):
    fs = await connect(f"FS-B{model}CLU")
    assert await fs.ask(READ_TYPE) == bytes([2, 1, code, 3])


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        ("02 02 01 01 00 03", 0x12),
        ("02 02 00 01 00 03", 0x10),
        ("02 00 E1 01 00 03", 0x10),
        ("02 02 11 01 03 03", 0x10),
        ("02 02 EE 01 06 03", 0x10),
        ("02 02 12 01 01 03", 0x10),
        ("02 02 B0 01 01 03", 0x10),
        ("02 02 C1 01 00 03", 0x10),
        ("02 02 87 01 20 03", 0x10),
        ("02 02 E1 01 10 03", 0x10),
        ("02 02 E2 01 04 03", 0x10),
        ("02 02 20 02 01 00 03", 0x13),
        ("02 00 00 01 00 04", 0x13),
    ],
)
async def test_refusals(connect, frame, code):
    fs = await connect("FS-B8KU7CLU")
    assert await fs.ask(bytes.fromhex(frame)) == bytes([2, 0, code, 3])


async def test_garbage_other_devices_and_stale_frames_are_passed_over(connect):
    fs = await connect("FS-B2KU7CLU")
    assert fs.is_ignored(b"10,RQ\r" + bytes.fromhex("02 04 00 01 00 03"))
    assert await fs.fs_write(0x31, 0x02) == 1
    fs.pipe.write(bytes.fromhex("02 02 31 FF"))
    async with asyncio.timeout(10):
        while fs.is_ignored(READ_TYPE):  # noqa: ASYNC110
            await asyncio.sleep(0.06)
    assert await fs.next() == bytes.fromhex("02 01 C0 03")


async def test_the_eeprom_page_is_what_the_camera_starts_with(connect):
    fs = await connect("FS-B2KU7CLU", wire_time=True)
    fs.pipe.write(bytes.fromhex("02 03 31 01 09 03") + READ_TYPE)
    assert [(await fs.next())[2] for _ in range(2)] == [0x01, 0x07]
    assert (await fs.fs_read(0x31), await fs.fs_read(0x31, page=1)) == (0, 9)
    fs.camera.power_cycle()
    assert await fs.fs_read(0x31) == 9


def test_settings_are_saved_loaded_and_reset():
    camera = create_camera("FS-B2KU7CLU")
    poke(camera, (0x31, 5), (0xE2, 0x01), (0xE2, 0x08))
    assert camera.peek(0x31) == 0
    camera.poke(0xE2, 0x02)
    assert camera.peek(0x31) == 5


async def test_external_sync_without_pulses_is_silent(connect):
    fs = await connect("FS-B2KU7CLU")
    fs.camera.bench.clock = lambda: 0
    assert await fs.fs_write(0x11, 1) == 1
    assert fs.is_ignored(READ_TYPE)
    fs.camera.pulse(10)
    assert await fs.fs_read(0x11) == 1
    fs.camera.bench.clock = lambda: 2
    assert fs.is_ignored(bytes.fromhex("02 02 11 01 02 03"))
    assert (await fs.fs_write(0xCB, 1), await fs.fs_write(0x11, 2)) == (1, 1)


async def test_a_calibration_keeps_the_camera_busy(connect):
    fs = await connect("FS-B2KU7CLU")
    fs.camera.bench.clock = lambda: 0
    assert (await fs.fs_write(0x81, 6), await fs.fs_read(0xAC), await fs.fs_write(0x81, 7)) == (1, 1, 7)
    fs.camera.bench.clock = lambda: 1
    assert (await fs.fs_read(0xAC), await fs.fs_write(0x81, 7)) == (0, 1)


@pytest.mark.parametrize(
    ("while_busy", "to_read", "to_write"),
    [("refuses", "02001003", "02001003"), ("refuses_writes", "02010103", "02001003"), ("silent", "", "")],
)
def test_the_busy_fault_lasts_its_time_after_a_save(while_busy, to_read, to_write):
    camera = create_camera("FS-B2KU7CLU")
    camera.adjust(ControlsChange(faults={"busy_seconds": 4, "while_busy": while_busy, "busy_code": 0x10}))

    def reply(at, request):
        camera.bench.clock = lambda: at
        ((dialect, frame),) = camera.device.hear(bytes.fromhex(request), None, after_silence=True)
        return dialect.answer(frame, busy=False).hex() if dialect.heeds(frame) else ""

    assert reply(0, "0202e2010103") == "02000103"
    assert (reply(3.9, "0200ac010003"), reply(3.9, "020231010503"), camera.peek(0x31)) == (to_read, to_write, 0)
    assert (reply(4, "0200ac010003"), reply(4, "020231010503")) == ("02010003", "02000103")


@pytest.mark.parametrize(("mode", "target"), [(5, 200), (8, 20)])
@pytest.mark.parametrize(("model", "geometry"), [("2KU7", LINES_2K), ("16KU35", Geometry(16384, 512, 8, 8, True))])
def test_the_manuals_calibration_flattens_the_picture(view, model, geometry, mode, target):
    camera = create_camera(f"FS-B{model}CLU", seed=5)
    camera.adjust(ControlsChange(scene="white"))
    viewer = view(camera, geometry, pace=False)
    assert unevenness(viewer.fresh()) > 0.1
    poke(camera, (0x81, 0), (0x8A, 5))
    assert unevenness(viewer.fresh()) > 0.2
    assert 0.6 < viewer.fresh().mean() / 255 < 0.7
    camera.adjust(ControlsChange(lens_cap=True))
    poke(camera, (0x81, 6), (0x81, 7))
    assert np.allclose(viewer.fresh().mean(axis=0), 5, atol=0.4)
    camera.adjust(ControlsChange(lens_cap=False))
    poke(camera, (0x88, target), (0x81, mode), (0x81, 1))
    assert camera.peek(0xB7) == 0
    assert unevenness(viewer.fresh()) < 0.005
    assert viewer.fresh().mean() == pytest.approx(200, abs=0.5 if mode == 5 else 10)


@pytest.mark.parametrize(
    ("lens_cap", "pokes", "status"),
    [
        (True, [(0x8A, 50), (0x81, 6)], 0x01),
        (False, [(0x81, 6)], 0x02),
        (True, [(0x81, 5)], 0x04),
        (False, [(0x88, 100), (0x81, 5)], 0x08),
    ],
)
def test_the_status_says_what_spoilt_a_calibration(lens_cap, pokes, status):
    camera = create_camera("FS-B2KU7CLU")
    camera.adjust(ControlsChange(scene="white", lens_cap=lens_cap))
    poke(camera, *pokes)
    assert camera.peek(0xB7) == status


def test_manual_coefficients_come_back_as_pictures(view):
    camera = create_camera("FS-B2KU7CLU")
    viewer = view(camera, LINES_2K, pace=False)
    poke(camera, (0x81, 4), (0x82, 2), (0x84, 0x34), (0x85, 0x12), (0xE1, 0x10))
    poke(camera, (0x81, 3), (0x86, 2), (0x85, 0xAB), (0xE1, 0x10), (0xE0, 0x10))
    assert list(coefficients(camera, viewer, 2)[:4]) == [0x1234, 0x1234, 0xAB34, 0x1234]
    camera.poke(0x12, 1)
    assert (view(camera, Geometry(2048, 4, 10, 2, True)).next() == 0x34 << 2).all()
    camera.poke(0x12, 0)
    assert not coefficients(camera, view(camera, LINES_2K, pace=False), 1).any()


def test_the_areas_are_separate_and_mode_11_swaps_only_the_default_one(view):
    camera = create_camera("FS-B2KU7CLU")
    viewer = view(camera, LINES_2K, pace=False)

    def gains_after(*pairs):
        poke(camera, *pairs)
        return set(coefficients(camera, viewer, 1))

    def save(value):
        poke(camera, (0x81, 4), (0x82, 1), (0x84, value), (0xE1, 0x10), (0xE1, 0x40))

    factory = gains_after()
    save(1)
    assert gains_after((0xEE, 11)) not in ({1}, factory)
    save(2)
    camera.poke(0x8C, 1)
    for bank in range(8):
        camera.poke(0x8D, bank)
        save(10 + bank)
    assert gains_after((0xEE, 0), (0x8D, 3)) == {17}
    assert gains_after((0xE1, 0x80)) == {13}
    camera.power_cycle()
    assert gains_after() == {1}
    assert gains_after((0xEE, 11)) == {2}
    assert gains_after((0xEE, 0), (0xE1, 0x08)) == factory
    assert gains_after((0x8C, 1), (0x8D, 7), (0xE2, 0x02)) == {17}


@pytest.mark.parametrize(("model", "line", "clock", "lost"), [("2KU7", 13.2, 0.0117, 2), ("16KU35", 25.4, 0.0235, 3)])
def test_line_exposure_in_external_sync_is_t5(model, line, clock, lost):
    camera = create_camera(f"FS-B{model}CLU")
    internal = camera.device.free_running(1).picture.level
    camera.poke(0x11, 1)
    external = camera.device.triggered(Trigger(10, 50)).picture.level
    assert external / internal == pytest.approx((50 - 12 * clock - lost) / (line - 2 - 12 * clock))


def test_an_exposing_pulse_lasts_from_3_microseconds_to_2_less_than_the_line():
    camera = create_camera("FS-B2KU7CLU")
    poke(camera, (0x10, 2), (0x11, 1))
    assert [bool(camera.device.triggered(Trigger(width, 100))) for width in (2.9, 3)] == [False, True]
    assert camera.device.triggered(Trigger(98, 100)).duration == pytest.approx(100e-6)
