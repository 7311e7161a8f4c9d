import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from camlinkd.errors import ConfigError
from camlinkd.imaging.geometry import Geometry
from camlinkd.simulator import ControlsChange, SimGrabber, create_camera

BC, CSC, FS = Geometry(720, 540, 8), Geometry(1024, 768, 8), Geometry(2048, 64, 8, 2, line_scan=True)
EXPOSURE, TRIGGER_MODE, SOURCE, FIRE = 0x20403C, 0x20703C, 0x20707C, 0x2070DC


def white(model, pokes=(), **controls):
    camera = create_camera(model)
    camera.adjust(ControlsChange(scene="white", **controls))
    for address, value in dict(pokes).items():
        camera.poke(address, value)
    return camera


def period(viewer):
    """From the frames' own times, which do not depend on how busy the machine is."""
    first, second = viewer.grab(10), viewer.grab(10)
    return (second.exposed_at - first.exposed_at) / (1 + second.lost)


@pytest.mark.parametrize("options", [{"speed": 1}, {"pace": "no"}, {"layout": "taps"}, {"partial_after": 0}])
def test_a_bad_option_is_named(options):
    with pytest.raises(ConfigError, match=f"'{next(iter(options))}'"):
        SimGrabber(options, Path(), create_camera("BC040M"))


@pytest.mark.parametrize(
    ("model", "pokes", "geometry", "seconds"),
    [
        ("BC040M", {}, BC, 1 / 115.434),
        ("BC040M", {EXPOSURE: 750_000}, BC, 0.02),
        ("BC040M", {0x2030C8: 1, 0x2030DC: 750_000}, BC, 0.02),
        ("CSCX30BC3", {}, CSC, 1 / 29.99),
        ("CSCX30BC3", {0xA0: 100, 0x90: 1, 0xC8: 192, 0xC0: 1}, Geometry(1024, 192, 8), 1 / 85.14),
        ("FS-B2KU7CLU", {0x20: 100}, FS, 64 * 33.2e-6),
        ("FS-B16KU35CLU", {0xEE: 5, 0x20: 100}, Geometry(16384, 64, 8, 2, True), 64 * 204.5e-6),
    ],
)
def test_frames_come_at_the_manuals_rate(view, model, pokes, geometry, seconds):
    assert period(view(white(model, pokes), geometry)) == pytest.approx(seconds, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "pokes", "geometry", "hertz", "seconds"),
    [
        ("BC040M", {TRIGGER_MODE: 1}, BC, 50, 0.02),
        ("BC040M", {TRIGGER_MODE: 1}, BC, 100, 0.02),
        ("FS-B2KU7CLU", {0x11: 1}, FS, 10_000, 0.0064),
        ("FS-B2KU7CLU", {0x11: 1}, FS, 100_000, 0.00128),
    ],
)
def test_a_pulse_train_sets_the_rate_and_early_pulses_are_ignored(view, model, pokes, geometry, hertz, seconds):
    assert period(view(white(model, pokes, cc1_hz=hertz), geometry)) == pytest.approx(seconds, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "pokes", "controls", "geometry"),
    [
        ("BC040M", {0x20303C: 0}, {}, BC),
        ("BC040M", {TRIGGER_MODE: 1}, {}, BC),
        ("BC040M", {TRIGGER_MODE: 1, SOURCE: 0x40}, {"cc1_hz": 50}, BC),
        ("BC040M", {0x20105C: 2}, {}, BC),
        ("BC040M", {}, {"power": False}, BC),
        ("BC040M", {}, {"cable": False}, BC),
        ("BC040M", {}, {"video": False}, BC),
        ("FS-B2KU7CLU", {0xCB: 1}, {}, FS),
        ("FS-B2KU7CLU", {0xEE: 26, 0xC1: 1, 0xC0: 1}, {}, Geometry(257, 64, 8, 2, True)),
    ],
)
@pytest.mark.parametrize("pace", [True, False])
def test_no_frames(view, model, pokes, controls, geometry, pace):
    assert view(white(model, pokes, **controls), geometry, pace=pace).grab(0.03) is None


def test_a_frame_in_flight_keeps_the_old_settings(view):
    camera = white("BC040M", {EXPOSURE: 3_000_000}, light=0.1)
    viewer = view(camera, BC)
    camera.poke(EXPOSURE, 1_500_000)
    assert [np.median(viewer.next()), np.median(viewer.fresh())] == [166, 83]


def test_an_abort_loses_the_frame_in_flight(view):
    camera = white("BC040M", {EXPOSURE: 600_000_000})
    viewer = view(camera, BC)
    for address, value in ((0x20303C, 0), (EXPOSURE, 300_000), (0x20303C, 8)):
        camera.poke(address, value)
    assert np.median(viewer.next()) == 166


@pytest.mark.parametrize(("pokes", "hertz", "seconds"), [({}, 0, 64 * 13.2e-6), ({0x11: 1}, 50_000, 64 / 50_000)])
def test_a_consumer_that_was_away_is_told_what_it_lost(view, monkeypatch, pokes, hertz, seconds):
    viewer = view(white("FS-B2KU7CLU", pokes, cc1_hz=hertz), FS)
    first = viewer.grab(10)
    later = time.monotonic() + 3600
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: later)
        second = viewer.grab(0)
    assert second.lost + 1 == round((second.exposed_at - first.exposed_at) / seconds)
    assert later - second.exposed_at == pytest.approx(0.25, abs=0.01)


def test_a_trigger_wakes_a_waiting_grab_and_an_early_one_is_ignored(view):
    camera = white("BC040M", {TRIGGER_MODE: 1, 0x20705C: 1})
    viewer = view(camera, BC)
    with ThreadPoolExecutor(1) as pool:
        frame = pool.submit(viewer.next)
        viewer.grabber.pulse(4000)
        assert np.median(frame.result()) == 83
    viewer.grabber.pulse(16e6)
    viewer.grabber.pulse(20)
    assert camera.acted == {"trigger": 3, "trigger_ignored": 1}


def test_the_sequential_shutter_cycles_through_its_user_sets(view):
    camera = white("BC040M")
    for number, exposure in ((1, 75_000), (2, 150_000)):
        for address, value in ((EXPOSURE, exposure), (0x20807C, number), (0x20809C, 9)):
            camera.poke(address, value)
    for address, value in ((TRIGGER_MODE, 1), (SOURCE, 0x40), (0x500040, 2), (0x21F33C, 2), (0x21F31C, 1)):
        camera.poke(address, value)
    viewer, levels = view(camera, BC), []
    for _ in range(4):
        camera.poke(FIRE, 8)
        levels.append(np.median(viewer.next()))
    assert levels == [83, 41, 83, 41]


def test_restart_reset_exposes_from_one_pulse_to_the_next(view):
    viewer = view(white("CSCX30BC3", {0x91: 2}, cc1_hz=15, light=0.5), CSC)
    assert np.median(viewer.next()) == 176


def test_each_pulse_is_a_line_and_the_last_frame_may_be_partial(view):
    camera = white("FS-B2KU7CLU", {0x10: 2, 0x11: 1})
    viewer = view(camera, FS, partial_after=0.2)
    for width_us in [12] * 64 + [12, 12, 6.5]:
        viewer.grabber.pulse(width_us)
    whole, partial = viewer.next(), viewer.next()
    assert (len(whole), len(partial)) == (64, 3)
    assert (partial[2].mean() - 3) / (partial[0].mean() - 3) == pytest.approx(0.5, rel=0.01)
