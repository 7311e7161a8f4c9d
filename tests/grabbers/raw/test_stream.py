"""What holds for a FIFO and for TCP alike."""

import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from camlinkd.imaging.geometry import Geometry

AREA = Geometry(2, 2, 8)
LINES = Geometry(2, 3, 8, line_scan=True)


@pytest.fixture(params=["tcp", "fifo"])
def connect(request, raw, tmp_path):
    """Starts a grabber, and gives it with a function that opens the next writer."""
    if request.param == "fifo" and sys.platform != "linux":
        pytest.skip("FIFOs are read only on Linux")
    with ExitStack() as stack:

        def through_tcp(geometry, **options):
            server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            grabber = raw(f"tcp://127.0.0.1:{server.getsockname()[1]}", geometry, **options)

            def open_writer():
                with ThreadPoolExecutor() as pool:
                    accepted = pool.submit(server.accept)
                    grabber.idle_until(accepted.done)
                with accepted.result()[0] as connection:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    return stack.enter_context(connection.makefile("wb", buffering=0))

            server.settimeout(10)
            return grabber, open_writer

        def through_fifo(geometry, **options):
            path = tmp_path / "frames"
            os.mkfifo(path)
            return raw(path, geometry, **options), lambda: stack.enter_context(path.open("wb", buffering=0))

        yield through_tcp if request.param == "tcp" else through_fifo


def test_a_part_frame_is_kept_through_a_stall(connect):
    grabber, open_writer = connect(AREA, partial_after=0.001)
    writer = open_writer()
    writer.write(b"aaaabbb")
    assert grabber.take() == [(b"aaaa", 0)]
    assert grabber.grab(0.02) is None
    writer.write(b"bcccc")
    assert grabber.take(2) == [(b"bbbb", 0), (b"cccc", 0)]


@pytest.mark.parametrize(("tail", "lost"), [(b"", 0), (b"xx", 1)])
def test_a_writer_that_restarts_shifts_nothing(connect, tail, lost):
    grabber, open_writer = connect(AREA)
    with open_writer() as writer:
        writer.write(b"aaaa" + tail)
    assert grabber.take() == [(b"aaaa", 0)]
    assert grabber.grab(0) is None
    open_writer().write(b"bbbbcccc")
    assert grabber.take(2) == [(b"bbbb", lost), (b"cccc", 0)]


def test_frames_larger_than_any_buffer(connect):
    grabber, open_writer = connect(Geometry(2001, 1500, 8))
    frames = [np.random.default_rng(seed).bytes(2001 * 1500) for seed in range(4)]
    writer = open_writer()
    with ThreadPoolExecutor() as pool:
        pool.submit(writer.writelines, frames)
        assert grabber.take(4) == [(frame, 0) for frame in frames]


def test_whole_lines_are_delivered_when_triggers_stop(connect):
    grabber, open_writer = connect(LINES, partial_after=0.01)
    writer = open_writer()
    writer.write(b"aabbc")
    assert grabber.take() == [(b"aabb", 0)]
    assert grabber.grab(0.03) is None
    writer.write(b"cddee")
    assert grabber.take() == [(b"ccddee", 0)]


def test_a_free_running_line_camera_fills_its_frames(connect):
    grabber, open_writer = connect(LINES, partial_after=0.001)
    grabber.frame_rate = 10
    writer = open_writer()
    writer.write(b"aabb")
    assert grabber.grab(0.03) is None
    writer.write(b"cc")
    assert grabber.take() == [(b"aabbcc", 0)]


def test_descriptors_above_1023(connect):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1024):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        grabber, open_writer = connect(AREA)
        assert grabber.grab(0.001) is None
        open_writer().write(b"aaaa")
        assert grabber.take() == [(b"aaaa", 0)]
