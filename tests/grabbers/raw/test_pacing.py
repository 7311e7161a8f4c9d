import pytest

from camlinkd.grabbers.raw.file import Pacer


def test_lateness_does_not_add_up():
    pacer = Pacer(523, now=1000)
    assert not any(pacer.take(pacer.next_due + 0.01) for _ in range(523 * 60 - 1))
    assert pacer.next_due == pytest.approx(1060, abs=1e-9)


def test_a_quarter_second_is_held_and_the_rest_is_lost():
    pacer = Pacer(100, now=0)
    assert [pacer.take(1.005) for _ in range(25)] == [75] + [0] * 24
    assert pacer.next_due == pytest.approx(1.01)


def test_a_slow_camera_always_has_its_newest_frame_held():
    pacer = Pacer(1, now=0)
    assert [pacer.take(1.9), pacer.take(4.5)] == [0, 2]
