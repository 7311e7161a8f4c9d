"""The scene of the area cameras: machined parts on a conveyor belt.

It is exactly one frame long and joins up end to end, so a full frame has the same mean wherever the belt stands.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

FULL_SCALE = 4095
_MEAN = 0.38

Field = NDArray[np.floating]
Shape = Callable[[Field, Field], tuple[Field, Field]]
"""From coordinates in which the part has radius 1: the distance outside its outline, and the height of its face."""


def _step(distance: Field, width: float = 0.03) -> Field:
    """1 inside an outline and 0 outside, with a chamfer between."""
    return np.clip(0.5 - distance / width, 0, 1)


def _ring_of_holes(radius: Field, angle: Field, count: int, circle: float, size: float) -> Field:
    sector = 2 * np.pi / count
    turn = angle % sector - sector / 2
    return np.asarray(size - np.hypot(radius * np.cos(turn) - circle, radius * np.sin(turn)))


def _gear(x: Field, y: Field) -> tuple[Field, Field]:
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    teeth = radius - 0.92 - 0.08 * np.clip(1.5 * np.cos(22 * angle), -1, 1)
    keyway = np.minimum(0.05 - abs(y), 0.11 - abs(x - 0.14))
    outline = np.maximum.reduce([0.6 * teeth, 0.17 - radius, keyway, _ring_of_holes(radius, angle, 5, 0.53, 0.14)])
    return outline, 1 - 0.8 * _step(abs(radius - 0.53) - 0.2)


def _flange(x: Field, y: Field) -> tuple[Field, Field]:
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    holes = _ring_of_holes(radius, angle, 6, 0.77, 0.1)
    outline = np.maximum.reduce([radius - 1, 0.3 - radius, holes])
    return outline, _step(radius - 0.55, 0.06) - 0.4 * _step(abs(radius - 0.43) - 0.02)


def _nut(x: Field, y: Field) -> tuple[Field, Field]:
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    flats = radius * np.cos(angle % (np.pi / 3) - np.pi / 6) - 0.87
    return np.maximum(flats, 0.42 - radius), 2 * _step(abs(radius - 0.68) - 0.19, 0.12)


def _bearing(x: Field, y: Field) -> tuple[Field, Field]:
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    into_ball = np.clip(_ring_of_holes(radius, angle, 11, 0.69, 0.15) / 0.15, 0, 1)
    balls = np.sqrt(into_ball * (2 - into_ball))
    return np.maximum(radius - 1, 0.38 - radius), 1.6 * balls - 1.8 * _step(abs(radius - 0.69) - 0.155)


def _link(x: Field, y: Field) -> tuple[Field, Field]:
    big, small = np.hypot(x + 0.6, y), np.hypot(x - 0.74, y)
    shank = np.maximum(abs(y) - 0.17 + 0.05 * x, abs(x) - 0.62)
    body = np.minimum.reduce([big - 0.39, small - 0.25, shank])
    pocket = np.hypot(np.maximum(abs(x - 0.14) - 0.24, 0), y) - 0.07
    return np.maximum.reduce([body, 0.24 - big, 0.13 - small]), 1 - 0.8 * _step(pocket)


def _bolt(x: Field, y: Field) -> tuple[Field, Field]:
    thread = np.sin(58 * x + 5 * y) * (x > -0.2)
    shank = np.maximum(abs(y) - 0.19 - 0.02 * thread, abs(x) - 0.95)
    head = np.maximum(abs(y) - 0.34, abs(x + 0.8) - 0.15)
    return np.minimum(shank, head), 0.35 * thread - 22 * np.minimum(y * y, 0.045) + 0.7 * _step(head)


# Shape, place across (of the width), place along and radius (of the height), turn, brightness.
_PARTS: tuple[tuple[Shape, float, float, float, float, float], ...] = (
    (_gear, 0.235, 0.20, 0.185, 0.3, 0.22),
    (_bearing, 0.215, 0.59, 0.125, 0.0, 0.32),
    (_bolt, 0.235, 0.86, 0.135, -0.45, 0.24),
    (_link, 0.50, 0.07, 0.17, 1.15, 0.22),
    (_nut, 0.46, 0.40, 0.075, 0.2, 0.27),
    (_flange, 0.50, 0.70, 0.155, 0.1, 0.30),
    (_gear, 0.755, 0.43, 0.16, 0.9, 0.33),
    (_nut, 0.80, 0.72, 0.07, 0.7, 0.20),
    (_bearing, 0.745, 0.94, 0.105, 0.2, 0.24),
    (_bolt, 0.77, 0.165, 0.11, 2.9, 0.28),
)


def _belt(width: int, height: int) -> NDArray[np.float32]:
    across = np.linspace(0, 1, width, dtype=np.float32)
    along = np.arange(height, dtype=np.float32)[:, None] / height
    grain = np.random.default_rng(1).standard_normal((height, width), np.float32)
    belt = 0.47 + 0.008 * grain + 0.012 * np.sin(2 * np.pi * 90 * along) * np.sin(2 * np.pi * 120 * across)
    belt *= 1 - 0.22 * _step(abs(along * 4 % 1 - 0.5) - 0.004, 0.008)  # the joints between its slats
    edge = np.minimum(across, 1 - across)
    belt *= 1 - 0.45 * _step(edge - 0.062, 0.035)  # the shadow of the rails
    rail = 0.2 + 0.2 * np.sin(edge / 0.05 * np.pi) ** 4 + 0.012 * grain[0]
    return np.asarray(np.where(edge < 0.05, rail, belt), np.float32)


def _place(scene: NDArray[np.float32], part: tuple[Shape, float, float, float, float, float]) -> None:
    shape, across, along, size, turn, brightness = part
    height, width = scene.shape
    radius = size * height
    offsets = np.arange(-int(1.2 * radius), int(1.2 * radius))
    x, y = np.meshgrid(*[(offsets / radius).astype(np.float32)] * 2)
    cos, sin = np.float32(np.cos(turn)), np.float32(np.sin(turn))
    outline, face = shape(x * cos + y * sin, y * cos - x * sin)

    slope_y, slope_x = np.gradient(face + 1.2 * _step(outline + 0.02, 0.04))
    lit = np.tanh((slope_x + slope_y) * radius / 45)  # the lamp is up and to the left
    turned = 0.28 * np.cos(2 * np.arctan2(y, x) - 1.2) + 0.05 * np.sin(np.hypot(x, y) * radius * 1.3)
    metal = brightness * (1 + turned + 0.16 * (face - face.max())) + np.where(lit > 0, 0.62, 0.2) * lit

    window = np.ix_((offsets + int(along * height)) % height, offsets + int(across * width))
    fall = max(1, int(0.07 * radius))
    shadow = 0.5 * np.roll(_step(outline, 0.12), (fall, fall), axis=(0, 1))
    cover = _step(outline, 1.5 / radius)
    scene[window] = scene[window] * (1 - shadow) * (1 - cover) + np.maximum(metal, 0.03) * cover


@lru_cache(maxsize=4)
def conveyor(width: int, height: int) -> NDArray[np.uint16]:
    """Twelve-bit counts at the factory settings."""
    scene = _belt(width, height)
    for part in _PARTS:
        _place(scene, part)
    scene *= 1 - 0.5 * np.linspace(-0.5, 0.5, width, dtype=np.float32) ** 2
    return np.asarray(np.clip(scene * (_MEAN / scene.mean()), 0, 1) * FULL_SCALE).astype(np.uint16)
