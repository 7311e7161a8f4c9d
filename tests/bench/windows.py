"""What the 15.6 ms timer of Windows costs, on the Windows build under Wine, with that timer emulated and without."""

import json
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from tests.bench.harness import Row, background, interleaved
from tests.grabbers.gentl import board
from tests.windows import build, wine

MEASURING = Path(__file__).with_name("windows_measuring.py")
FRAME_RATE, LINES, WIDTH = 2260, 64, 720
"""A BC040M with a window of 64 lines."""


def measured(*arguments, tick, **variables):
    return json.loads(wine.output(wine.PYTHON, MEASURING, *arguments, env=wine.environment(tick=tick, **variables)))


def windows_exchanges():
    simulate, entry = [sys.executable, "-m", "camlinkd", "simulate", "FS-B8KU7CLU"], wine.PREFIX / "dosdevices/com40"
    with build.windows(), background(simulate, wine.ROOT) as camera:
        entry.unlink(missing_ok=True)
        entry.symlink_to(camera.stdout.readline().strip())
        results = interleaved(
            ours=partial(measured, "exchanges", "COM40", tick=True),
            untimed=partial(measured, "exchanges", "COM40", tick=False),
            polled=partial(measured, "polled_exchanges", "COM40", tick=True),
        )
    ours, untimed, polled = (each["ms"] for each in results.values())
    name = "Windows build, an FS exchange with the tick, ms"
    yield Row(name, ours, "without it", untimed, "≤ 1.5 ×", 2)
    yield Row(name, ours, "pyserial-asyncio", polled, digits=2)


@contextmanager
def feeding(cable):
    stop, frame = threading.Event(), np.zeros((LINES, WIDTH), np.uint8)

    def feed():
        due = time.monotonic()
        while not stop.is_set():
            cable.send(frame)
            due = max(due + 1 / FRAME_RATE, time.monotonic() - 0.005)
            time.sleep(max(due - time.monotonic(), 0))

    thread = threading.Thread(target=feed)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def windows_gentl_rate():
    with build.windows(), tempfile.TemporaryDirectory() as folder, board.Cable() as cable, feeding(cable):
        producer, settings = board.build(folder, windows=True), board.board_settings([cable])
        grab = partial(measured, "frames", producer, WIDTH, LINES, STRICT_BOARD=settings)
        results = interleaved(ours=partial(grab, tick=True), untimed=partial(grab, tick=False))
    ours, untimed = (each["fps"] for each in results.values())
    name = f"Windows build, GenTL frames a second of {FRAME_RATE}, with the tick"
    yield Row(name, ours, "without it", untimed, "≥ 0.9 ×")
