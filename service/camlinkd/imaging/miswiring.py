"""The ways in which a cable or a grabber's set-up spoils a picture, and which of them explains what arrived.

A cause is named only if the patterns have their structure once it is undone. Taps count from 1, and bits from 0.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from camlinkd.imaging.geometry import Geometry
from camlinkd.imaging.patterns import ALONG_A_LINE, Counts, Picture, first_broken, low_bits_fit

Kind = Literal[
    "wrong_taps",
    "dead_taps",
    "taps_swapped",
    "taps_in_zones",
    "bits_shifted",
    "stuck_bit",
    "wrong_width",
    "wrong_size",
    "wrong_rate",
    "no_frames",
    "no_pattern",
    "unexplained",
]
Columns = NDArray[np.intp]

_MOST_TAPS = 10
_FEWEST_COLUMNS = 4


@dataclass(frozen=True)
class FrameFinding:
    kind: Kind
    meaning: str
    cure: str


class Evidence:
    """The pictures of one check, and the geometry that the camera sends them in."""

    def __init__(self, pictures: Sequence[Picture], geometry: Geometry) -> None:
        self.geometry = geometry
        self.pictures = pictures
        self.patterns = [picture for picture in pictures if picture.shape not in ("any", "scene")]
        # Most patterns are one line over and over, and each cause that is tried goes through them again.
        self.compact = [each.changed(_one_line_if_alike) for each in self.patterns]

    def fits(self, undo: Callable[[Counts], Counts], dropped: int = 0) -> bool:
        return first_broken((each.changed(undo) for each in self.compact), self.geometry.bits, dropped) is None

    def fits_above(self, bit: int) -> bool:
        return self.fits(lambda counts: counts >> bit + 1, bit + 1)

    def fits_in(self, columns: Columns) -> bool:
        return len(columns) >= _FEWEST_COLUMNS and self.fits(lambda counts: counts[:, columns])

    @cached_property
    def ever_high(self) -> Counts:
        """For each column, the bits that were high in any picture."""
        return np.asarray(np.bitwise_or.reduce([np.bitwise_or.reduce(each.counts) for each in self.pictures]))

    @cached_property
    def always_high(self) -> Counts:
        return np.asarray(np.bitwise_and.reduce([np.bitwise_and.reduce(each.counts) for each in self.pictures]))

    @cached_property
    def used_bits(self) -> int:
        return int(np.bitwise_or.reduce(self.ever_high))

    @property
    def unused_low_bits(self) -> int:
        return max((self.used_bits & -self.used_bits).bit_length() - 1, 0)

    def taps_where_fixed(self, bit: int, *, high: bool) -> list[int]:
        """The taps on which this bit had that level in every picture."""
        fixed = (self.always_high if high else ~self.ever_high) >> bit & 1
        taps = self.geometry.taps
        return [tap + 1 for tap in range(taps) if fixed[tap::taps].all()]


def explain(evidence: Evidence) -> FrameFinding | None:
    """Causes that can be undone exactly come first, since the others lose part of the picture and so prove less."""
    causes = (_overflowing, _swapped_taps, _zones, _line_length, _dead_columns, explain_by_bits)
    return next(filter(None, (cause(evidence) for cause in causes)), None)


def explain_by_bits(evidence: Evidence) -> FrameFinding | None:
    return _shifted_down(evidence) or _stuck_bit(evidence) or _shifted_up(evidence)


def listed(word: str, numbers: Iterable[int]) -> str:
    """As in "tap 2" or "taps 1, 2 and 4"."""
    *first, last = map(str, numbers)
    return f"{word}s {', '.join(first)} and {last}" if first else f"{word} {last}"


def _one_line_if_alike(counts: Counts) -> Counts:
    return counts[:1] if (counts == counts[0]).all() else counts


def _tap_setting(geometry: Geometry) -> str:
    return "1 tap (1X)" if geometry.taps == 1 else f"{geometry.taps} taps of neighbouring pixels (1X{geometry.taps})"


# The order of the pixels


def _swapped_taps(evidence: Evidence) -> FrameFinding | None:
    taps = evidence.geometry.taps
    width = evidence.geometry.width // taps * taps
    ramps = [each.counts[0, :width] for each in evidence.compact if each.shape == "ramp"]
    if taps == 1 or not ramps:
        return None
    # On a ramp, a later pixel of a clock is mostly the brighter.
    clocks = np.concatenate(ramps).reshape(-1, taps)
    order = np.argsort(np.sign(clocks[:, :, None] - clocks[:, None, :]).sum(axis=(0, 2)), kind="stable")
    if (order == np.arange(taps)).all() or not evidence.fits_in(np.arange(width).reshape(-1, taps)[:, order].ravel()):
        return None
    arriving = ", ".join(str(tap + 1) for tap in np.argsort(order))
    return FrameFinding(
        "taps_swapped",
        f"The taps are swapped: the pixels of each clock arrive in the order {arriving}.",
        f"Set the grabber to {_tap_setting(evidence.geometry)}, in their own order. With two cables, check that each "
        "is in its own socket.",
    )


def _zone_layouts(width: int, taps: int) -> Iterator[tuple[str, Columns]]:
    """SFNC's geometries with several zones: each name, and the column of every pixel in the order of the cable."""
    for zones in range(2, taps + 1):
        if taps % zones:
            continue
        each = taps // zones
        forward = np.arange(width).reshape(zones, -1, each)
        left = (np.arange(zones) < zones // 2)[:, None, None]
        layouts = {"": forward}
        if zones % 2 == 0:
            layouts |= {"E": np.where(left, forward, forward[:, ::-1]), "M": np.where(left, forward[:, ::-1], forward)}
        for suffix, layout in layouts.items():
            yield f"{zones}X{each if each > 1 else ''}{suffix}", layout.transpose(1, 0, 2).ravel()


def _zones(evidence: Evidence) -> FrameFinding | None:
    geometry = evidence.geometry
    for name, columns in _zone_layouts(geometry.clocks_per_line * geometry.taps, geometry.taps):
        # Where the taps do not divide the width, the pixels of the last clocks fall off the line.
        whole = len(columns) == geometry.width
        on_the_line = columns if whole else columns[: -geometry.taps * geometry.taps]
        if on_the_line.max(initial=0) < geometry.width and evidence.fits_in(on_the_line):
            return FrameFinding(
                "taps_in_zones",
                f"The grabber lays the taps out in zones ({name}), but the camera sends neighbouring pixels.",
                f"Set the grabber to {_tap_setting(geometry)}.",
            )
        if whole and evidence.fits_in(np.argsort(columns)):
            return FrameFinding(
                "taps_in_zones",
                f"The camera sends its taps in zones ({name}), but the grabber takes them for neighbouring pixels.",
                f"Set the grabber's tap geometry to {name}.",
            )
    return None


# The number of the pixels


def _line_length(evidence: Evidence) -> FrameFinding | None:
    """Lines of another length run on from row to row, so the picture repeats after that many pixels."""
    width = evidence.geometry.width
    periods = [_period(each.counts) for each in evidence.patterns if each.shape in ALONG_A_LINE]
    length = max(periods, default=0)
    if length < _FEWEST_COLUMNS or length == width:
        return None

    def recut(counts: Counts) -> Counts:
        return counts.ravel()[: counts.size // length * length].reshape(-1, length)[:, :width]

    if any(each.counts.size < length for each in evidence.patterns):
        return None
    # Shorter lines leave room for a part of the next frame, which would break a vertical ramp.
    kept = [each.changed(recut) for each in evidence.patterns if each.shape != "vertical_ramp"]
    lines = Evidence(kept, evidence.geometry)
    if finding := _too_few_taps(lines, length):
        return finding
    if not lines.fits(lambda counts: counts):
        return None
    return _wrong_width(
        f"Lines of {length} pixels arrive where the camera sends {width}, so the picture slants.", width
    )


def _period(counts: Counts) -> int:
    """After how many pixels the picture, read as one long line, begins again. 0 if it does not."""
    line = counts[:4].ravel()
    for start in np.flatnonzero(line[1 : line.size // 2 + 1] == line[0]) + 1:
        if line[start - 1] == line[2 * start - 1] and (line[start:] == line[:-start]).all():
            return int(start)
    return 0


def _wrong_width(meaning: str, width: int) -> FrameFinding:
    return FrameFinding("wrong_width", meaning, f"Set the grabber's width to {width}, with no offset and no padding.")


def _too_few_taps(evidence: Evidence, length: int) -> FrameFinding | None:
    """A grabber that takes fewer pixels from each clock gets shorter lines."""
    geometry = evidence.geometry
    taken = -(-length // geometry.clocks_per_line)
    # The last clock may be part filled.
    if taken >= geometry.taps or length <= taken * (geometry.clocks_per_line - 1):
        return None
    if not _each_tap_fits(evidence, range(taken), taken, length - taken):
        return None
    return _wrong_taps(geometry, taken, f"only {length} of a line's {geometry.width} pixels arrive")


def _each_tap_fits(evidence: Evidence, taps: Iterable[int], stride: int, length: int) -> bool:
    return all(evidence.fits_in(np.arange(tap, length, stride)) for tap in taps)


def _wrong_taps(geometry: Geometry, taken: int, sign: str) -> FrameFinding:
    return FrameFinding(
        "wrong_taps",
        f"The grabber takes {taken} tap{'s' * (taken > 1)} where the camera sends {geometry.taps}: {sign}.",
        f"Set the grabber to {_tap_setting(geometry)}.",
    )


def _dead_columns(evidence: Evidence) -> FrameFinding | None:
    """Columns that stay the same in every picture were never filled by the camera."""
    geometry = evidence.geometry
    width, taps = geometry.width, geometry.taps
    alive = evidence.ever_high != evidence.always_high
    if alive.all() or not alive.any():
        return None
    for taken in range(taps + 1, _MOST_TAPS + 1):
        filled = np.arange(width) % taken < taps
        if not alive[~filled].any() and evidence.fits_in(np.flatnonzero(filled)):
            return _wrong_taps(geometry, taken, f"{taken - taps} of every {taken} columns stay empty")
    if dead := [tap for tap in range(taps) if not alive[tap::taps].any()]:
        if not _each_tap_fits(evidence, set(range(taps)).difference(dead), taps, width):
            return None
        return FrameFinding(
            "dead_taps",
            f"Nothing arrives on {listed('tap', (tap + 1 for tap in dead))} of {taps}.",
            f"Check that every cable is plugged in, and that the grabber is set to {_tap_setting(geometry)}.",
        )
    length = int(np.flatnonzero(alive)[-1]) + 1
    if finding := _too_few_taps(evidence, length):
        return finding
    if length == width or not evidence.fits_in(np.arange(length)):
        return None
    return _wrong_width(f"Only {length} of a line's {width} pixels arrive, and the rest stay empty.", width)


# The bits


def _shifted(geometry: Geometry, by: int, sign: str) -> FrameFinding:
    places = f"{abs(by)} place{'s' * (abs(by) > 1)} too {'high' if by > 0 else 'low'}"
    return FrameFinding(
        "bits_shifted",
        f"The bits arrive {places}: {sign}.",
        f"Set the grabber to {geometry.pixel_format}, with the counts in the low bits of each word.",
    )


def _overflowing(evidence: Evidence) -> FrameFinding | None:
    bits = evidence.geometry.bits
    by = evidence.used_bits.bit_length() - bits
    if not (0 < by <= evidence.unused_low_bits and evidence.fits(lambda counts: counts >> by)):
        return None
    return _shifted(evidence.geometry, by, f"counts exceed the full scale of {(1 << bits) - 1}")


def _shifted_down(evidence: Evidence) -> FrameFinding | None:
    arriving = evidence.used_bits.bit_length()
    by = evidence.geometry.bits - arriving
    if not (by > 0 and arriving and evidence.fits(lambda counts: counts, by)):
        return None
    return _shifted(evidence.geometry, -by, f"no count exceeds {(1 << arriving) - 1}, so the picture is too dark")


def _shifted_up(evidence: Evidence) -> FrameFinding | None:
    bits, by = evidence.geometry.bits, evidence.unused_low_bits
    if not by or evidence.used_bits >> bits:
        return None
    if not low_bits_fit([each.changed(lambda counts: counts >> by) for each in evidence.compact], bits - by, bits - by):
        return None
    return _shifted(evidence.geometry, by, "the highest are lost, so bright parts turn dark")


def _stuck_bit(evidence: Evidence) -> FrameFinding | None:
    """A bit that never changes explains the pictures if the bits above it and those below it are both in order."""
    geometry, unused = evidence.geometry, evidence.unused_low_bits
    # Several low bits that are never high are not one stuck bit.
    for bit in range(unused if unused > 1 else 0, geometry.bits):
        for high in (False, True):
            if (
                (taps := evidence.taps_where_fixed(bit, high=high))
                and evidence.fits_above(bit)
                and low_bits_fit(evidence.compact, bit, geometry.bits)
            ):
                where = "every tap" if len(taps) == geometry.taps > 1 else listed("tap", taps)
                return FrameFinding(
                    "stuck_bit",
                    f"Bit {bit} is stuck {'high' if high else 'low'} on {where}.",
                    "Plug the cable in again at both ends, and look for a bent pin. Then try another cable, and "
                    "another socket of the grabber.",
                )
    return None
