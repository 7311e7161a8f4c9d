"""Buffers that the wheel's producer never sends."""

import mmap
from types import SimpleNamespace

import pytest

from camlinkd.grabbers import Geometry
from camlinkd.grabbers.gentl.child.delivery import Delivery, rows_of
from camlinkd.grabbers.gentl.ring import Ring
from camlinkd.imaging.ports import decode

AREA = Geometry(2, 3, 8)
LINES = Geometry(2, 3, 8, line_scan=True)


def buffer(data=b"aabbcc", complete=True, **known):
    return SimpleNamespace(raw_buffer=data, is_complete=lambda: complete, **known)


@pytest.mark.parametrize(
    ("given", "geometry", "expected"),
    [
        (buffer(), AREA, b"aabbcc"),
        (buffer(b"aabbccCHUNK", width=2, height=3, size_filled=11), AREA, b"aabbcc"),
        (buffer(b"#aa..bb..cc", image_offset=1, padding_x=2), AREA, b"aabbcc"),
        (buffer(height=3, delivered_image_height=2), LINES, b"aabb"),
        (buffer(height=3, size_filled=3), LINES, b"aa"),
        (buffer(height=2), LINES, b"aabb"),
        (buffer(height=3, delivered_image_height=0, size_filled=0), LINES, None),
        (buffer(height=3, delivered_image_height=2), AREA, None),
        (buffer(size_filled=5), AREA, None),
        (buffer(b"aabbc"), AREA, None),
        (buffer(b"aabbccdd", height=4), AREA, None),
        (buffer(width=3), AREA, None),
        (buffer(complete=False), AREA, None),
        (buffer(bytes(12), pixel_format=0x010C_0047, pixel_format_name_space=4), Geometry(2, 3, 12), None),
    ],
)
def test_only_the_lines_of_a_fitting_buffer_are_taken(given, geometry, expected):
    rows = rows_of(given, geometry)
    assert (None if rows is None else rows.tobytes()) == expected


@pytest.mark.parametrize(("bits", "code"), [(10, 0x0110_0003), (12, 0x0110_0005)])
def test_deep_pixels_keep_their_counts(bits, code):
    geometry = Geometry(2, 2, bits)
    data = bytes.fromhex("ff03 0100 eeee 0002 0000 eeee")
    with mmap.mmap(-1, 16) as memory:
        ring = Ring("", memory, 2)
        given = buffer(data, padding_x=2, pixel_format=code, pixel_format_name_space=4)
        frame = Delivery(1, geometry, ring, 2).take(given)
        assert decode(ring.read(frame.slot, frame.size), geometry, "pixels").tolist() == [[1023, 1], [512, 0]]


@pytest.mark.parametrize(
    ("buffers", "lost"),
    [
        ([buffer(frame_id=n) for n in (7, 8, 12)], [0, 0, 3]),
        ([buffer(frame_id=n) for n in (65535, 1, 1)], [0, 0, 0]),
        ([buffer(frame_id=1), buffer(frame_id=2, complete=False), buffer(frame_id=4)], [0, 2]),
        ([buffer(width=9), buffer(), buffer(complete=False), buffer(width=9), buffer()], [1, 2]),
    ],
)
def test_each_lost_frame_is_counted_once(buffers, lost):
    with mmap.mmap(-1, 24) as memory:
        delivery = Delivery(1, AREA, Ring("", memory, 4), 4)
        assert [frame.lost for given in buffers if (frame := delivery.take(given))] == lost


def test_a_full_ring_is_not_overwritten():
    with mmap.mmap(-1, 6) as memory:
        delivery = Delivery(1, AREA, Ring("", memory, 1), 1)
        first = delivery.take(buffer(frame_id=1))
        assert delivery.take(buffer(b"xxxxxx", frame_id=2)) is None
        assert memory[:] == b"aabbcc"
        delivery.free_slots.append(first.slot)
        assert delivery.take(buffer(frame_id=3)).lost == 1
