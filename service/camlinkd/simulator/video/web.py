"""The scene of the line-scan cameras: a woven, printed web with the odd flaw.

Few of its lines differ, so a change of settings has few to compute; the rest are copies.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_MOTIF = 240
_REPEATS = 5
LINES = _MOTIF * _REPEATS
_MEAN = 0.40

# First line, lines, place across (of the width), half width in pixels, brightness: a stain, a hole and a slub.
_FLAWS = ((150, 44, 0.31, 34, 0.07), (610, 26, 0.68, 17, 0.98), (955, 8, 0.47, 190, 0.78))


class Web(NamedTuple):
    palette: NDArray[np.uint8]
    """The different lines; 255 is full scale at the factory settings."""
    order: NDArray[np.intp]
    """The palette's row for each line of the web."""


def _ink(distance: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.clip(0.5 - distance / 1.5, 0, 1)


def _tile() -> NDArray[np.floating]:
    """Rosettes in an ogee trellis. Every other column is dropped by half, which keeps the lines' means alike."""
    y, x = np.mgrid[:_MOTIF, : 2 * _MOTIF].astype(np.float32)
    half = _MOTIF / 2
    dx, dy = x % _MOTIF - half, (y + half * (x >= _MOTIF)) % _MOTIF - half
    radius, angle = np.hypot(dx, dy), np.arctan2(dy, dx)
    petals = radius - (44 + 42 * abs(np.cos(4 * angle)) ** 0.7)
    trellis = abs(abs(dx) - (half + 17 * np.cos(dy / half * np.pi))) - 3.5
    tile = np.full(x.shape, 0.48)
    for distance, shade in (
        (trellis, 0.28),
        (petals, 0.14),
        (petals + 6, 0.2 + radius / 420),
        (np.maximum(abs(np.sin(4 * angle)) * radius / 4 - 1.2, radius - 68), 0.56),
        (radius - 27, 0.12),
        (abs(radius - 17) - 3, 0.6),
        (radius - 7, 0.6),
        (np.hypot(abs(dx) - 46, abs(dy) - 104) - 7, 0.2),
    ):
        tile += (shade - tile) * _ink(distance)
    over = (x // 4 + y // 4) % 2 == 0
    return np.asarray(tile * (0.9 + 0.14 * np.sin(np.where(over, x, y) % 4 / 4 * np.pi + 0.4)))


@lru_cache(maxsize=4)
def web(width: int) -> Web:
    random = np.random.default_rng(2)
    tile = _tile()
    tile *= 255 * _MEAN / tile.mean()
    across = np.arange(width)
    motif = tile.astype(np.float32)[:, across % tile.shape[1]]
    motif *= 1 + 0.02 * random.standard_normal(width // 4 + 1, np.float32)[across // 4]  # no two warp threads alike
    selvedge = np.minimum(across, width - 1 - across) < 36
    motif[:, selvedge] = 255 * np.where(across[selvedge] % 12 < 5, 0.2, 0.45)

    rows, order = [motif], np.arange(LINES) % _MOTIF
    for first, lines, place, half_width, shade in _FLAWS:
        cloth = motif[order[first : first + lines]]
        spread = np.hypot((across - place * width) / half_width, np.linspace(-1, 1, lines)[:, None])
        cover = np.clip((1 - spread) * 4, 0, 1)
        order[first : first + lines] = sum(map(len, rows)) + np.arange(lines)
        rows.append((cloth + (255 * shade - cloth) * cover).astype(np.float32))
    return Web(np.concatenate(rows).clip(0, 255).astype(np.uint8), order)
