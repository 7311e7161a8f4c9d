"""The real command, in a process of its own."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

CAMLINKD = [sys.executable, "-W", "error", "-m", "camlinkd"]
system_tools_allowed = True
"""False in the quick tests, so that none comes to need a tool that its author happens to have."""


def run(*arguments, **options):
    return subprocess.run([*CAMLINKD, *map(str, arguments)], capture_output=True, text=True, timeout=60, **options)


@contextmanager
def started(*arguments, **options):
    """Yields the process, and the last word of its first line: a link or a URL."""
    with subprocess.Popen([*CAMLINKD, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            line = process.stdout.readline()
            assert line, f"The command ended with {process.wait()}."
            yield process, line.split()[-1]
        finally:
            process.terminate()
            try:
                process.wait(20)
            finally:
                process.kill()


def system_tool(name):
    """Its path. Without it the test is skipped, except in CI."""
    if not system_tools_allowed:
        pytest.fail(f"`make test` needs only Python. Mark this test `extended`, since it needs {name}.")
    if path := shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin"):
        return path
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed.")
    return None
