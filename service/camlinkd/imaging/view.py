"""The part of a frame that a client asks for."""

from dataclasses import dataclass

from camlinkd.errors import InvalidRequest
from camlinkd.imaging.geometry import Pixels


@dataclass(frozen=True, slots=True)
class View:
    """A crop, then a shrink by a whole factor. It fits any frame, since the geometry can change under a stream."""

    roi: tuple[int, int, int, int] | None = None
    """x, y, width and height."""
    max_width: int | None = None

    def __post_init__(self) -> None:
        if self.max_width is not None and self.max_width < 1:
            raise InvalidRequest(f"max_width must be 1 or more, not {self.max_width}.")

    def apply(self, pixels: Pixels) -> Pixels:
        """C-contiguous, and at least one pixel. Pixels are picked and not averaged, so each is a real count."""
        picked = self.pick(pixels)
        return picked if picked.flags.c_contiguous else picked.copy()

    def pick(self, pixels: Pixels) -> Pixels:
        """As `apply`, but never a copy, so it takes no time and may not be contiguous."""
        height, width = pixels.shape
        return pixels[self._slices(width, height)]

    def placement(self, width: int, height: int) -> tuple[int, int, int]:
        """(x, y, step): pixel (i, j) of the result is pixel (x + i × step, y + j × step) of a frame of this size."""
        rows, columns = self._slices(width, height)
        return columns.start, rows.start, columns.step

    def _slices(self, frame_width: int, frame_height: int) -> tuple[slice, slice]:
        x, y, width, height = self.roi or (0, 0, frame_width, frame_height)
        left, right = _clip(x, width, frame_width)
        top, bottom = _clip(y, height, frame_height)
        step = -(-(right - left) // self.max_width) if self.max_width else 1
        return slice(top, bottom, step), slice(left, right, step)


def _clip(start: int, length: int, limit: int) -> tuple[int, int]:
    first = max(0, min(start, limit - 1))
    return first, max(first + 1, min(start + length, limit))
