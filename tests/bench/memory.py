"""Resident memory, and the service's answers, beside clients that would take all the memory there is."""

import asyncio
import statistics
import tempfile
from pathlib import Path

from tests.bench.harness import Row
from tests.support.pressure import impatient_poller, many_renditions, stalled_recorders, strain

BUDGET, SECONDS = 512, 20
CASES = {
    "48 crops and a stalled recorder": many_renditions(48),
    "24 cameras, each with a stalled recorder": stalled_recorders(24),
    "PNG of 16384 × 8192, given up after 0.4 s": impatient_poller(8192, 0.4),
}


def frame_memory():
    for title, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            found = asyncio.run(strain(case, Path(folder), BUDGET, lambda seconds, _: seconds > SECONDS))
        change, snapshot = map(statistics.median, (found.control_seconds, found.snapshot_seconds))
        beside = f"a change {change:.2f} s, another camera's PNG {snapshot:.2f} s, SIGTERM {found.stop_seconds:.1f} s"
        most = 1.25 * BUDGET
        yield Row(f"{title}, MB", f"{found.megabytes:.0f}", beside, f"≤ {most:.0f}", found.megabytes <= most)
