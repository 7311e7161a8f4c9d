import sys

import pytest

from camlinkd.errors import ConfigError
from camlinkd.grabbers import Geometry
from camlinkd.grabbers.raw import RawGrabber
from camlinkd.grabbers.registry import create_grabber

MODULE = """
import numpy as np
from camlinkd.grabbers import Capture, Grabber

class Grey(Grabber):
    def __init__(self, options, folder):
        self.level = options["level"]

    def start(self, geometry):
        self.size = geometry.frame_bytes("pixels")

    def grab(self, timeout):
        return Capture(np.full(self.size, self.level, np.uint8))

    def stop(self):
        pass
"""

ENTRY_POINTS = """
[camlinkd.grabbers]
grey = tiny_grabber:Grey
raw = tiny_grabber:Grey
broken = tiny_grabber_without_driver:Board
odd = tiny_grabber:np
"""


@pytest.fixture(autouse=True)
def _tiny_package(tmp_path, monkeypatch):
    (tmp_path / "tiny_grabber.py").write_text(MODULE)
    (tmp_path / "tiny_grabber_without_driver.py").write_text("raise OSError('no driver')")
    info = tmp_path / "tiny_grabber-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: tiny-grabber\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("tiny_grabber", None)


def test_another_package_supplies_a_grabber(tmp_path):
    grabber = create_grabber("grey", {"level": 7}, tmp_path)
    grabber.start(Geometry(2, 2, 8))
    assert grabber.grab(1).data.tolist() == [7] * 4


def test_a_built_in_cannot_be_displaced_and_imports_no_plug_in(tmp_path):
    assert isinstance(create_grabber("raw", {"source": "frames.raw"}, tmp_path), RawGrabber)
    assert "tiny_grabber" not in sys.modules


@pytest.mark.parametrize(
    ("name", "message"),
    [("gray", "no grabber of type 'gray'"), ("broken", "OSError: no driver"), ("odd", "not a subclass")],
)
def test_a_type_that_cannot_be_had_lists_those_known(tmp_path, name, message):
    with pytest.raises(ConfigError, match=f"{message}.*known types.*grey.*raw"):
        create_grabber(name, {}, tmp_path)
