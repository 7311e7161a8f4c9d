"""The picture of an area camera."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from camlinkd.imaging.geometry import Geometry, Layout
from camlinkd.simulator.controls import Scene
from camlinkd.simulator.video.conveyor import FULL_SCALE, conveyor
from camlinkd.simulator.video.packing import Bytes, Counts, pack, pixel_type
from camlinkd.simulator.video.picture import WHITE_TARGET, Picture, Spots

Pattern = Literal["black", "white", "grey_a", "grey_b", "horizontal_ramp", "grey_scale", "vertical_ramp"]
_FLAT_PATTERNS = {"black": 0x000, "white": 0xFFF, "grey_a": 0xAAA, "grey_b": 0x555}
_GREY_STEPS = 16
_SECONDS_A_PASS = 8


@dataclass(frozen=True, slots=True)
class Axis:
    """How one direction of the sensor is read. `offset` and `size` count output pixels, after any reversal."""

    sensor: int
    offset: int
    size: int
    binning: int = 1
    decimation: int = 1
    reverse: bool = False

    @property
    def full(self) -> int:
        return self.sensor // (self.binning * self.decimation)

    def place(self, coordinate: int) -> int | None:
        """Where a sensor pixel ends up, if it is read at all."""
        index = coordinate // (self.binning * self.decimation)
        index = (self.full - 1 - index if self.reverse else index) - self.offset
        return index if coordinate % self.decimation == 0 and 0 <= index < self.size else None

    @property
    def stride(self) -> slice:
        """What decimation and reversal keep of the binned pixels."""
        if self.reverse:
            return slice((self.full - 1) * self.decimation, None, -self.decimation)
        return slice(None, None, self.decimation)


@lru_cache(maxsize=4)
def _binned_conveyor(width: int, height: int, across: int, down: int) -> NDArray[np.uint16]:
    scene = conveyor(width, height)
    if across == down == 1:
        return scene
    total = np.zeros((height // down, width // across), np.uint16)
    for y, x in np.ndindex(down, across):
        total += scene[y::down, x::across]
    return total // np.uint16(across * down)


@dataclass(frozen=True)
class AreaPicture(Picture):
    x: Axis
    y: Axis
    bits: int
    taps: int
    scene: Scene
    level: float
    """Light, exposure and gain together; 1 at the factory settings."""
    black: float = 0.0
    """As a share of full scale."""
    gamma: float = 1.0
    lut: bytes | None = None
    """4096 native 16-bit entries."""
    pattern: Pattern | None = None
    hot_pixels: frozenset[tuple[int, int]] = frozenset()

    def geometry(self, lines: int) -> Geometry:
        return Geometry(self.x.size, self.y.size, self.bits, self.taps)

    @property
    def _moves(self) -> bool:
        return self.scene == "moving" and self.pattern is None and self.level > 0

    @property
    def period(self) -> int:
        return self.y.full if self._moves else 1

    def position(self, number: int, start: float, height: int) -> int:
        travel = int(start * self.y.full / _SECONDS_A_PASS) + number  # however fast the frames, no two are alike
        return travel if self.y.reverse else -travel

    def lines(self, first: int, count: int, layout: Layout) -> Bytes:
        source = self._source()[self.y.stride, self.x.stride][:, self.x.offset : self.x.offset + self.x.size]
        tones = self._tones()
        pixels = np.empty(source.shape, tones.dtype)
        for row in range(0, len(source), 64):  # `take` widens its indices, so keep them within the cache
            np.take(tones, source[row : row + 64], out=pixels[row : row + 64], mode="clip")
        rows = np.arange(count) + first + self.y.offset
        return np.take(pack(pixels, self.taps, layout), rows, axis=0, mode="wrap")

    def spots(self, layout: Layout) -> Spots | None:
        places = [(self.x.place(x), self.y.place(y)) for x, y in self.hot_pixels]
        visible = [(x, y) for x, y in places if x is not None and y is not None]
        if self.pattern or not visible:
            return None
        rows = sorted({y for _, y in visible})
        marks = np.zeros((len(rows), self.x.size), pixel_type(self.bits))
        for x, y in visible:
            marks[rows.index(y), x] = 1
        mask = pack(marks * ((1 << self.bits) - 1), self.taps, layout)
        bits = pack(marks * self._develop(np.ones(1))[0], self.taps, layout)
        row, column = np.nonzero(mask)
        return Spots(np.array(rows)[row] * mask.shape[1] + column, mask[row, column], bits[row, column])

    def _source(self) -> NDArray[np.uint16]:
        """Twelve-bit values for the whole binned sensor."""
        if self._moves:
            return _binned_conveyor(self.x.sensor, self.y.sensor, self.x.binning, self.y.binning)
        height, width = self.y.sensor // self.y.binning, self.x.sensor // self.x.binning
        values: NDArray[np.generic]
        match self.pattern:
            case None:
                values = np.array(WHITE_TARGET * FULL_SCALE)
            case "horizontal_ramp":
                values = np.linspace(0, FULL_SCALE, width)
            case "vertical_ramp":
                values = np.linspace(0, FULL_SCALE, height)[:, None]
            case "grey_scale":
                values = np.arange(width) * _GREY_STEPS // width * FULL_SCALE // (_GREY_STEPS - 1)
            case flat:
                values = np.array(_FLAT_PATTERNS[flat])
        return np.broadcast_to(values.astype(np.uint16), (height, width))

    def _tones(self) -> Counts:
        """The output for each value of the source. A test pattern is made after all the processing."""
        values = np.arange(FULL_SCALE + 1)
        if self.pattern:
            return (values >> 12 - self.bits).astype(pixel_type(self.bits))
        return self._develop(values * (self.level * self.x.binning * self.y.binning / FULL_SCALE))

    def _develop(self, signal: NDArray[np.floating]) -> Counts:
        counts: Counts = np.rint(np.clip(signal + self.black, 0, 1) ** self.gamma * FULL_SCALE).astype(np.uint16)
        if self.lut is not None:
            counts = np.frombuffer(self.lut, np.uint16)[counts]
        return (counts >> 12 - self.bits).astype(pixel_type(self.bits))
