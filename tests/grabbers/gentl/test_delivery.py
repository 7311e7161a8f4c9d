"""Buffers that neither of the tests' producers sends."""

import mmap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from camlinkd.grabbers import BufferRejected, Geometry
from camlinkd.grabbers.gentl.child.data_stream import Buffer
from camlinkd.grabbers.gentl.child.delivery import Delivery
from camlinkd.grabbers.gentl.child.pixels import PixelReader
from camlinkd.grabbers.gentl.child.timestamps import Dated
from camlinkd.grabbers.gentl.messages import Rejection, SlotFilled
from camlinkd.grabbers.gentl.ring import Ring

AREA = Geometry(2, 3, 8)
LINES = Geometry(2, 3, 8, line_scan=True)
MONO10, MONO12, MONO16 = 0x0110_0003, 0x0110_0005, 0x0110_0007


def buffer(data=b"aabbcc", **known):
    return Buffer(np.frombuffer(data, np.uint8), **known)


def reader(geometry, alignment="auto"):
    return PixelReader(geometry, geometry.pixel_format, alignment)


def words(*counts, pixel_format):
    return buffer(np.array(counts, "<u2").tobytes(), pixel_format=pixel_format)


class Sink:
    def __init__(self, geometry, slots=4, whole_frames=False):
        self.geometry, self.ring = geometry, Ring("", mmap.mmap(-1, slots * geometry.frame_bytes("pixels")), slots)
        self.reports, self.now = [], 10**9
        reading = PixelReader(geometry, geometry.pixel_format, "auto", whole_frames=whole_frames)
        self.delivery = Delivery(1, geometry, reading, self.reports.append, self.now)
        self.delivery.use_ring(self.ring, range(slots))

    def take(self, *buffers):
        for each in buffers:
            self.now += 1000
            self.delivery.take(each, Dated(self.now, self.now))
        return [report for report in self.reports if isinstance(report, SlotFilled)]

    def contents(self):
        return [self.ring.lines(frame.slot, self.geometry).tobytes()[: frame.size] for frame in self.take()]


@pytest.mark.parametrize(
    ("given", "geometry", "expected"),
    [
        (buffer(), AREA, b"aabbcc"),
        (buffer(b"aabbccCHUNK", width=2, height=3, size_filled=11), AREA, b"aabbcc"),
        (buffer(b"#aa..bb..cc", offset=1, padding=2), AREA, b"aabbcc"),
        (buffer(height=3, delivered_height=2), LINES, b"aabb"),
        (buffer(height=3, size_filled=3), LINES, b"aa"),
        (buffer(height=2), LINES, b"aabb"),
        (buffer(height=0), LINES, b"aabbcc"),
        (buffer(height=1, size_filled=4), LINES, b"aabb"),
        (buffer(b"aa......", height=1), LINES, b"aa"),
    ],
)
def test_only_the_lines_of_a_fitting_buffer_are_taken(given, geometry, expected):
    assert reader(geometry).rows(given).tobytes() == expected


@pytest.mark.parametrize(
    ("given", "geometry", "arrived"),
    [
        (buffer(width=2, height=3, delivered_height=0, size_filled=0), LINES, "2 × 0 Mono8"),
        (buffer(width=2, height=3, delivered_height=2), AREA, "2 × 2 Mono8"),
        (buffer(size_filled=5), AREA, "5 bytes of Mono8"),
        (buffer(b"aabbc"), AREA, "5 bytes of Mono8"),
        (buffer(b"aabbccdd", width=2, height=4), AREA, "2 × 4 Mono8"),
        (buffer(width=3), AREA, "3 × 2 Mono8"),
        (buffer(complete=False), AREA, "incomplete buffers of 2 × 3 Mono8"),
        (buffer(bytes(12), width=2, pixel_format=MONO10), Geometry(2, 3, 12), "2 × 3 Mono10"),
        (buffer(bytes(18), width=2, pixel_format=0x0218_0014), AREA, "2 × 3 in the pixel format 0x02180014"),
    ],
)
def test_any_other_is_described(given, geometry, arrived):
    with pytest.raises(BufferRejected) as caught:
        reader(geometry).rows(given)
    assert caught.value.arrived == arrived


@pytest.mark.parametrize(("bits", "code"), [(10, MONO10), (12, MONO12)])
def test_deep_pixels_keep_their_counts(bits, code):
    sink = Sink(Geometry(2, 2, bits))
    sink.take(buffer(bytes.fromhex("ff03 0100 eeee 0002 0000 eeee"), padding=2, pixel_format=code))
    assert sink.contents() == [bytes.fromhex("ff03 0100 0002 0000")]


@pytest.mark.parametrize(
    ("alignment", "pixel_format", "pictures", "counts"),
    [
        ("auto", MONO16, [(0xFFC0, 0x0040)], [1023, 1]),
        ("auto", MONO16, [(0xFFFF, 0x8020)], [1023, 512]),
        ("auto", MONO16, [(1023, 1)], [1023, 1]),
        ("auto", MONO10, [(0xFFC0, 0x0040)], [1023, 1]),
        ("auto", MONO10, [(0x0040, 0x0080)], [64, 128]),
        ("auto", MONO16, [(0x0040, 0x0080)], [1, 2]),
        ("auto", MONO16, [(0, 0), (3, 5), (0x0040, 0x0080)], [64, 128]),
        ("auto", MONO10, [(0x8000, 0), (0x0040, 0x0080)], [1, 2]),
        ("lsb", MONO16, [(0x0040, 0x0080)], [64, 128]),
        ("msb", MONO10, [(0x0040, 0x0080)], [1, 2]),
    ],
)
def test_counts_are_found_at_either_end_of_a_word(alignment, pixel_format, pictures, counts):
    reading = reader(Geometry(2, 1, 10), alignment)
    assert [reading.rows(words(*picture, pixel_format=pixel_format)).tolist() for picture in pictures][-1] == [counts]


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
    assert [frame.lost for frame in Sink(AREA).take(*buffers)] == lost


def test_the_first_rejection_is_told_at_once_and_the_rest_together():
    sink = Sink(AREA)
    sink.take(*[buffer(width=9)] * 5, buffer())
    assert [report.count for report in sink.reports if isinstance(report, Rejection)] == [1, 4]


def test_a_full_ring_is_not_overwritten():
    sink = Sink(AREA, slots=1)
    (first,) = sink.take(buffer(frame_id=1), buffer(b"xxxxxx", frame_id=2))
    assert sink.contents() == [b"aabbcc"]
    sink.delivery.free_slot(first.slot)
    assert sink.take(buffer(frame_id=3))[-1].lost == 1


@given(st.integers(1, 9), st.integers(1, 9))
def test_frames_are_assembled_from_buffers_of_any_height(frame_lines, buffer_lines):
    sink, web = Sink(Geometry(2, frame_lines, 8, line_scan=True), slots=45), bytes(range(10 * buffer_lines))
    frames = sink.take(
        *(buffer(web[n * 2 * buffer_lines :][: 2 * buffer_lines], height=buffer_lines) for n in range(5))
    )
    assert sink.contents() == [
        web[2 * frame_lines * n :][: 2 * frame_lines] for n in range(5 * buffer_lines // frame_lines)
    ]
    assert all(frame.earliest_ns <= frame.taken_ns and not frame.lost for frame in frames)


def test_a_frame_never_spans_a_gap_in_the_lines():
    sink = Sink(LINES)
    frames = sink.take(*(buffer(bytes([n, n]), height=1, frame_id=n) for n in (1, 2, 5, 6, 7)))
    assert (sink.contents(), frames[0].lost) == ([bytes([5, 5, 6, 6, 7, 7])], 2)


def test_a_short_buffer_or_a_silence_ends_the_frame():
    sink = Sink(Geometry(2, 8, 8, line_scan=True))
    sink.take(buffer(height=3), buffer(b"dd....", height=3, delivered_height=1), buffer(b"eeffgg", height=3))
    sink.delivery.finish_if_quiet_since(sink.now - 1)
    assert sink.contents() == [b"aabbccdd"]
    sink.delivery.finish_if_quiet_since(sink.now)
    assert sink.contents() == [b"aabbccdd", b"eeffgg"]


def test_short_scans_stay_apart_on_a_board_that_fills_a_buffer_with_each_frame():
    sink = Sink(LINES, whole_frames=True)
    sink.take(buffer(height=2), buffer(b"ddee..", height=2))
    assert sink.contents() == [b"aabb", b"ddee"]
