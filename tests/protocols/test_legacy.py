import pytest
from hypothesis import given
from hypothesis import strategies as st

from camlinkd.protocols import legacy
from camlinkd.protocols.legacy import Accepted, Parser, Refused, Value
from camlinkd.protocols.noise import Noise


def test_the_manuals_requests():
    assert legacy.write_request(0x76, 0x38) == bytes.fromhex("37 36 2C 33 38 0D")
    assert legacy.read_request(0x91) == bytes.fromhex("39 31 2C 52 51 0D")
    assert legacy.read_request(0x20_403C) == b"20403C,RQ\r"
    assert legacy.write_request(0x20_405C, 0xFFFF_FF00) == b"20405C,FFFFFF00\r"


@pytest.mark.parametrize("number", [-1, 1 << 32])
def test_a_number_must_fit_in_eight_digits(number):
    with pytest.raises(ValueError, match="eight"):
        legacy.write_request(0x76, number)
    with pytest.raises(ValueError, match="eight"):
        legacy.read_request(number)


def test_the_manuals_replies():
    assert Parser().feed(b"\x06\r\x15\r10\r") == [Accepted(), Refused(), Value(0x10)]


@given(st.integers(0, 0xFFFF_FFFF), st.integers(1, 8))
def test_a_value_may_have_leading_zeros(value, digits):
    assert Parser().feed(b"%0*X\r" % (digits, value)) == [Value(value)]


@pytest.mark.parametrize("line", [b"", b"123456789", b"1a", b"1 2", b"\x061", b"1\x06", b"\x06\x06", b"\xff1", b"-1"])
def test_a_damaged_reply_never_passes_for_a_clean_one(line):
    assert isinstance(Parser().feed(line + b"\r")[0], Noise)


@pytest.mark.parametrize(
    ("extended", "words"), [(1, "reserved"), (2, "be read"), (3, "be written"), (4, "out of range")]
)
def test_a_known_refusal_has_words(extended, words):
    assert legacy.refusal_in_words(2, extended).endswith(f"{words} (status 0x02, 0x0{extended})")


def test_any_other_refusal_is_told_in_numbers():
    assert legacy.refusal_in_words(7, 0x1A) == "status 0x07, 0x1A"
