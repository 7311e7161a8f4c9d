import sys

import pytest

from camlinkd.errors import ConfigError, Unsupported
from camlinkd.grabbers.gentl import GenTLGrabber, list_devices
from tests.grabbers.gentl.viky import VIKY


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"setup": [["camera", "Width", 1]]}, "setup.0.*'remote', 'device', 'interface', 'system' or 'stream'"),
        ({"pulse": [["remote"]]}, "pulse.0"),
        ({"setup": [["remote", "Width", "{width_us}"]]}, "only in 'pulse'"),
        ({"buffers": 1}, "'buffers' cannot be 1"),
        ({"devise": "0"}, "no option 'devise'"),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(ConfigError, match=message):
        GenTLGrabber({"producer": "a.cti", **options}, tmp_path)


def test_it_can_pulse_only_when_told_how(tmp_path):
    assert GenTLGrabber({"producer": "a.cti", "pulse": [["device", "Fire"]]}, tmp_path).can_pulse
    plain = GenTLGrabber({"producer": "a.cti"}, tmp_path)
    assert not plain.can_pulse
    with pytest.raises(Unsupported, match="'pulse'"):
        plain.pulse(10)


def test_a_missing_extra_gives_the_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "harvesters", None)
    for attempt in (lambda: GenTLGrabber({"producer": "a.cti"}, tmp_path), lambda: list_devices(VIKY)):
        with pytest.raises(ConfigError, match=r'harvesters.*pip install "\.\[gentl\]"'):
            attempt()
