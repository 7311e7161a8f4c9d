import pytest

from camlinkd_client import Client
from tests.client.background import SMALL, serving
from tests.support.rig import sim


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in ("CAMLINKD_URL", "CAMLINKD_TOKEN"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    cameras = {"cam": sim("BC040M"), "slow": sim("BC040M", frames=False, wire_time=True)}
    with serving(tmp_path_factory.mktemp("service"), **cameras) as url:
        yield url


@pytest.fixture
def fleet(url):
    with Client(url) as fleet:
        fleet["cam"].set(SMALL, TriggerMode="Off", PixelFormat="Mono8", TestPattern="Off", Gain=0)
        yield fleet


@pytest.fixture
def camera(fleet):
    return fleet["cam"]


@pytest.fixture
def triggered(camera):
    camera.set(TriggerMode="On", TriggerSource="Software")
    camera.capture()
    return camera
