"""The pytest plug-in for running the suite on Windows: it leaves out what needs POSIX, and gives the service's loop."""

from pathlib import Path

import pytest

from camlinkd.app.windows_loop import WindowsLoop
from camlinkd.errors import ConfigError

_TESTS = Path(__file__).parents[1]
# These need ptys, POSIX signals, /proc or a POSIX shell throughout. tests/windows has their counterparts.
_POSIX_ONLY = (
    "links/test_clser.py",
    "links/test_descriptors.py",
    "links/test_device_servers.py",
    "links/test_serial_port.py",
    "links/test_threaded_serial.py",
    "cameras/test_probe.py",
    "cluster/test_demo.py",
    "cluster/test_failures.py",
    "system/test_commands.py",
    "system/test_doc_examples.py",
    "system/test_kill.py",
    "system/test_service_life.py",
    "system/test_shutdown.py",
    "system/test_soak.py",
    "system/test_strain.py",
)


def pytest_ignore_collect(collection_path):
    return any(collection_path == _TESTS / name for name in _POSIX_ONLY) or None


def pytest_asyncio_loop_factories():
    return {"windows": WindowsLoop}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ConfigError as error:
        if "Windows has no pseudo-terminals" in error.detail:
            pytest.skip("Windows has no pseudo-terminals.")
        raise


pytest_runtest_setup = pytest_runtest_call
