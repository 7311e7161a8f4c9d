"""Resident memory, and the service's answers, beside clients that would take all the memory there is."""

import asyncio
import statistics
import tempfile
from pathlib import Path

from tests.bench.harness import Row
from tests.support.pressure import impatient_poller, many_renditions, stalled_recorders, strain

BUDGET, SECONDS = 512, 10
CASES = {
    "48 crops and a stalled recorder": many_renditions(48),
    "24 cameras, each with a stalled recorder": stalled_recorders(24),
    "PNG of 16384 × 8192, given up after 0.4 s": impatient_poller(8192, 0.4),
}


def frame_memory():
    for title, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            found = asyncio.run(strain(case, Path(folder), BUDGET, lambda seconds, _: seconds > SECONDS))
        yield Row(f"{title}, MB more resident", [found.megabytes], target=f"≤ {1.25 * BUDGET:.0f}")
        yield Row(f"{title}, a change meanwhile, ms", [1000 * statistics.median(found.control_seconds)])
