"""The patterns and the faults here are made apart from the simulator's, as real cameras' may differ from those."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from camlinkd.imaging.geometry import Geometry
from camlinkd.imaging.judge import judge, sample

LINES = 24


@dataclass(frozen=True)
class Camera:
    """With `flats` it has an area camera's patterns, and otherwise a line-scan camera's."""

    flats: bool = True
    bits: int = 8
    taps: int = 2
    width: int = 1200
    slope: Fraction = Fraction(1)
    wrap: int | None = None
    greys: tuple[int, int] = (170, 85)
    stairs: int = 16
    widened: str | None = None
    """Patterns that are made in 8 bits, and widened with `zeros` or by `repeating` their high bits."""

    def patterns(self):
        bits = 8 if self.widened else self.bits
        full, wrap = 2**bits - 1, self.wrap or 2**bits
        x = np.arange(self.width)
        rising = x * self.slope.numerator // self.slope.denominator
        made = {"ramp": rising % wrap, "steps": x * self.stairs // self.width * full // (self.stairs - 1)}
        if self.flats:
            made |= {"black": 0, "white": full, "vertical_ramp": np.arange(LINES)[:, None] * 3}
            made |= {f"grey {level}": level * full // 255 for level in self.greys}
        else:
            made["triangle"] = wrap - 1 - abs(rising % (2 * wrap - 2) - wrap + 1)
        for name, counts in made.items():
            wide = np.broadcast_to(counts, (LINES, self.width)) << self.bits - bits
            yield name, wide | wide >> 8 if self.widened == "repeating" else wide

    def judged(self, fault=lambda counts: counts, scene=None):
        seen = [*self.patterns(), *([] if scene is None else [("scene", scene)])]
        pictures = [sample(name, name.split()[0], fault(counts.copy()).astype(np.uint16)) for name, counts in seen]
        return judge(pictures, Geometry(self.width, LINES, self.bits, self.taps))

    def is_changed_by(self, fault):
        return any((fault(counts.copy()) != counts).any() for _, counts in self.patterns())


def reordered(order):
    return lambda counts: counts.reshape(LINES, -1, len(order))[:, :, order].reshape(LINES, -1)


def placed(positions):
    """`positions(k, width)` gives the columns at which the grabber puts the taps of clock k."""

    def fault(counts):
        width, result = counts.shape[1], np.empty_like(counts)
        columns = [column for k in range(width // len(positions(0, width))) for column in positions(k, width)]
        result[:, columns] = counts
        return result

    return fault


def zones(taps):
    return placed(lambda k, width: [tap * width // taps + k for tap in range(taps)])


def taking(taken, sent, *, run_on=False):
    def fault(counts):
        clocks = np.pad(counts.reshape(LINES, -1, sent), ((0, 0), (0, 0), (0, 10)))[:, :, :taken].reshape(LINES, -1)
        if run_on:
            return np.resize(clocks, counts.shape)
        return np.pad(clocks, ((0, 0), (0, counts.shape[1])))[:, : counts.shape[1]]

    return fault


def stuck(bit, high, tap=0, taps=1):
    def fault(counts):
        counts[:, tap::taps] = counts[:, tap::taps] & ~(1 << bit) | high << bit
        return counts

    return fault


def relined(extra):
    return lambda counts: np.resize(np.pad(counts, ((0, 0), (0, 99)))[:, : counts.shape[1] + extra], counts.shape)


def blanked(columns):
    def fault(counts):
        counts[:, columns] = 0
        return counts

    return fault


@st.composite
def cameras(draw):
    bits = draw(st.sampled_from([8, 10, 12]))
    widened = draw(st.sampled_from([None, None, "zeros", "repeating"])) if bits > 8 else None
    levels = 256 if widened else 2**bits
    return Camera(
        flats=draw(st.booleans()),
        bits=bits,
        taps=draw(st.sampled_from([1, 2, 3, 4, 8])),
        width=24 * draw(st.integers(20, 90)),
        slope=draw(st.fractions(Fraction(1, 8), 6, max_denominator=40)),
        wrap=draw(st.sampled_from([256, levels, levels * 7 // 8])),
        greys=(draw(st.integers(1, 254)), draw(st.integers(1, 254))),
        stairs=draw(st.sampled_from([8, 16, 128])),
        widened=widened,
    )


def faults(camera):
    taps, full = camera.taps, 2**camera.bits - 1
    bits, levels = st.integers(0, camera.bits - 1), st.integers(0, 1)
    return st.one_of(
        st.permutations(range(taps)).map(reordered),
        st.just(zones(taps)),
        st.builds(taking, st.sampled_from([1, 2, 3, 4, 8]), st.just(taps), run_on=st.booleans()),
        st.builds(stuck, bits, levels, st.integers(0, taps - 1), st.just(taps)),
        st.builds(stuck, bits, levels),
        st.integers(1, 4).map(lambda by: lambda counts: counts >> by),
        st.integers(1, 4).map(lambda by: lambda counts: counts << by & (full if camera.bits == 8 else 0xFFFF)),
        st.integers(-64, 64).map(relined),
    )


@settings(max_examples=200)
@given(cameras())
def test_patterns_of_any_plausible_make_are_correct(camera):
    judgement = camera.judged()
    assert (judgement.findings, judgement.conclusive) == ([], True)


@settings(max_examples=300)
@given(cameras(), st.data())
@pytest.mark.extended
def test_no_fault_that_changes_the_picture_passes(camera, data):
    fault = data.draw(faults(camera))
    assume(camera.is_changed_by(fault))
    scene = np.random.default_rng(1).integers(0, 2**camera.bits, (LINES, camera.width))
    judgement = camera.judged(fault, scene)
    assert judgement.findings or not judgement.conclusive


@pytest.mark.parametrize("flats", [True, False], ids=["area", "line"])
@pytest.mark.parametrize(
    ("make", "fault", "kind", "words"),
    [
        ({}, reordered([1, 0]), "taps_swapped", "order 2, 1"),
        ({"taps": 3, "slope": Fraction(2, 5)}, reordered([1, 2, 0]), "taps_swapped", "order 2, 3, 1"),
        ({"taps": 4, "bits": 10}, reordered([0, 1, 3, 2]), "taps_swapped", "order 1, 2, 4, 3"),
        ({"taps": 8}, reordered([4, 5, 6, 7, 0, 1, 2, 3]), "taps_swapped", "order 5, 6, 7, 8, 1"),
        ({}, zones(2), "taps_in_zones", "grabber lays the taps out in zones (2X)"),
        ({"taps": 8}, zones(8), "taps_in_zones", "(8X)"),
        ({}, placed(lambda k, w: [k, w - 1 - k]), "taps_in_zones", "(2XE)"),
        ({}, placed(lambda k, w: [w // 2 - 1 - k, w // 2 + k]), "taps_in_zones", "(2XM)"),
        ({"taps": 4}, placed(lambda k, w: [k, w // 4 + k, 3 * w // 4 - 1 - k, w - 1 - k]), "taps_in_zones", "(4XE)"),
        ({"taps": 4}, placed(lambda k, w: [2 * k, 2 * k + 1, w - 2 - 2 * k, w - 1 - 2 * k]), "taps_in_zones", "(2X2E)"),
        ({}, lambda c: c.reshape(LINES, 2, -1).swapaxes(1, 2).reshape(LINES, -1), "taps_in_zones", "camera sends its"),
        ({}, taking(1, 2), "wrong_taps", "takes 1 tap where the camera sends 2"),
        ({}, taking(1, 2, run_on=True), "wrong_taps", "takes 1 tap where the camera sends 2"),
        ({"taps": 3}, taking(2, 3), "wrong_taps", "takes 2 taps where the camera sends 3"),
        ({"taps": 1}, taking(2, 1), "wrong_taps", "takes 2 taps where the camera sends 1"),
        ({"taps": 4}, taking(8, 4), "wrong_taps", "takes 8 taps where the camera sends 4"),
        ({"taps": 4}, blanked(np.s_[3::4]), "dead_taps", "tap 4 of 4"),
        ({"bits": 10}, lambda c: c >> 2, "bits_shifted", "2 places too low"),
        ({}, lambda c: c >> 1, "bits_shifted", "1 place too low"),
        ({"bits": 12}, lambda c: c << 4, "bits_shifted", "4 places too high: counts exceed the full scale of 4095"),
        ({}, lambda c: c << 1 & 255, "bits_shifted", "1 place too high"),
        ({"bits": 10}, lambda c: c << 2 & 1023, "bits_shifted", "2 places too high"),
        ({}, stuck(0, 0), "stuck_bit", "Bit 0 is stuck low on every tap"),
        ({}, stuck(7, 0), "stuck_bit", "Bit 7 is stuck low on every tap"),
        ({}, stuck(3, 1, 1, 2), "stuck_bit", "Bit 3 is stuck high on tap 2"),
        ({"taps": 4, "bits": 10}, stuck(9, 0, 2, 4), "stuck_bit", "Bit 9 is stuck low on tap 3"),
        ({}, relined(8), "wrong_width", "Lines of 1208 pixels arrive where the camera sends 1200"),
        ({}, relined(-1), "wrong_width", "Lines of 1199 pixels"),
        ({}, blanked(np.s_[640:]), "wrong_width", "Only 640 of"),
        ({}, lambda c: c * 0, "no_pattern", "blank"),
        ({}, lambda c: c[:, ::-1], "unexplained", "pattern ramp"),
        ({}, lambda c: c ^ (np.random.default_rng(2).random(c.shape) < 0.001) * 16, "unexplained", "pattern ramp"),
        ({}, lambda c: stuck(4, 1)(reordered([1, 0])(c)), "unexplained", "No single cause"),
        ({"bits": 10}, lambda c: c | 0x8000, "unexplained", "the full scale of Mono10 is 1023"),
    ],
)
def test_a_cause_is_named_only_if_it_explains_the_picture(flats, make, fault, kind, words):
    (finding,) = Camera(flats=flats, **make).judged(fault).findings
    assert (finding.kind, words in finding.meaning) == (kind, True), finding


def test_a_ramp_may_stop_at_full_scale():
    ramp = np.broadcast_to(np.minimum(np.arange(640), 255), (LINES, 640))
    assert not judge([sample("ramp", "ramp", ramp)], Geometry(640, LINES, 8)).findings


def test_high_bits_that_no_pattern_uses_are_proved_only_by_the_scene():
    """Eight bits of pattern in Mono10 look just like a steeper pattern that was shifted down."""
    camera = Camera(flats=False, bits=10, wrap=256)
    pictures = [sample(n, n, c >> 2 if n == "steps" else c) for n, c in camera.patterns()]
    geometry = Geometry(camera.width, LINES, 10, 2)
    judgement = judge(pictures, geometry)
    assert (judgement.findings, judgement.conclusive) == ([], False)
    assert "bits 8 and 9" in judgement.unchecked[0]
    assert judge([*pictures, sample("scene", "scene", np.full((LINES, camera.width), 900))], geometry).conclusive


def test_what_the_patterns_cannot_show_is_told():
    assert "bits 0 and 1" in Camera(bits=10, widened="zeros").judged().unchecked[0]
    assert "swapped taps would not show" in Camera(slope=Fraction(1, 2)).judged().unchecked[0]
    assert Camera().judged().unchecked == []
    narrow = Camera(width=8).judged()
    assert (narrow.findings, narrow.conclusive) == ([], False)


def test_low_bits_that_the_scene_lacks_too_are_a_fault():
    scene = np.random.default_rng(1).integers(0, 256, (LINES, 1200)) << 4
    (finding,) = Camera(bits=12, widened="zeros").judged(scene=scene).findings
    assert "lowest 4 bits are always low" in finding.meaning


def test_the_scene_shows_a_stuck_bit_that_the_patterns_never_use():
    camera, scene = (
        Camera(flats=False, slope=Fraction(2), stairs=2),
        np.random.default_rng(1).integers(0, 256, (LINES, 1200)),
    )
    even = [(name, counts & ~1) for name, counts in camera.patterns() if name != "triangle"]

    def judged(fault):
        pictures = [sample(name, name, fault(counts.copy())) for name, counts in [*even, ("scene", scene)]]
        return judge(pictures, Geometry(1200, LINES, 8, 2))

    assert judged(stuck(0, 0, 1, 2)).findings[0].meaning == "Bit 0 is stuck low on tap 2."
    assert not judged(stuck(0, 0)).conclusive
