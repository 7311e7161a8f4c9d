import time

import pytest

from camlinkd.grabbers.raw import RawGrabber


class Patient(RawGrabber):
    """The raw grabber, with ways to wait for it."""

    def take(self, count=1):
        """The next frames, each as (bytes, lost)."""
        captures = [self.grab(10) for _ in range(count)]
        return [(capture.data.tobytes(), capture.lost) for capture in captures]

    def idle_until(self, condition):
        deadline = time.monotonic() + 10
        while not condition():
            assert self.grab(0.005) is None
            assert time.monotonic() < deadline


@pytest.fixture
def raw(tmp_path):
    made = []

    def make(source, geometry=None, **options):
        made.append(Patient({"source": str(source), **options}, tmp_path))
        if geometry:
            made[-1].start(geometry)
        return made[-1]

    yield make
    for grabber in made:
        grabber.close()
