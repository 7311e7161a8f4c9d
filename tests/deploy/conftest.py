from pathlib import Path

import pytest


@pytest.fixture
def deploy():
    return Path(__file__).parents[2] / "deploy"
