"""Whether pictures have the structure of test patterns.

The manuals give no counts for most patterns, so nothing here compares a picture with an expected one. A ramp may have
any slope and may wrap, but it rises in even steps, and all of its lines are alike.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

Shape = Literal["black", "white", "grey", "ramp", "vertical_ramp", "triangle", "steps", "any", "scene"]
"""A `ramp` rises along a line, and may wrap as a sawtooth does. `steps` is one staircase. `any` is a pattern of unknown
structure; it and the `scene` only show which bits can change."""

ALONG_A_LINE: tuple[Shape, ...] = ("ramp", "triangle", "steps")
Counts = NDArray[np.int32]

_LOWEST_PEAK = 127
"""A ramp that falls back before this count is taken to be broken."""


@dataclass(frozen=True)
class Picture:
    """What arrived for one pattern. Several of one name show it through windows that go from left to right."""

    name: str
    shape: Shape
    counts: Counts

    def changed(self, change: Callable[[Counts], Counts]) -> Self:
        return replace(self, counts=change(self.counts))


def first_broken(pictures: Iterable[Picture], bits: int, dropped: int = 0) -> Picture | None:
    """The first picture that lacks its pattern's structure, once the lowest `dropped` of its `bits` are shifted out."""
    starts: dict[str, list[int]] = {}
    for picture in pictures:
        if picture.shape in ("any", "scene"):
            continue
        if not _has_shape(picture.counts, picture.shape, bits - dropped, _LOWEST_PEAK >> dropped):
            return picture
        if picture.shape == "steps":
            # A narrow window holds too few steps, so the staircase must also go on from one window to the next.
            starts.setdefault(picture.name, []).append(int(picture.counts[0, 0]))
            if not _monotonic(np.array([starts[picture.name]])):
                return picture
    return None


def low_bits_fit(pictures: Sequence[Picture], count: int, bits: int) -> bool:
    """Whether the lowest `count` bits alone are those of the patterns, for when the bits above them are lost."""
    modulus = 1 << count
    for picture in pictures:
        low = picture.counts % modulus
        if picture.shape in ("black", "white", "grey") and np.ptp(low):
            return False
        if picture.shape in ("ramp", "triangle", "vertical_ramp"):
            lines = low.T if picture.shape == "vertical_ramp" else low
            steps = np.diff(lines[0]) % modulus
            if picture.shape == "triangle":
                steps = np.minimum(steps, modulus - steps)
            if (lines != lines[0]).any() or not _mostly_even(steps, modulus, 1 << max(bits - 8, 0)):
                return False
    return True


def _mostly_even(steps: Counts, modulus: int, coarse: int) -> bool:
    """Wraps and turns cannot be told here, so a few odd steps pass."""
    tally = np.bincount(steps, minlength=modulus)
    even = max((tally + np.roll(tally, gap)).max() for gap in (1, coarse))
    return bool(even >= 0.9 * steps.size - 1)


def _has_shape(counts: Counts, shape: Shape, bits: int, lowest_peak: int) -> bool:
    full = (1 << bits) - 1
    if counts.max() > full:
        return False
    if shape in ("black", "white", "grey"):
        level = counts[0, 0]
        return not np.ptp(counts) and {"black": level <= full // 8, "white": level >= full - full // 4}.get(shape, True)
    if shape == "steps":
        return _monotonic(counts)
    lines = counts.T if shape == "vertical_ramp" else counts
    if (lines != lines[0]).any():
        return False
    test = _is_triangle if shape == "triangle" else _is_ramp
    if test(lines[0], full, lowest_peak):
        return True
    spare = bits - 8
    return spare > 0 and _made_in_8_bits(lines[0], spare) and test(lines[0] >> spare, 255, min(lowest_peak, 127))


def _made_in_8_bits(line: Counts, spare: int) -> bool:
    """A camera may widen an 8-bit pattern with zeros, or by repeating its high bits."""
    low = line & (1 << spare) - 1
    return not low.any() or bool((low == line >> 8).all())


def _monotonic(counts: Counts) -> bool:
    steps = np.diff(counts)
    return bool(((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)).all())


def _is_ramp(line: Counts, full: int, lowest_peak: int) -> bool:
    steps = np.diff(line)
    wraps = steps < 0
    if not wraps.any():
        # It may stop at full scale.
        steps = steps[line[1:] < full]
        return not steps.size or bool(np.ptp(steps) <= 1)
    rises = steps[~wraps]
    return bool(
        rises.size > wraps.sum()
        and np.ptp(rises) <= 1
        and _at_top(line, rises.max(), lowest_peak)[:-1][wraps].all()
        and _at_bottom(line, rises.max())[1:][wraps].all()
    )


def _is_triangle(line: Counts, full: int, lowest_peak: int) -> bool:
    steps = np.diff(line)
    moves = np.flatnonzero(steps)
    if not moves.size:
        return True
    sizes = np.abs(steps)
    step = sizes.max()
    top, bottom = _at_top(line, step, lowest_peak), _at_bottom(line, step)
    rising = steps[moves] > 0
    peaks, troughs = moves[1:][rising[:-1] & ~rising[1:]], moves[1:][~rising[:-1] & rising[1:]]
    # A step that holds a turn is shorter than the others.
    short = sizes < step - 1
    turning = (top[:-1] & top[1:]) | (bottom[:-1] & bottom[1:])
    return bool(
        step <= max(full // 4, 1)
        and top[peaks].all()
        and bottom[troughs].all()
        and turning[short].all()
        and short.sum() <= len(peaks) + len(troughs) + 2
    )


def _at_top(line: Counts, step: int, lowest_peak: int) -> NDArray[np.bool_]:
    return line >= max(int(line.max()), lowest_peak) - step


def _at_bottom(line: Counts, step: int) -> NDArray[np.bool_]:
    return line <= min(int(line.min()), int(line.max()) // 8) + step
