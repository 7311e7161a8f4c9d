"""The producer in the genicam wheel, which films a black square on white, and the processes that run it."""

import os
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from camlinkd.grabbers import Geometry
from camlinkd.grabbers.gentl.pool import acquire

VIKY = Path(find_spec("genicam").origin).with_name("viky.cti")
SMALL = Geometry(200, 104, 8)


def options(colour="red", *, setup=(), rate=100, **more):
    setup = [["remote", "AcquisitionFrameRate", rate], *setup]
    # Few buffers, since this producer wants 10 MB for each.
    return {"producer": str(VIKY), "device": f"VikyTL_DEV_{colour}", "setup": setup, "buffers": 4, **more}


def square_area(pixels):
    return int((pixels != 255).sum())


def wait_for(condition):
    deadline = time.monotonic() + 20
    while not (result := condition()):
        assert time.monotonic() < deadline, "The condition never came true."
        time.sleep(0.005)
    return result


def take(grabber, where=lambda capture: True):
    deadline = time.monotonic() + 20
    while not ((capture := grabber.grab(0.05)) and where(capture)):
        assert time.monotonic() < deadline, "No such frame came."
    return capture


def children(parent=None):
    """The ids of a process's own children that run a producer, or that it has failed to reap."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, its_parent = (folder / "stat").read_text().rpartition(")")[2].split()[:2]
            ours = int(its_parent) == (parent or os.getpid())
            if ours and (state == "Z" or b"gentl.child" in (folder / "cmdline").read_bytes()):
                found.append(int(folder.name))
    return found


def rings():
    """This process's mappings of shared frames, and its descriptors for them."""
    held = Path("/proc/self/maps").read_text().splitlines()
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            held.append(str(descriptor.readlink()))
    return [entry for entry in held if "memfd:camlinkd-" in entry]


def deadlines():
    """Those of the process that runs VIKY now. A process that takes its place has the usual ones again."""
    with acquire(VIKY) as loaded:
        return loaded.process.deadlines
