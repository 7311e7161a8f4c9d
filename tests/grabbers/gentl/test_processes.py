import asyncio
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from camlinkd import running_time
from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl import list_devices
from camlinkd.grabbers.gentl.process import Deadlines
from tests.grabbers.gentl.viky import SMALL, VIKY, children, deadlines, options, take, wait_for

PARENT = f"""
import signal, sys
from pathlib import Path
from camlinkd.grabbers import Geometry
from camlinkd.grabbers.registry import create_grabber

signal.signal(signal.SIGINT, lambda *_: None)
grabber = create_grabber("gentl", {options()!r}, Path())
for line in sys.stdin:
    grabber.start({SMALL!r})
    assert grabber.grab(20)
    print(sorted({{"harvesters", "genicam"}} & set(sys.modules)), flush=True)
"""

BARE = f"""
import contextlib
from camlinkd.grabbers import Geometry
from camlinkd.grabbers.gentl.child import device, features, producer
from camlinkd.grabbers.gentl.options import GenTLOptions

find = features.Features.find
hidden = ("AcquisitionStart", "AcquisitionStop", "AcquisitionMode", "TLParamsLocked")
features.Features.find = lambda self, module, name: find(self, module, "Absent" if name in hidden else name)
library = producer.Producer({str(VIKY)!r})
(interface,) = library.interfaces
interface.devices = dict(list(interface.devices.items())[:1])
board = device.OpenDevice(library, GenTLOptions(producer="-"), {{}})
with contextlib.ExitStack() as running:
    board.start({SMALL!r}, running)
    find(board.features, "remote", "AcquisitionStart").execute()  # the camera, which runs by itself
    print(board.stream.take(20_000).width)
    find(board.features, "remote", "AcquisitionStop").execute()
board.close()
library.close()
"""


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_a_bare_grabber_with_one_device_needs_no_id_and_no_acquisition_commands():
    result = subprocess.run([sys.executable, "-c", BARE], capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stdout) == (0, "200\n"), result.stderr


def test_the_child_misses_ctrl_c_and_dies_with_its_parent_even_when_hung():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", PARENT], text=True, start_new_session=True, **pipes) as parent:

        def grab():
            print(file=parent.stdin, flush=True)
            assert parent.stdout.readline() == "[]\n"
            return children(parent.pid)

        try:
            (child,) = grab()
            os.killpg(parent.pid, signal.SIGINT)
            assert grab() == [child]
            assert "/dev/shm" not in Path(f"/proc/{child}/maps").read_text()
            os.kill(child, signal.SIGSTOP)
        finally:
            parent.kill()
        wait_for(lambda: not is_running(child))
        assert parent.stderr.read() == ""


def test_a_call_that_hangs_ends_that_producer_and_no_other(gentl, tmp_path):
    hung = gentl(pulse=[["remote", "FancyBallOperation"]])
    hung.start(SMALL)
    (child,) = children()
    other = gentl(producer=shutil.copy(str(VIKY), str(tmp_path)))
    other.start(SMALL)
    (other_child,) = set(children()) - {child}

    os.kill(child, signal.SIGSTOP)
    wait_for(lambda: hung.grab(0.05) is None)
    deadlines().answer = 0.2
    with pytest.raises(GrabberError, match=r"hung for 0\.2 s and was killed"):
        hung.pulse(1)
    with pytest.raises(GrabberError, match="hung"):
        take(hung, lambda capture: False)
    hung.close()
    assert children() == [other_child]
    take(other)
    hung.start(SMALL)
    take(hung)


def test_listing_has_a_deadline(nothing_left):
    with ThreadPoolExecutor() as pool:
        listing = pool.submit(list_devices, VIKY, Deadlines(opening=0.5))
        os.kill(wait_for(children)[0], signal.SIGSTOP)
        with pytest.raises(GrabberError, match="hung"):
            listing.result()


def test_a_producer_that_was_suspended_with_the_service_has_not_hung(gentl):
    grabber = gentl()
    grabber.start(SMALL)
    take(grabber)
    (child,) = children()

    async def with_the_loop_standing():
        with running_time.watching():
            await asyncio.sleep(0)
            os.kill(child, signal.SIGSTOP)
            wait_for(lambda: grabber.grab(0.05) is None)
            deadlines().answer = 1.5
            assert grabber.grab(2) is None
            deadlines().answer = Deadlines.answer
            os.kill(child, signal.SIGCONT)

    asyncio.run(with_the_loop_standing())
    take(grabber)
    assert children() == [child]
