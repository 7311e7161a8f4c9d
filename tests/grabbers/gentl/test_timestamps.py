"""A board's clock against the host's. Times here are in milliseconds."""

import pytest

from camlinkd.grabbers.gentl.child.timestamps import Timestamps

MS = 1_000_000


def awaited(timestamps, stamp, at):
    """A buffer that the host was waiting for, and has 0.1 ms later."""
    timestamps.queue_was_empty(int((at - 5) * MS))
    return backlog(timestamps, stamp, at + 0.1)


def backlog(timestamps, stamp, fetched):
    dated = timestamps.date(None if stamp is None else int(stamp * MS) + 2**62, int(fetched * MS))
    return dated.earliest_ns / MS, dated.taken_ns / MS


def test_a_buffer_that_waited_keeps_its_time():
    timestamps = Timestamps(0, 16)
    for at in range(10, 100, 10):
        awaited(timestamps, at, at)
    for at in range(100, 420, 10):
        earliest, taken = backlog(timestamps, at, 500 + at / 100)
        assert at - 6 < earliest <= at <= taken < at + 0.3


def test_a_buffer_that_the_board_held_back_keeps_its_time():
    timestamps = Timestamps(0, 16)
    awaited(timestamps, 10, 10)
    assert awaited(timestamps, 20, 3000) == pytest.approx((20, 20), abs=1)


@pytest.mark.parametrize("stamp", [None, 10])
def test_with_nothing_to_go_by_it_may_be_as_old_as_the_last_empty_queue(stamp):
    assert backlog(Timestamps(0, 16), stamp, 500) == (0, 500)


@pytest.mark.parametrize("ppm", [-150, 150])
def test_clocks_that_drift_apart_stay_mapped(ppm):
    timestamps = Timestamps(0, 16)
    for at in range(100, 1_000_000, 100):
        earliest, taken = awaited(timestamps, at * (1 + ppm / 1e6), at)
        assert at - 6 < earliest <= at <= taken < at + 0.2


@pytest.mark.parametrize(
    "clock",
    [lambda at: 7, lambda at: at % 333, lambda at: at * 1000, lambda at: at / 1000, lambda at: at + 1e9 * (at > 999)],
    ids=["stands still", "wraps", "too fast", "too slow", "jumps"],
)
def test_a_bad_clock_never_makes_a_buffer_seem_newer_or_far_older(clock):
    timestamps = Timestamps(0, 16)
    for at in range(10, 5000, 10):
        earliest, taken = awaited(timestamps, clock(at), at)
        assert at - 1600 < earliest <= at
        assert earliest <= taken <= at + 0.1


def test_buffers_do_not_age_without_end_when_the_queue_is_never_empty():
    timestamps = Timestamps(0, 16)
    for at in range(10, 5000, 10):
        earliest, _ = backlog(timestamps, None, at)
        assert at - 500 < earliest <= max(at - 320, 0)
