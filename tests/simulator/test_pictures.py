import numpy as np
import pytest

from camlinkd.imaging.geometry import Geometry
from camlinkd.simulator import ControlsChange, create_camera

BC, FS = Geometry(720, 540, 8), Geometry(2048, 512, 8, 2, line_scan=True)
PATTERN = 0x21F13C


@pytest.fixture
def shoot(view):
    def shoot(pokes, geometry=BC, model="BC040M", layout="pixels", **controls):
        camera = create_camera(model)
        camera.adjust(ControlsChange(**controls))
        for address, value in pokes.items():
            camera.poke(address, value)
        viewer = view(camera, geometry, pace=False, layout=layout)
        return viewer.next() if layout == "pixels" else viewer.grab(10).data.reshape(geometry.height, -1)

    return shoot


@pytest.mark.parametrize(
    ("model", "geometry"),
    [("BC040M", BC), ("CSCX30BC3", Geometry(1024, 768, 8)), ("CSCV90BC3", Geometry(640, 480, 8)), ("FS-B2KU7CLU", FS)],
)
def test_the_scene_moves_with_a_steady_mean_and_room_to_double(view, model, geometry):
    camera = create_camera(model)
    viewer = view(camera, geometry, pace=False)
    frames = [viewer.next() for _ in range(30)]
    means = np.array([frame.mean() for frame in frames])
    assert 0.35 < means.mean() / 255 < 0.45
    assert np.ptp(means) / means.mean() < 0.02
    assert (frames[0] != frames[1]).any()
    assert not frames[0].flags.writeable
    camera.adjust(ControlsChange(light=2))
    assert viewer.next().mean() / means.mean() > 1.85


@pytest.mark.parametrize(
    ("pokes", "share"),
    [
        ({}, 0.65),
        ({0x20403C: 150_000}, 0.325),
        ({0x20403C: 150_000, 0x20407C: 60}, 0.648),
        ({0x20405C: -256}, 0.4),
        ({0x20409C: 50}, 0.806),
        ({0x20403C: 60_000, 0x21F59C: 1}, 0.52),
        ({0x204028: 0, 0x2030A8: 1, 0x2030BC: 100 * 65536}, 0.8125),
        ({0x300000 + 4 * 2661: 1024, 0x20603C: 1}, 0.25),
    ],
)
def test_the_tone_of_a_white_target(shoot, pokes, share):
    assert np.median(shoot(pokes, scene="white")) == pytest.approx(share * 256, abs=1)


@pytest.mark.parametrize(("pattern", "value"), [(1, 0), (2, 255), (3, 170), (4, 85)])
def test_flat_patterns(shoot, pattern, value):
    assert (shoot({PATTERN: pattern, 0x20407C: 100}) == value).all()


def test_the_window_reversal_and_decimation_pick_from_the_sensor(shoot):
    across, down, steps = (shoot({PATTERN: pattern}) for pattern in (5, 8, 6))
    assert (across[0, 0], across[0, -1], down[0, 0], down[-1, 0], len(np.unique(steps))) == (0, 255, 0, 255, 16)
    window, small = {0x202098: 64, 0x2020A0: 64, 0x202094: 100, 0x20209C: 200}, Geometry(64, 64, 8)
    assert (shoot({PATTERN: 5, 0x2021B0: 1} | window, small) == across[:64, ::-1][:, 100:164]).all()
    assert (shoot({PATTERN: 8, 0x2021D0: 1} | window, small) == down[::-1][200:264, :64]).all()
    assert (shoot({PATTERN: 5, 0x20217C: 2}, Geometry(360, 540, 8)) == across[:, ::2]).all()


def test_binning_adds_pixels(shoot):
    binned = shoot({0x20213C: 2, 0x20215C: 2}, Geometry(360, 270, 8), light=0.25)
    assert binned.mean() == pytest.approx(shoot({}).mean(), rel=0.01)


def test_hot_pixels_stay_put_until_they_are_listed(shoot):
    hot = np.argwhere(shoot({}, lens_cap=True))
    assert len(hot) == 5
    assert (shoot({})[tuple(hot.T)] == 255).all()
    table = {0x400000 + 4 * index: int(value) for index, value in enumerate(hot[:, ::-1].flat)}
    assert np.count_nonzero(shoot(table | {0x21F2BC: 4, 0x21F29C: 1}, lens_cap=True)) == 1


def test_the_csc_pedestal(shoot):
    assert (shoot({0x87: 10, 0x70: 100}, Geometry(1024, 768, 10), "CSCX30BC3", lens_cap=True) == 140).all()


@pytest.mark.parametrize(("bits", "taps", "clock"), [(12, 1, "AA0A"), (12, 2, "AAAAAA"), (10, 2, "AA22AA")])
def test_base_ports(shoot, bits, taps, clock):
    ports = shoot({PATTERN: 3, 0x2020FC: bits, 0x20105C: taps}, Geometry(720, 540, bits, taps), layout="ports")
    assert ports[0].tobytes() == bytes.fromhex(clock) * (720 // taps)


def test_three_taps_leave_the_last_clock_part_filled(shoot):
    ports = shoot({PATTERN: 2, 0x202098: 64, 0x20105C: 3}, Geometry(64, 540, 8, 3), layout="ports")
    assert ports[0].tobytes() == b"\xff" * 64 + bytes(2)


def test_hot_pixels_are_packed_like_any_other(shoot):
    arguments = {0x2020FC: 12, 0x20105C: 2}, Geometry(720, 540, 12, 2)
    a, b, c = shoot(*arguments, layout="ports", scene="white").astype(int).reshape(-1, 3).T
    assert (np.stack([a | (b & 15) << 8, c | b >> 4 << 8], axis=1).flat == shoot(*arguments, scene="white").flat).all()


def test_medium_ports(shoot):
    ports = shoot({0x78: 1, 0x12: 1}, Geometry(4096, 2, 10, 4, True), "FS-B4KU7CLU", "ports")
    assert ports[0].reshape(-1, 6)[0x2F4 // 4].tobytes() == bytes.fromhex("F4 22 F5 F7 F6 22")


def test_fs_patterns_and_aoi(shoot):
    saw, triangle, steps, moving = (shoot({0x78: pattern}, FS, "FS-B2KU7CLU") for pattern in (1, 2, 3, 4))
    assert (list(saw[9, 254:258]), list(triangle[9, 254:258])) == ([254, 255, 0, 1], [254, 255, 255, 254])
    assert len(np.unique(steps)) == 128
    assert (moving[1, :-1] == moving[0, 1:]).all()
    aoi = shoot({0x78: 1, 0xEE: 26, 0xC0: 0, 0xC1: 1, 0xB0: 7}, Geometry(256, 4, 8, 2, True), "FS-B2KU7CLU")
    assert list(aoi[0, :2]) == [7, 8]


@pytest.mark.parametrize(("pokes", "factor"), [({0x31: 64}, 2), ({0x20: 55}, 2), ({0xEE: 11}, 1.87)])
def test_fs_brightness(shoot, pokes, factor):
    plain, changed = (shoot(each, FS, "FS-B2KU7CLU", light=0.5).mean() - 3 for each in ({}, pokes))
    assert changed / plain == pytest.approx(factor, rel=0.02)
