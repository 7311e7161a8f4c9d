import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from camlinkd.errors import GrabberError
from camlinkd.grabbers import Geometry
from camlinkd.grabbers.gentl import Device, list_devices
from camlinkd.grabbers.gentl.pool import acquire
from camlinkd.grabbers.gentl.process import Deadlines
from tests.grabbers.gentl.viky import SMALL, VIKY, children, deadlines, square_area, take, wait_for


def test_devices_are_listed(nothing_left):
    devices = list_devices(VIKY)
    assert devices[1] == Device("VikyTL_DEV_green", "Machine Vision Games Ltd.", "Viky", "1")
    assert len(devices) == 3


def test_a_producer_that_cannot_be_had_names_the_cure(gentl, tmp_path):
    grabber = gentl(producer="board.cti")
    with pytest.raises(GrabberError, match=f"no file {tmp_path}/board.cti. Install"):
        grabber.start(SMALL)
    (tmp_path / "board.cti").write_text("not a library")
    with pytest.raises(GrabberError, match=r"board\.cti cannot be loaded: .*driver is installed"):
        grabber.start(SMALL)
    shutil.copy(VIKY, tmp_path / "board.cti")
    grabber.start(SMALL)
    take(grabber)


def test_frames_follow_the_geometry(gentl):
    grabber = gentl()
    for geometry in (SMALL, Geometry(800, 600, 8), SMALL):
        grabber.start(geometry)
        for _ in range(3):
            capture = take(grabber)
            assert (capture.data.size, square_area(capture.data)) == (geometry.width * geometry.height, 400)
        grabber.stop()


def test_set_up_and_pulse_steps_reach_the_producer(gentl):
    setup = [
        {"module": "remote", "feature": "BouncingBallSize", "value": 5},
        ["remote", "ChunkModeActive", False],
        ["device", "StreamSelector", 0],
        ["interface", "DeviceUpdateTimeout", 10.0],
        ["system", "InterfaceSelector", "0"],
        ["stream", "StreamBufferHandlingMode", "OldestFirst"],
        ["stream", "ClearBallTrace"],
    ]
    grabber = gentl(
        setup=setup, pulse=[["remote", "BouncingBallSize", 1], ["remote", "BouncingBallSize", "{width_us}"]]
    )
    with pytest.raises(GrabberError, match="not open"):
        grabber.pulse(10)
    grabber.start(SMALL)
    assert square_area(take(grabber).data) == 25
    with ThreadPoolExecutor() as pool:
        pulsed = pool.submit(grabber.pulse_train, 29.7, 2, 100)
        take(grabber, lambda capture: square_area(capture.data) == 900)
        pulsed.result()
    with pytest.raises(GrabberError, match=r"Step 2 of 'pulse'.*from 1 to 40"):
        grabber.pulse(41)
    take(grabber)


def test_a_device_that_sends_nothing_has_not_hung(gentl):
    grabber = gentl(pulse=[["remote", "AcquisitionStop"]])
    grabber.start(SMALL)
    child = children()
    grabber.pulse(1)
    wait_for(lambda: grabber.grab(0.1) is None)
    deadlines().answer = 0.7
    assert grabber.grab(1) is None
    assert children() == child


def test_frames_that_find_the_ring_full_are_counted(gentl):
    grabber = gentl(buffers=2, rate=200)
    grabber.start(SMALL)

    def slow_reader_lost():
        time.sleep(0.05)
        return take(grabber).lost

    assert wait_for(slow_reader_lost) > 0


@contextmanager
def undisturbed(steady):
    """Reads its frames all the while, and fails if it lost one."""
    steady.start(SMALL)
    captures, ended = [take(steady)], []

    def read():
        while not (ended and captures[-1].timestamp_ns > ended[0]):
            captures.append(take(steady))

    with ThreadPoolExecutor() as pool:
        reading = pool.submit(read)
        try:
            yield
        finally:
            ended.append(time.time_ns())
        reading.result()
    assert {(capture.lost, capture.data.size) for capture in captures} == {(0, 200 * 104)}


def test_a_neighbour_s_start_and_slow_stop_cost_no_frame(gentl):
    # This producer's stop waits out a frame period: here, longer than the steady camera's buffers last.
    neighbour = gentl(rate=1)
    # On a crowded machine, the producer can stall for seconds. A deadlock would still fail `take`.
    with acquire(VIKY, Deadlines(answer=60)), undisturbed(gentl("green", rate=10, buffers=8)):
        neighbour.start(Geometry(400, 400, 8))
        assert take(neighbour).data.size == 400 * 400
        assert len(children()) == 1
        neighbour.close()


def test_a_neighbour_s_mistakes_are_named_and_cost_no_frame(gentl):
    mistakes = [
        (Geometry(1440, 104, 8), {}, "Width is 1440.*from 100 to 800"),
        (Geometry(200, 50, 8), {}, "Height is 50.*from 100 to 800"),
        (Geometry(200, 104, 12), {}, "PixelFormat is Mono12.*RGBa8, Mono8"),
        (SMALL, {"device": "nine"}, "no device 'nine'.*VikyTL_DEV_red, VikyTL_DEV_green, VikyTL_DEV_blue"),
        (SMALL, {"device": None}, "several devices.*VikyTL_DEV_red"),
        (SMALL, {"device": "VikyTL_DEV_green"}, "Another camera has"),
        (SMALL, {"setup": [["device", "Taps", 2]]}, "Step 2 of 'setup': the device module has no feature Taps"),
        (SMALL, {"setup": [["remote", "BouncingBallSize", 2.5]]}, "whole number"),
        (SMALL, {"setup": [["remote", "BouncingBallSize"]]}, "needs a value"),
        (SMALL, {"setup": [["remote", "FancyBallOperation", False]]}, "takes no value"),
        (SMALL, {"setup": [["remote", "PayloadSize", 1]]}, "cannot be written"),
        (SMALL, {"pulse": [["remote", "Fire"]]}, "Step 1 of 'pulse'.*no feature Fire"),
    ]
    with undisturbed(gentl("green", rate=20, buffers=12)):
        for geometry, more, message in mistakes:
            neighbour = gentl(**more)
            with pytest.raises(GrabberError, match=message):
                neighbour.start(geometry)
            neighbour.close()
