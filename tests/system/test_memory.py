"""Small versions of the cases in `python -m tests.bench frame_memory`, against a real process."""

import sys

import pytest

from tests.support.pressure import impatient_poller, many_renditions, stalled_recorders, strain

pytestmark = pytest.mark.extended

BUDGET = 128
DROPS, ABANDONED = "camlinkd_frame_memory_drops_total", "camlinkd_encodings_abandoned_total"


@pytest.mark.parametrize(
    ("case", "counter", "count"),
    [(many_renditions(6), DROPS, 40), (stalled_recorders(3), DROPS, 100), (impatient_poller(2048, 0.1), ABANDONED, 8)],
    ids=["many renditions", "stalled recorders", "impatient poller"],
)
async def test_resident_memory_stays_within_the_budget_and_a_quarter(tmp_path, case, counter, count):
    figures = await strain(case, tmp_path, BUDGET, lambda _, metrics: metrics[counter] >= count)
    assert figures.megabytes <= 1.25 * BUDGET
    # Windows has no SIGTERM, so there the process is killed.
    assert figures.exit_code == (1 if sys.platform == "win32" else 0)
