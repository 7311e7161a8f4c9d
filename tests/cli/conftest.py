import json
import shlex

import pytest
import typer.main
from typer.testing import CliRunner

from camlinkd.cli import _app
from camlinkd_client import Client
from tests.client.background import SMALL, serving
from tests.support.rig import sim


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    cameras = {
        "cam": sim("BC040M", labels={"line": "1"}),
        "slow": sim("BC040M", frames=False, wire_time=True, labels={"line": "1"}),
        "web": sim("FS-B2KU7CLU"),
    }
    with serving(tmp_path_factory.mktemp("service"), **cameras) as url:
        with Client(url) as fleet:
            fleet["web"].set(Height=16, AcquisitionLineRate=1000)
        yield url


@pytest.fixture
def fleet(url):
    with Client(url, token="") as fleet:
        fleet["cam"].set(SMALL, TriggerMode="Off", PixelFormat="Mono8", TestPattern="Off", Gain=0)
        yield fleet


@pytest.fixture(scope="session")
def built():
    return typer.main.get_command(_app)


@pytest.fixture
def camlinkd(url, fleet, built, tmp_path, monkeypatch):
    """Runs a command line in this process, and checks its exit code. `typed` gives it a terminal."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CAMLINKD_URL", url)
    monkeypatch.setattr("typer.testing._get_command", lambda _: built)

    def run(line, status=0, typed=None):
        for module in ("session", "ffc_commands"):
            monkeypatch.setattr(f"camlinkd.cli.{module}.has_terminal", lambda: typed is not None)
        result = CliRunner().invoke(_app, shlex.split(line), input=typed, catch_exceptions=False)
        assert result.exit_code in (status if isinstance(status, tuple) else [status]), result.output
        return json.loads(result.stdout) if "--json" in line else result.output

    return run
