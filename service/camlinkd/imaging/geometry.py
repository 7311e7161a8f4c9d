"""The shape of the pictures that a camera sends."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.uint8] | NDArray[np.uint16]
"""Rows of the camera's own counts: uint8 at 8 bits, uint16 above."""

Layout = Literal["pixels", "ports"]
"""`pixels`: one byte a pixel, or two (little-endian) above 8 bits. `ports`: one byte a port for each clock."""


@dataclass(frozen=True, slots=True)
class Geometry:
    width: int
    height: int
    """On a line-scan camera, the number of lines that are gathered into a frame."""
    bits: int
    taps: int = 1
    line_scan: bool = False

    @property
    def pixel_format(self) -> str:
        return f"Mono{self.bits}"

    @property
    def tap_geometry(self) -> str:
        """SFNC's name for taps that are neighbouring pixels of one line."""
        return f"Geometry_1X{self.taps if self.taps > 1 else ''}{'' if self.line_scan else '_1Y'}"

    @property
    def clocks_per_line(self) -> int:
        """A width that the taps do not divide leaves the last clock part filled."""
        return -(-self.width // self.taps)

    @property
    def ports(self) -> int:
        """Above 8 bits, two taps share a third port for their high bits, and a lone tap takes two ports."""
        return self.taps if self.bits == 8 else -(-self.taps * 3 // 2)

    def line_bytes(self, layout: Layout) -> int:
        if layout == "ports":
            return self.clocks_per_line * self.ports
        return self.width * (1 if self.bits == 8 else 2)

    def frame_bytes(self, layout: Layout) -> int:
        return self.line_bytes(layout) * self.height
