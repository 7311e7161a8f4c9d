"""Cameras without frames on an event loop whose clock jumps over every wait, so that timeouts cost no time."""

import asyncio
import functools
import selectors
from contextlib import asynccontextmanager

from camlinkd.cameras.connector import Hints
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.services import CameraSpec, Services
from camlinkd.simulator import ControlsChange, create_camera, open_pipe

# A model of each family, over each protocol that it speaks.
EVERY_PROTOCOL = [("BC160M", "gencp"), ("BC040M", "legacy"), ("CSCX30BC3", None), ("FS-B8KU7CLU", None)]


class _JumpingSelector(selectors.DefaultSelector):
    now = 1000.0

    def select(self, timeout=None):
        assert timeout is not None, "The test waits for something that no timer will bring."
        self.now += timeout
        # No socket is open, and a thread's result is queued without the selector.
        return []


class _VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._jumper = _JumpingSelector()
        super().__init__(self._jumper)
        # Windows' is 15.6 ms, and asyncio runs a timer up to that much early.
        self._clock_resolution = 1e-9

    def time(self):
        return self._jumper.now


def in_virtual_time(test):
    """Turns an async test into a plain one. It fails if it leaks a task or lets an exception reach the loop."""

    @functools.wraps(test)
    def run(*arguments, **named):
        unhandled = []
        with asyncio.Runner(loop_factory=_VirtualLoop) as runner:
            runner.get_loop().set_exception_handler(lambda _, context: unhandled.append(context))
            runner.run(test(*arguments, **named))
            assert not asyncio.all_tasks(runner.get_loop())
        assert not unhandled

    return run


def now():
    return asyncio.get_running_loop().time()


def adjust(simulator, **controls):
    simulator.adjust(ControlsChange.model_validate(controls))


@asynccontextmanager
async def live_camera(model, protocol=None, *, simulator=None, serial=None, state="online"):
    """Yields the service's camera, and the simulator at the other end of its link."""
    simulator = simulator or create_camera(model)
    spec = CameraSpec("cam", functools.partial(open_pipe, simulator), Hints(model, protocol), serial)
    camera = Camera(spec, Services())
    camera.open()
    try:
        await camera.attempted()
        assert camera.state == state, camera.reason
        yield camera, simulator
    finally:
        await camera.close()
