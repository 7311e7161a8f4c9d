import gc
import sys
from contextlib import ExitStack

import pytest

from camlinkd.grabbers.registry import create_grabber
from tests.grabbers.gentl.viky import children, options, rings, wait_for

# These look at processes through /proc.
collect_ignore = (
    [] if sys.platform == "linux" else ["test_board.py", "test_grabber.py", "test_processes.py", "test_service.py"]
)


@pytest.fixture
def nothing_left():
    before = set(children())
    yield
    # A frame keeps its shared memory, and the stopped service that keeps a frame is garbage with cycles.
    gc.collect()
    wait_for(lambda: set(children()) <= before and not rings())


@pytest.fixture
def gentl(tmp_path, nothing_left):
    with ExitStack() as stack:

        def create(*colour, **more):
            grabber = create_grabber("gentl", options(*colour, **more), tmp_path)
            stack.callback(grabber.close)
            return grabber

        yield create
