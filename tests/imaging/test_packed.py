import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from camlinkd.imaging.packed import PACKED_FORMATS, unpack


@pytest.mark.parametrize(
    ("pixel_format", "data", "counts"),
    [
        ("Mono12p", "bc 3a 12", [0xABC, 0x123]),
        ("Mono12Packed", "ab 3c 12", [0xABC, 0x123]),
        ("Mono10p", "ff 07 00 60 55", [0x3FF, 0x001, 0x200, 0x155]),
        ("Mono10Packed", "ff 13 55", [0x3FF, 0x155]),
        ("Mono10Packed", "00 cc 00", [0, 0]),
    ],
)
def test_the_standards_layouts(pixel_format, data, counts):
    assert unpack(np.frombuffer(bytes.fromhex(data), np.uint8)[None], len(counts), pixel_format).tolist() == [counts]


def pack(counts, pixel_format):
    bits = int(pixel_format[4:6])
    if pixel_format.endswith("p"):
        return sum(count << bits * n for n, count in enumerate(counts)).to_bytes(-(-bits * len(counts) // 8), "little")
    data, low = b"", bits - 8
    for first, second in zip(counts[::2], [*counts[1::2], 0], strict=False):
        data += bytes([first >> low, first % 2**low + 16 * (second % 2**low), second >> low])
    return data[: -(-3 * len(counts) // 2)]


@given(st.sampled_from(PACKED_FORMATS), st.integers(1, 21), st.integers(1, 3), st.integers(0, 3), st.integers(0, 99))
def test_any_width_comes_back_whatever_follows_a_line(pixel_format, width, lines, padding, seed):
    counts = np.random.default_rng(seed).integers(0, 1 << int(pixel_format[4:6]), (lines, width)).tolist()
    rows = np.array([list(pack(line, pixel_format) + b"\xff" * padding) for line in counts], np.uint8)
    assert unpack(rows, width, pixel_format).tolist() == counts
