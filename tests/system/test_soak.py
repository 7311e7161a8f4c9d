import pytest

from tests.soak import soak

pytestmark = pytest.mark.extended


async def test_twenty_seconds_of_random_faults(tmp_path):
    run = await soak(tmp_path, seconds=20, seed=1)
    assert not run.failures
    assert min(run.counts[name] for name in ("writes acknowledged", "frames received", "link timeouts")) > 0
