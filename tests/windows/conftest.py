import pytest

pytest.register_assert_rewrite("tests.windows.pc")

from tests.windows.pc import Pc  # noqa: E402


@pytest.fixture
async def pc(tmp_path):
    # As under C:\Users, the path has a space and a letter outside ASCII.
    (folder := tmp_path / "Jürgen PC").mkdir()
    async with Pc(folder) as pc:
        yield pc
