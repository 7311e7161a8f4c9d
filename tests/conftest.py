import asyncio
import gc
import inspect
import os
import sys
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Container images often forbid bytecode files. Each of the many processes here would then compile the service anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(200_000)

pytest.register_assert_rewrite("tests.support")

from camlinkd.timeouts import Timeouts  # noqa: E402
from tests.support import command  # noqa: E402
from tests.support.brokers import Broker  # noqa: E402
from tests.support.nodes import serve_through_another  # noqa: E402
from tests.support.rig import serve  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")

BROWSER = Path(__file__).with_name("browser")
# These drive Windows programs under Wine, which `make test-windows` sets up.
collect_ignore = ["windows"]
if sys.platform == "win32":
    pytest_plugins = ["tests.support.on_windows"]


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
    # nats-py's watch outlives a connection that was lost, and ends by itself some seconds later.
    leaked = {task for task in leaked if "._JSI." not in task.get_coro().__qualname__}
    assert not leaked, f"The test left tasks running: {leaked}"
    assert not unhandled, f"Exceptions reached the event loop: {unhandled}"


@pytest.fixture(autouse=True)
def _watch_async_tests(request):
    if inspect.iscoroutinefunction(request.function):
        request.getfixturevalue("_no_leaks")


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """For tests that leave it running. Each has a secret of its own, and so its own bucket."""
    with Broker(tmp_path_factory.mktemp("broker")) as running:
        yield running


def pytest_generate_tests(metafunc):
    marked = metafunc.definition.get_closest_marker
    if "start" in metafunc.fixturenames and marked("any_node") and not marked("own_node"):
        metafunc.parametrize("asked", ["owner", pytest.param("other_node", marks=pytest.mark.extended)])


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Leave out the extended tests, as `make test` does.")
    parser.addoption("--every-case", action="store_true", help="Send every case of a test through another node too.")


def pytest_configure(config):
    if config.getoption("--quick"):
        chosen = config.option.markexpr
        config.option.markexpr = f"({chosen}) and not extended" if chosen else "not extended"
        command.system_tools_allowed = False


def pytest_ignore_collect(collection_path, config):
    # The browser's tests cannot even be imported without Playwright.
    return (config.getoption("--quick") and collection_path == BROWSER) or None


def pytest_itemcollected(item):
    if item.path.is_relative_to(BROWSER):
        item.add_marker("extended")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """To keep the suite short, only the first case of a parametrized test is repeated through another node."""
    seen, kept, left_out = set(), [], []
    for item in items:
        repeats = "other_node" in item.name and not config.getoption("--every-case")
        (left_out if repeats and item.function in seen else kept).append(item)
        if repeats:
            seen.add(item.function)
    config.hook.pytest_deselected(items=left_out)
    # The slow folders go first, so that no worker is left with one of them at the end.
    slow = ("api", "browser", "cameras", "cluster", "fleet", "hmi", "runtime", "system")
    items[:] = sorted(kept, key=lambda item: item.path.parent.name not in slow)


@pytest.fixture
def asked():
    return "owner"


@pytest.fixture
async def start(request, tmp_path, asked):
    """`await start(cam=sim("BC160M"))` serves those cameras until the test ends, and returns the `Rig`.

    A test marked `any_node` runs a second time, with every request going to a node that has no camera.
    """
    run = serve if asked == "owner" else partial(serve_through_another, request.getfixturevalue("broker"))
    async with AsyncExitStack() as stack:

        async def start(*, server=None, wait=True, tables=None, timeouts=None, **cameras):
            # Whether work answers directly, or a frame is in time, must not depend on how busy the machine is.
            # runtime/test_default_timeouts.py tests the real values.
            timeouts = timeouts or Timeouts(quick_job=30, frame_slack=8)
            return await stack.enter_async_context(
                run(cameras, tmp_path, server=server, wait=wait, tables=tables, timeouts=timeouts)
            )

        yield start
