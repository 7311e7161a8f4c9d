import os
import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest

from camlinkd.imaging.geometry import Geometry

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="FIFOs are read only on Linux")

AREA = Geometry(2, 2, 8)
NARROW = Geometry(3, 1, 8)


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "frames")
    return tmp_path / "frames"


def open_writer(fifo):
    return fifo.open("wb", buffering=0)


def reopen(fifo, grabber):
    """Opening waits for a reader, so the grabber has to run meanwhile."""
    with ThreadPoolExecutor() as pool:
        opened = pool.submit(open_writer, fifo)
        grabber.idle_until(opened.done)
    return opened.result()


def assert_cut_off(writer, grabber):
    assert grabber.grab(0.08) is None  # long enough for it to try the FIFO again
    with pytest.raises(BrokenPipeError):
        writer.write(b"xxxx")


def test_a_new_writer_hard_on_the_heels_of_the_old(raw, fifo):
    grabber = raw(fifo, AREA)
    with open_writer(fifo) as old:
        old.write(b"aaaaxx")
        assert grabber.take() == [(b"aaaa", 0)]
    with open_writer(fifo) as new:
        new.write(b"bbbb")
        assert grabber.take() == [(b"bbbb", 1)]


def test_two_writers_bytes_that_cannot_be_told_apart_are_dropped(raw, fifo):
    grabber = raw(fifo, AREA)
    with open_writer(fifo) as old:
        old.write(b"xx")
    with open_writer(fifo) as new:
        new.write(b"yyyy")
        assert_cut_off(new, grabber)
    with reopen(fifo, grabber) as again:
        again.write(b"bbbb")
        assert grabber.take() == [(b"bbbb", 2)]


def test_a_second_writer_in_mid_frame_cuts_both_off(raw, fifo):
    grabber = raw(fifo, AREA)
    with open_writer(fifo) as old:
        old.write(b"xx")
        assert grabber.grab(0) is None
        with open_writer(fifo) as new:
            new.write(b"yyyy")
            assert_cut_off(new, grabber)


def test_writers_that_stop_anywhere_never_shift_a_frame(raw, fifo):
    grabber, enough, chance = raw(fifo, Geometry(250, 100, 8)), threading.Event(), random.Random(1)
    frame = bytes(range(250)) * 99 + b"\xff" * 250

    def write():
        while not enough.is_set():
            with suppress(BrokenPipeError), open_writer(fifo) as writer:
                writer.write(frame * chance.randrange(60) + frame[: chance.randrange(len(frame))])
                time.sleep(chance.choice([0, 0.001, 0.001]))
            time.sleep(chance.choice([0, 0.001, 0.001]))

    with ThreadPoolExecutor() as pool:
        writing = pool.submit(write)
        try:
            assert all(grabber.take()[0][0] == frame for _ in range(1000))
        finally:
            enough.set()
            while not writing.done():
                grabber.grab(0.01)


@pytest.mark.parametrize(("geometry", "unread"), [(AREA, b"xxxx"), (Geometry(2, 9, 8, line_scan=True), b"xx")])
def test_a_writer_at_rest_carries_on_in_the_new_geometry(raw, fifo, geometry, unread):
    grabber = raw(fifo, geometry)
    with open_writer(fifo) as writer:
        writer.write(unread)
        grabber.stop()
        grabber.start(NARROW)
        writer.write(b"bbb")
        assert grabber.take() == [(b"bbb", 0)]


def test_a_writer_at_rest_is_not_blamed_when_the_reader_is_held_up(raw, fifo, monkeypatch):
    from camlinkd.grabbers.raw import fifo as reader

    grabber, lost = raw(fifo, AREA), []
    with open_writer(fifo) as writer:
        writer.write(b"xxxx")
        grabber.stop()
        with monkeypatch.context() as patch:
            patch.setattr(reader, "time", SimpleNamespace(monotonic=lambda: sum(lost)))
            patch.setattr(reader.FifoReader, "wait", lambda *_: lost.append(5))
            grabber.start(NARROW)
        writer.write(b"bbb")
        assert grabber.take() == [(b"bbb", 0)]


def test_what_a_departed_writer_left_is_drained(raw, fifo):
    grabber = raw(fifo, AREA)
    fifo.write_bytes(b"xxxxxx")
    grabber.stop()
    grabber.start(NARROW)
    fifo.write_bytes(b"bbb")
    assert grabber.take() == [(b"bbb", 0)]


@pytest.mark.parametrize("interruption", ["stop", "close", "new process"])
def test_a_writer_in_mid_frame_must_reopen(raw, fifo, interruption):
    grabber = raw(fifo, AREA)
    with open_writer(fifo) as writer:
        writer.write(b"xx")
        grabber.stop() if interruption == "stop" else grabber.close()
        grabber = raw(fifo) if interruption == "new process" else grabber
        grabber.start(NARROW)
        assert_cut_off(writer, grabber)
    with reopen(fifo, grabber) as writer:
        writer.write(b"bbb")
        assert grabber.take() == [(b"bbb", 0)]


def test_a_writer_that_will_not_pause_must_reopen(raw, fifo):
    def flood():
        with open_writer(fifo) as writer:
            while True:
                writer.write(b"x" * 4096)

    grabber = raw(fifo, AREA)
    with ThreadPoolExecutor() as pool:
        flooding = pool.submit(flood)
        grabber.take()
        grabber.stop()
        grabber.start(NARROW)
        try:
            grabber.idle_until(flooding.done)
        except AssertionError:
            grabber.close()  # or the flood would never end
            raise
    assert isinstance(flooding.exception(), BrokenPipeError)
    with reopen(fifo, grabber) as writer:
        writer.write(b"bbb")
        assert grabber.take() == [(b"bbb", 0)]


def test_a_fifo_that_is_made_again_is_followed(raw, fifo):
    grabber = raw(fifo, AREA)
    fifo.write_bytes(b"xx")
    fifo.unlink()
    os.mkfifo(fifo)
    with reopen(fifo, grabber) as writer:
        writer.write(b"bbbb")
        assert grabber.take() == [(b"bbbb", 1)]


def test_close_gives_back_every_descriptor(raw, fifo):
    def descriptors():
        return set(os.listdir("/proc/self/fd"))  # noqa: PTH208

    before = descriptors()
    raw(fifo, AREA).close()
    assert descriptors() <= before
