import errno

import pytest

from camlinkd.errors import ConfigError, GrabberError
from camlinkd.grabbers.raw.grabber import explaining_faults
from camlinkd.imaging.geometry import Geometry


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("source", ""),
        ("source", "tcp://camera"),
        ("source", "tcp://camera:99999"),
        ("source", "tcp://camera..line3:1"),
        ("source", "udp://camera:1"),
        ("layout", "packed"),
        ("pace", "no"),
        ("partial_after", 0),
        ("partial_after", float("nan")),
        ("speed", 1),
    ],
)
def test_a_bad_option_is_named(raw, key, value):
    with pytest.raises(ConfigError, match=f"'{key}'"):
        raw(**{"source": "frames.raw", key: value})


def test_a_missing_source_fails_at_the_start_and_can_be_tried_again(raw, tmp_path):
    grabber = raw("frames.raw", pace=False, partial_after=1)
    with pytest.raises(GrabberError, match=r"frames\.raw does not exist.*mkfifo"):
        grabber.start(Geometry(2, 1, 8))
    grabber.close()
    (tmp_path / "frames.raw").write_bytes(b"ab")
    grabber.start(Geometry(2, 1, 8))
    assert grabber.take() == [(b"ab", 0)]
    grabber.stop()
    with pytest.raises(GrabberError, match="stopped"):
        grabber.grab(0)


def test_a_folder_is_no_source(raw, tmp_path):
    with pytest.raises(GrabberError, match="neither a file nor a FIFO"):
        raw(tmp_path, Geometry(2, 1, 8))


def test_a_forbidden_source_names_the_cure():
    with pytest.raises(GrabberError, match=r"frames\.raw.*permission"), explaining_faults("frames.raw"):
        raise PermissionError(errno.EACCES, "Permission denied")  # no file mode stops root, who may run the tests
