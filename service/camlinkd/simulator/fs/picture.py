"""The picture of a line-scan camera."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from camlinkd.imaging.geometry import Geometry, Layout
from camlinkd.simulator.controls import Scene
from camlinkd.simulator.fs.ffc import Table
from camlinkd.simulator.fs.registers import FfcMode
from camlinkd.simulator.fs.sensor import FULL_SCALE, Levels, LineSensor
from camlinkd.simulator.video import web
from camlinkd.simulator.video.packing import Bytes, Counts, pack, pixel_type
from camlinkd.simulator.video.picture import WHITE_TARGET, Picture

SAWTOOTH, TRIANGLE, GREY_SCALE, MOVING_SAWTOOTH = 1, 2, 3, 4
_NOISY_LINES = 64
_NOISE_STRIDE = 37
_CHUNK_PIXELS = 65_536
_WITH_OFFSET = {FfcMode.AUTO_OFFSET, FfcMode.OFFSET_ONLY}

Rows = NDArray[np.intp]


@cache
def _noise() -> NDArray[np.float32]:
    """Temporal noise, which dithers the quantisation. Each line takes another stretch of it."""
    return np.random.default_rng(3).standard_normal(16_384 + 512 * _NOISE_STRIDE, np.float32) * np.float32(0.5)


def mean_levels(sensor: LineSensor, scene: Scene, level: float) -> Levels:
    """What a calibration sees: each pixel's mean over many lines, uncorrected."""
    target = web.web(sensor.pixels).palette.mean(axis=0) if scene == "moving" and level else WHITE_TARGET * 255
    return np.asarray(np.minimum(sensor.dark + sensor.response() * target * level, FULL_SCALE))


@dataclass(frozen=True)
class LinePicture(Picture):
    sensor: LineSensor
    start: int
    width: int
    bits: int
    taps: int
    scene: Scene
    level: float
    """Light and exposure together; 1 at the factory settings."""
    table: Table
    ffc_mode: int
    shown: tuple[int, bool]
    """The coefficient that FFC mode 2 shows, and whether its lower byte."""
    offset_target: int
    digital_gain: float
    pattern: int

    def geometry(self, lines: int) -> Geometry:
        return Geometry(self.width, lines, self.bits, self.taps, line_scan=True)

    def fits(self, geometry: Geometry) -> bool:
        return self.width % self.taps == 0 and super().fits(geometry)

    @property
    def _is_synthetic(self) -> bool:
        return bool(self.pattern) or self.ffc_mode == FfcMode.SHOW

    @property
    def _shows_web(self) -> bool:
        return self.scene == "moving" and self.level > 0 and not self._is_synthetic

    @property
    def period(self) -> int:
        if self._is_synthetic:
            return 256 if self.pattern == MOVING_SAWTOOTH else 1
        return web.LINES if self._shows_web else _NOISY_LINES

    def position(self, number: int, start: float, height: int) -> int:
        return number * (height + 1)  # the odd line keeps a pattern that divides the frame from standing still

    def lines(self, first: int, count: int, layout: Layout) -> Bytes:
        wanted = (np.arange(count) + first) % self.period
        if self._shows_web:
            wanted = web.web(self.sensor.pixels).order[wanted]
        rows, order = np.unique(wanted, return_inverse=True)
        pixels = self._synthetic(rows) if self._is_synthetic else self._exposed(rows)
        return np.take(pack(pixels, self.taps, layout), order, axis=0)

    @property
    def _columns(self) -> slice:
        return slice(self.start, self.start + self.width)

    def _synthetic(self, rows: Rows) -> Counts:
        x, levels, shift = np.arange(self.sensor.pixels, dtype=np.uint16), 1 << self.bits, self.bits - 8
        line: NDArray[np.integer]
        if self.pattern == TRIANGLE:
            line = np.minimum(x % (2 * levels), 2 * levels - 1 - x % (2 * levels))
        elif self.pattern == GREY_SCALE:
            line = x // (self.sensor.pixels // 128) * 2 << shift
        elif self.pattern:
            line = x
        else:
            select, lower = self.shown
            words = self.table.words(select) if select else np.zeros_like(x)
            line = (words & 0xFF if lower else words >> 8) << shift
        moved = line[self._columns] + (rows[:, None] << shift).astype(np.uint16)
        return np.bitwise_and(moved, levels - 1).astype(pixel_type(self.bits))

    def _corrected(self, raw: Levels | float) -> NDArray[np.float32]:
        """Output counts for each column, not yet rounded or clipped."""
        levels = np.broadcast_to(raw, self.sensor.pixels) - float(self.offset_target)
        if self.ffc_mode != FfcMode.OFF:
            levels = levels - self.table.offsets
            if self.ffc_mode not in _WITH_OFFSET:
                levels = levels * self.table.factors
        counts = (levels * self.digital_gain + self.offset_target) * (1 << self.bits - 8)
        return np.asarray(counts[self._columns], np.float32)

    def _exposed(self, rows: Rows) -> Counts:
        """Up to saturation, every step is linear: a column's output is its floor plus a slope times the scene."""
        dark = self.sensor.dark
        floor = self._corrected(dark)
        slope = self._corrected(dark + self.sensor.response() * self.level) - floor
        floor += 0.5  # the cast below truncates
        ceiling = np.clip(self._corrected(FULL_SCALE) + 0.5, 0, (1 << self.bits) - 1)
        noise = sliding_window_view(_noise() * np.float32(1 << self.bits - 8), self.width)[::_NOISE_STRIDE]
        pixels = np.empty((len(rows), self.width), pixel_type(self.bits))
        step = max(1, _CHUNK_PIXELS // self.width)
        for at in range(0, len(rows), step):
            chunk = rows[at : at + step]
            values = noise[chunk]
            values += floor
            if self._shows_web:
                values += slope * web.web(self.sensor.pixels).palette[chunk, self._columns]
            else:
                values += slope * np.float32(WHITE_TARGET * 255)
            np.minimum(values, ceiling, out=values)
            pixels[at : at + step] = np.maximum(values, 0, out=values)
        return pixels
