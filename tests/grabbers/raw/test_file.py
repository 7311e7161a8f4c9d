import sys
from types import SimpleNamespace

import pytest

from camlinkd.errors import GrabberError
from camlinkd.grabbers.raw import file
from camlinkd.imaging.geometry import Geometry

TWO_BYTES = Geometry(2, 1, 8)


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "frames.raw"
    path.write_bytes(b"aabbcc")
    return path


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, perf_counter=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(file, "time", clock)
    return clock


def test_it_repeats_and_leaves_earlier_frames_alone(raw, recording):
    grabber = raw(recording, TWO_BYTES, pace=False)
    captures = [grabber.grab(0) for _ in range(4)]
    assert [capture.data.tobytes() for capture in captures] == [b"aa", b"bb", b"cc", b"aa"]


def test_a_new_geometry_starts_from_the_top(raw, recording):
    grabber = raw(recording, Geometry(2, 1, 12, 2), pace=False, layout="ports")
    capture = grabber.grab(0)
    assert (capture.data.tobytes(), capture.layout) == (b"aab", "ports")
    grabber.stop()
    grabber.start(TWO_BYTES)
    assert grabber.take() == [(b"aa", 0)]


def test_it_follows_the_cameras_rate(raw, recording, clock):
    grabber = raw(recording, TWO_BYTES)
    assert grabber.grab(5) is None
    grabber.frame_rate = 10
    assert grabber.grab(0.05) is None
    grabber.take(10)
    assert clock.now == pytest.approx(6)
    grabber.frame_rate = 500
    assert not any(lost for _, lost in grabber.take(500))
    assert clock.now == pytest.approx(7)


def test_lost_frames_are_counted_and_passed_over(raw, recording, clock):
    grabber = raw(recording, TWO_BYTES)
    grabber.frame_rate = 8
    assert grabber.take() == [(b"aa", 0)]
    clock.sleep(0.75)
    assert grabber.take(2) == [(b"cc", 4), (b"aa", 0)]


@pytest.mark.parametrize("size", [0, 5, 13])
def test_a_file_of_part_frames_is_refused_with_the_sizes(raw, recording, size):
    recording.write_bytes(bytes(size))
    with pytest.raises(GrabberError, match=f"holds {size} bytes.*3 × 2 Mono10.* 12 bytes"):
        raw(recording, Geometry(3, 2, 10))


def test_a_truncated_file_is_read_anew_or_reported(raw, recording, clock):
    grabber = raw(recording, TWO_BYTES, pace=False)
    grabber.take(2)
    recording.write_bytes(b"zz")
    assert grabber.take() == [(b"zz", 0)]
    recording.write_bytes(b"z")
    with pytest.raises(GrabberError, match="holds 1 bytes"):
        grabber.grab(0)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be replaced")
def test_a_replaced_file_is_followed_and_a_deleted_one_reported(raw, recording, clock):
    grabber = raw(recording, TWO_BYTES, pace=False)
    grabber.take()
    recording.with_suffix(".new").write_bytes(b"xxyyzz")
    recording.with_suffix(".new").replace(recording)
    clock.sleep(1)
    assert grabber.take() == [(b"xx", 0)]
    recording.unlink()
    clock.sleep(1)
    with pytest.raises(GrabberError, match="does not exist"):
        grabber.grab(0)


def test_a_frame_that_is_fetched_late_is_dated_when_it_fell_due(raw, recording, clock, monkeypatch):
    monkeypatch.setattr(file, "wall_ns", lambda: round(clock.now * 1e9))
    grabber = raw(recording, TWO_BYTES)
    grabber.frame_rate = 16
    grabber.grab(1)
    clock.now += 0.25
    assert [grabber.grab(1).timestamp_ns for _ in range(2)] == [125_000_000, 187_500_000]
