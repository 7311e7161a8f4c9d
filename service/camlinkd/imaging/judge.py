"""The judgement of a camera's test patterns as they arrived: what is wrong with them, and what they cannot show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from camlinkd.imaging.geometry import Geometry, Pixels
from camlinkd.imaging.miswiring import Evidence, FrameFinding, explain, explain_by_bits, listed
from camlinkd.imaging.patterns import Counts, Picture, Shape, first_broken

_MOST_PIXELS = 1 << 21
_NARROWEST = 16
"""In fewer columns than this, almost any counts look like a ramp."""
_LIVELY_SCENE = 32
"""A scene with so many different counts has used its lowest bits, if they work."""

_EXPECTED: dict[Shape, str] = {
    "black": "flat and dark",
    "white": "flat and bright",
    "grey": "flat",
    "ramp": "an even ramp that is the same in every line",
    "vertical_ramp": "an even ramp that is the same in every column",
    "triangle": "an even rise and fall that is the same in every line",
    "steps": "one staircase",
}


@dataclass(frozen=True)
class Judgement:
    findings: list[FrameFinding] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    """What the patterns could not show, in sentences."""
    conclusive: bool = True
    """False if a fault would give the very pictures that arrived."""


def sample(name: str, shape: Shape, pixels: Pixels) -> Picture:
    """A copy of the frame for `judge`. Of a very large one, only the first lines are kept."""
    return Picture(name, shape, pixels[: max(_MOST_PIXELS // pixels.shape[1], 4)].astype(np.int32))


def judge(pictures: Sequence[Picture], geometry: Geometry) -> Judgement:
    """The pictures must have the geometry's width. With no pattern among them, only their range is judged."""
    evidence = Evidence(pictures, geometry)
    if evidence.used_bits >> geometry.bits:
        cause = explain(evidence) if evidence.patterns else None
        return Judgement([cause or _above_full_scale(evidence)])
    if not evidence.patterns:
        return Judgement()
    if geometry.width < _NARROWEST:
        advice = f"Lines of {geometry.width} pixels are too short to judge. Set Width to {_NARROWEST} or more."
        return Judgement(unchecked=[advice], conclusive=False)
    if not any(np.ptp(each.counts) for each in evidence.compact if each.shape == "ramp"):
        return Judgement([_NO_PATTERN])
    if broken := first_broken(evidence.compact, geometry.bits):
        return Judgement([explain(evidence) or _unexplained(broken)])
    return _judge_bits(evidence)


def _judge_bits(evidence: Evidence) -> Judgement:
    """Patterns in perfect order can still have lost a bit: half of a ramp is a ramp."""
    geometry, low = evidence.geometry, evidence.unused_low_bits
    fixed = [
        bit
        for bit in range(low, geometry.bits)
        if any(len(evidence.taps_where_fixed(bit, high=high)) == geometry.taps for high in (False, True))
    ]
    if fixed:
        if _should_use_every_bit(evidence) and (cause := explain_by_bits(evidence)):
            return Judgement([cause])
        advice = (
            f"No picture changed {listed('bit', fixed)}, which may be shifted or stuck, or unused by the patterns. "
            "Show the camera both bright and dark parts, and check again."
        )
        return Judgement(unchecked=[advice], conclusive=False)
    scenes = [each.counts for each in evidence.pictures if each.shape == "scene"]
    if any(_busy_bit_is_fixed_on_a_tap(evidence, scene) for scene in scenes) and (cause := explain_by_bits(evidence)):
        return Judgement([cause])
    if low and any(len(np.unique(scene)) >= _LIVELY_SCENE for scene in scenes):
        cure = f"Set the grabber to {geometry.pixel_format}, with no shift. If it is, try another cable."
        if low == 1:
            advice = f"Bit 0 is always low, which is right only for a camera mode of {geometry.bits - 1} bits. {cure}"
            return Judgement(unchecked=[advice], conclusive=False)
        meaning = f"The lowest {low} bits are always low, in the scene as well as in the patterns."
        return Judgement([FrameFinding("stuck_bit", meaning, cure)])
    return Judgement(unchecked=list(_not_shown(evidence)))


def _busy_bit_is_fixed_on_a_tap(evidence: Evidence, scene: Counts) -> bool:
    """A pattern may leave a bit unchanged on one tap, but a scene that changes it often does so on all."""
    taps = evidence.geometry.taps
    return any(
        0.25 < (scene[:, tap::taps] >> bit & 1).mean() < 0.75
        for bit in _fixed_on_a_tap(evidence)
        for tap in range(taps)
    )


def _fixed_on_a_tap(evidence: Evidence) -> list[int]:
    bits = range(evidence.geometry.bits)
    return [bit for bit in bits if any(evidence.taps_where_fixed(bit, high=high) for high in (False, True))]


def _should_use_every_bit(evidence: Evidence) -> bool:
    """Black and white do. So does a ramp that repeats its counts: one with counts to spare would rise faster."""
    shapes = {each.shape for each in evidence.compact}
    ramps = (np.diff(each.counts[0]) for each in evidence.compact if each.shape == "ramp")
    return {"black", "white"} <= shapes or all((steps == 0).mean() > 0.4 for steps in ramps)


def _not_shown(evidence: Evidence) -> Iterator[str]:
    geometry = evidence.geometry
    if fixed := _fixed_on_a_tap(evidence):
        yield f"No picture changed {listed('bit', fixed)} on every tap, so a stuck bit there would not show."
    lines = [each.counts[0] for each in evidence.compact if each.shape in ("ramp", "triangle")]
    changes = {int(tap) for line in lines for tap in np.unique(np.flatnonzero(np.diff(line)) % geometry.taps)}
    if not changes >= set(range(geometry.taps - 1)):
        yield "The patterns give neighbouring taps the same counts, so swapped taps would not show."


def _above_full_scale(evidence: Evidence) -> FrameFinding:
    geometry, highest = evidence.geometry, max(int(each.counts.max()) for each in evidence.pictures)
    return FrameFinding(
        "unexplained",
        f"Counts reach {highest}, but the full scale of {geometry.pixel_format} is {(1 << geometry.bits) - 1}.",
        f"Set the grabber to {geometry.pixel_format}, with the counts in the low bits of each word.",
    )


def _unexplained(broken: Picture) -> FrameFinding:
    return FrameFinding(
        "unexplained",
        f"The pattern {broken.name} should be {_EXPECTED[broken.shape]}, and is not. No single cause explains it.",
        f"Set TestPattern to {broken.name} and look at the picture. Compare the grabber's width, depth and taps with "
        "the camera's, and try another cable or a slower clock.",
    )


_NO_PATTERN = FrameFinding(
    "no_pattern",
    "Frames arrive, but they are blank where the camera sends a ramp.",
    "Check that the grabber reads the socket of this camera, and that it is not set to a picture of its own.",
)
