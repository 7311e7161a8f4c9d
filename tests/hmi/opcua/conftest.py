import asyncio
import shutil
import subprocess
from pathlib import Path

import pytest
from filelock import FileLock

pytest.register_assert_rewrite("tests.hmi.opcua.hmi")

from tests.hmi.opcua.hmi import Hmi  # noqa: E402
from tests.support.command import system_tool  # noqa: E402

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    """The path of Node, once the client's packages are those of the lock file."""
    npm, lock_file = system_tool("npm"), HERE / "package-lock.json"
    installed_from = HERE / "node_modules" / ".installed-from"
    # The workers of pytest-xdist share this folder.
    with FileLock(tmp_path_factory.getbasetemp().parent / "opcua-npm.lock"):
        if not installed_from.exists() or installed_from.read_bytes() != lock_file.read_bytes():
            subprocess.run([npm, "ci", "--ignore-scripts", "--no-audit", "--no-fund"], cwd=HERE, check=True)
            shutil.copy(lock_file, installed_from)
    return system_tool("node")


@pytest.fixture
async def hmi(node, tmp_path_factory):
    certificates = tmp_path_factory.getbasetemp() / "opcua-client"
    process = await asyncio.create_subprocess_exec(
        node, HERE / "client.cjs", certificates, stdin=subprocess.PIPE, stdout=subprocess.PIPE, limit=1 << 24
    )
    hmi = Hmi(process)
    listening = asyncio.create_task(hmi.listen())
    yield hmi
    process.stdin.close()
    await listening
    await process.wait()


@pytest.fixture
async def link(hmi, rig):
    """An anonymous session with the test file's own `rig`."""
    return await hmi.connect(rig)
