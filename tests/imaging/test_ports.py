import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from camlinkd.errors import GrabberError
from camlinkd.imaging.geometry import Geometry
from camlinkd.imaging.ports import decode

MODES = [(1, 8), (1, 10), (1, 12), (2, 8), (2, 10), (2, 12), (3, 8), (4, 8), (4, 10), (4, 12), (8, 8)]

# For each tap above 8 bits: the port of its low byte, the port of the rest, and the bit at which the rest begins.
WIRING = [("A", "B", 0), ("C", "B", 4), ("E", "F", 0), ("D", "F", 4)]


def from_hex(text):
    return np.frombuffer(bytes.fromhex(text), np.uint8)


def bit_by_bit(data, geometry):
    rows = []
    for line in data.reshape(-1, geometry.clocks_per_line, geometry.ports).tolist():
        row = []
        for x in range(geometry.width):
            clock, tap = divmod(x, geometry.taps)
            ports = dict(zip("ABCDEFGH", line[clock], strict=False))
            low, high, first = ("ABCDEFGH"[tap], None, 0) if geometry.bits == 8 else WIRING[tap]
            wires = [(low, bit) for bit in range(8)] + [(high, first + bit) for bit in range(geometry.bits - 8)]
            row.append(sum((ports[port] >> bit & 1) << place for place, (port, bit) in enumerate(wires)))
        rows.append(row)
    return rows


@pytest.mark.parametrize(
    ("taps", "bits", "ports", "counts"),
    [
        (1, 8, "12 fe", [0x12, 0xFE]),
        (2, 8, "12 34 56 78", [0x12, 0x34, 0x56, 0x78]),
        (3, 8, "01 02 03 04 05 06", [1, 2, 3, 4, 5, 6]),
        (4, 8, "0a 0b 0c 0d", [10, 11, 12, 13]),
        (8, 8, "01 02 03 04 05 06 07 08", [1, 2, 3, 4, 5, 6, 7, 8]),
        (1, 10, "a5 02 00 01", [0x2A5, 0x100]),
        (1, 12, "bc 0a 01 08", [0xABC, 0x801]),
        (2, 10, "a5 12 3c ff 03 00", [0x2A5, 0x13C, 0x3FF, 0x000]),
        (2, 12, "bc 1a 23 00 f0 ff", [0xABC, 0x123, 0x000, 0xFFF]),
        (4, 10, "11 10 22 44 33 32 ff 03 00 01 80 20", [0x011, 0x122, 0x233, 0x344, 0x3FF, 0x000, 0x080, 0x201]),
    ],
)
def test_bytes_worked_out_from_the_bit_tables(taps, bits, ports, counts):
    pixels = decode(from_hex(ports), Geometry(len(counts), 1, bits, taps), "ports")
    assert pixels.tolist() == [counts]
    assert pixels.dtype == (np.uint8 if bits == 8 else np.uint16)


@pytest.mark.parametrize(
    ("taps", "bits", "ports"), [(1, 10, "00 fc"), (1, 12, "00 f0"), (2, 10, "00 cc 00"), (4, 10, "00 cc 00 00 00 cc")]
)
def test_unconnected_bits_are_masked(taps, bits, ports):
    assert not decode(from_hex(ports), Geometry(taps, 1, bits, taps), "ports").any()


def test_the_filler_of_the_last_clock_is_dropped():
    assert decode(from_hex("01 02 03 04 ee ee 05 06 07 08 ee ee"), Geometry(4, 2, 8, 3), "ports").tolist() == [
        [1, 2, 3, 4],
        [5, 6, 7, 8],
    ]


def test_the_pixels_layout_is_little_endian_whatever_the_taps():
    assert decode(from_hex("bc 0a 23 01 ff ff"), Geometry(3, 1, 12, 2), "pixels").tolist() == [[0xABC, 0x123, 0xFFFF]]


@pytest.mark.parametrize(("bits", "layout"), [(8, "ports"), (8, "pixels"), (12, "pixels")])
def test_nothing_is_copied_without_need(bits, layout):
    geometry = Geometry(8, 4, bits, 2)
    data = np.zeros(geometry.frame_bytes(layout), np.uint8)
    assert np.shares_memory(decode(data, geometry, layout), data)


@given(st.sampled_from(MODES), st.integers(1, 40), st.integers(0, 4), st.integers(0, 7), st.integers(0, 2**32))
def test_agrees_with_a_bit_by_bit_reading(mode, width, lines, misalignment, seed):
    geometry = Geometry(width, 4, mode[1], mode[0], line_scan=True)
    noise = np.random.default_rng(seed).bytes(misalignment + lines * geometry.line_bytes("ports"))
    data = np.frombuffer(noise, np.uint8)[misalignment:]
    pixels = decode(data, geometry, "ports")
    assert pixels.tolist() == bit_by_bit(data, geometry)
    assert pixels.shape == (lines, width)
    assert pixels.flags.c_contiguous


@pytest.mark.parametrize("taps", [1, 2, 4])
def test_a_frame_of_many_chunks(taps):
    geometry = Geometry(1001, 700, 10, taps)
    lines = np.random.default_rng(1).integers(0, 256, (7, geometry.line_bytes("ports")), np.uint8)
    assert decode(np.tile(lines.ravel(), 100), geometry, "ports").tolist() == bit_by_bit(lines, geometry) * 100


def test_a_part_line_is_refused():
    with pytest.raises(GrabberError, match=r"7 bytes.*4-byte lines"):
        decode(np.zeros(7, np.uint8), Geometry(4, 2, 8), "pixels")


def test_three_taps_carry_only_eight_bits():
    with pytest.raises(GrabberError, match="3 taps of 10 bits"):
        decode(np.zeros(5, np.uint8), Geometry(3, 1, 10, 3), "ports")
