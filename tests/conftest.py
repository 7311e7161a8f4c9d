import asyncio
import gc
import inspect
from contextlib import AsyncExitStack

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from tests.support.rig import serve  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


def pytest_collection_finish():
    # As the service's own process does. What the imports made need not be looked through again and again.
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture
async def _no_leaks():
    """Fails a test that leaves a task running, or lets an exception reach the event loop."""
    loop, unhandled = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: unhandled.append(context))
    yield
    await asyncio.sleep(0)
    leaked = asyncio.all_tasks() - {asyncio.current_task()}
    for task in leaked:
        task.cancel()
    assert not leaked, f"The test left tasks running: {leaked}"
    assert not unhandled, f"Exceptions reached the event loop: {unhandled}"


@pytest.fixture(autouse=True)
def _watch_async_tests(request):
    if inspect.iscoroutinefunction(request.function):
        request.getfixturevalue("_no_leaks")


@pytest.fixture
async def start(tmp_path):
    """`await start(cam=sim("BC160M"))` serves those cameras until the test ends, and returns the `Rig`."""
    async with AsyncExitStack() as stack:

        async def start(*, server=None, wait=True, tables=None, **cameras):
            return await stack.enter_async_context(serve(cameras, tmp_path, server=server, wait=wait, tables=tables))

        yield start
