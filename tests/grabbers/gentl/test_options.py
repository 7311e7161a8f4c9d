import sys

import pytest

from camlinkd.errors import ConfigError, Unsupported
from camlinkd.grabbers import Geometry
from camlinkd.grabbers.gentl import GenTLGrabber, list_devices
from camlinkd.grabbers.gentl.steps import Step, placeholders_of
from tests.grabbers.gentl.viky import VIKY


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"setup": [["camera", "Width", 1]]},
            "'setup'.*step 1 must be.*'remote', 'device', 'interface', 'system' or 'stream'",
        ),
        ({"pulse": [["remote"]]}, "'pulse'.*step 1 must be"),
        ({"setup": [["remote", "Width", "{width_us}"]]}, "only in 'pulse'"),
        ({"setup": [["remote", "Edge", "On{polarity}"]]}, "only in 'pulse'"),
        ({"setup": [["remote", "Width", "{Widht}"]]}, "the nearest is {width}"),
        ({"setup": [["remote", "Taps", 2, {"2": "Two"}]]}, "needs a placeholder"),
        ({"before_open": [["device", "Taps", 2]]}, "only the system and interface modules"),
        ({"access": "shared"}, '"exclusive", "control", or the number'),
        ({"buffers": 1}, "'buffers' cannot be 1"),
        ({"devise": "0"}, "no option 'devise'"),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(ConfigError, match=message):
        GenTLGrabber({"producer": "a.cti", **options}, tmp_path)


@pytest.mark.parametrize(
    ("value", "words", "geometry", "written"),
    [
        ("{width}", None, Geometry(720, 540, 10, 2), 720),
        ("{height}x{pixel_format}", None, Geometry(720, 540, 10, 2), "540xMono10"),
        ("{tap_geometry}", None, Geometry(720, 540, 8), "Geometry_1X_1Y"),
        ("{tap_geometry}", None, Geometry(720, 540, 8, 3), "Geometry_1X3_1Y"),
        ("{tap_geometry}", None, Geometry(8192, 1, 8, 8, line_scan=True), "Geometry_1X8"),
        ("{taps}T{bits}", {"2T10": "BASE_2T10", "1T8": 0}, Geometry(720, 540, 10, 2), "BASE_2T10"),
        ("{taps}", {"1": False}, Geometry(720, 540, 8), False),
        ("{camera} {}", None, Geometry(720, 540, 8), "{camera} {}"),
    ],
)
def test_a_step_follows_the_geometry(value, words, geometry, written):
    step = Step("device", "Any", value, words)
    step.check("setup")
    assert step.filled(placeholders_of(geometry)) == written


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
