"""Which settings a frame is said to have been exposed with. The clock is the test's own."""

import itertools
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from camlinkd.acquisition.dating import Completion
from camlinkd.acquisition.labelling import Labeller
from camlinkd.cameras.model.definition import Timing

FREE, SLOW, TRIGGERED = Timing(100, 0.01), Timing(1, 1.0), Timing(None, 0.01)


class Camera:
    def __init__(self, timing):
        self.time = SimpleNamespace(now=0.0)
        self.labeller = Labeller(lambda: self.time.now)
        self.labeller.settle(1, timing)

    def change(self, begin, end, revision, timing):
        self.time.now = begin
        self.labeller.unsettle()
        self.time.now = end
        self.labeller.settle(revision, timing)

    def label(self, complete, *, arrived=None, exposed=None, line_scan=False):
        return self.labeller.label(Completion(complete, complete), arrived or complete, exposed, line_scan=line_scan)


@pytest.mark.parametrize(
    ("complete", "label"), [(9, (1, True)), (10.2, (1, False)), (11.02, (1, False)), (12, (2, True))]
)
def test_a_frame_has_the_revision_of_its_exposure_however_late_it_arrives(complete, label):
    camera = Camera(FREE)
    camera.change(10, 11, 2, FREE)
    assert camera.label(complete, arrived=20)[1:] == label


def test_a_long_exposure_outlasts_the_change_that_shortened_it():
    camera = Camera(SLOW)
    camera.change(10, 10.1, 2, FREE)
    assert camera.label(10.9)[1:] == (1, False)
    assert camera.label(11.3)[1:] == (2, True)


def test_a_change_that_was_undone_leaves_its_frames_unsettled():
    camera = Camera(FREE)
    camera.change(10, 11, 1, FREE)
    assert [camera.label(at)[1:] for at in (9, 10.5, 12)] == [(1, True), (1, False), (1, True)]


def test_a_trigger_dates_only_the_first_frame_that_can_be_its_own():
    camera = Camera(TRIGGERED)
    camera.change(10, 11, 2, TRIGGERED)
    camera.labeller.triggered(11.001)
    assert camera.label(9, arrived=11.002)[1:] == (1, True)
    assert camera.label(11.012) == (11.001, 2, True)
    assert camera.label(11.013).exposed_at < 11


def test_a_triggered_line_scan_frame_may_be_as_old_as_the_one_before():
    camera = Camera(TRIGGERED)
    camera.label(5, line_scan=True)
    camera.change(10, 11, 2, TRIGGERED)
    assert camera.label(20, line_scan=True) == (5, 1, False)
    assert camera.label(30, line_scan=True) == (20, 2, True)


def test_nothing_is_promised_of_a_frame_older_than_the_history():
    camera = Camera(FREE)
    for revision in range(2, 200):
        camera.change(revision, revision + 0.1, revision, FREE)
    assert not camera.label(1.5, arrived=200).settled


@given(st.lists(st.floats(0.001, 2), min_size=2, max_size=12), st.floats(0, 25), st.floats(0, 1))
def test_no_settled_frame_was_exposed_during_a_change_or_under_another_revision(gaps, exposed, length):
    camera, now, changes = Camera(FREE), 0, []
    for revision, (wait, duration) in enumerate(itertools.pairwise(gaps), 2):
        changes.append((now + wait, now := now + wait + duration))
        camera.change(*changes[-1], revision, FREE)
    label = camera.label(exposed + length, exposed=exposed, arrived=30)
    assert label.revision == 1 + sum(end <= exposed for _, end in changes)
    if any(begin <= exposed + length and exposed < end for begin, end in changes):
        assert not label.settled
    elif not any(exposed < begin < exposed + length + 0.1 for begin, _ in changes):
        assert label.settled
