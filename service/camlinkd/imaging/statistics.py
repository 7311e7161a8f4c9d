"""Figures that describe a picture."""

import numpy as np
from numpy.typing import NDArray

from camlinkd.imaging.geometry import Pixels

_SAMPLES_A_SIDE = 128


def mean_level(pixels: Pixels, bits: int) -> float:
    """The brightness from 0 to 1, estimated on a grid so that its cost does not grow with the picture."""
    # Odd steps, so that odd and even lines, and each of 2, 4 or 8 taps, all have their say.
    row_step, column_step = (side // _SAMPLES_A_SIDE | 1 for side in pixels.shape)
    full_scale = (1 << bits) - 1
    return float(np.minimum(pixels[::row_step, ::column_step], full_scale).mean()) / full_scale


def column_means(pixels: Pixels) -> NDArray[np.float64]:
    """The mean count of each column: on a line-scan camera, the response of each pixel."""
    return np.asarray(pixels.mean(axis=0, dtype=np.float64))


def non_uniformity(profile: NDArray[np.float64]) -> float:
    """The spread from lowest to highest, in percent of the mean. Black is uniform."""
    mean = float(profile.mean())
    return 100 * (float(profile.max()) - float(profile.min())) / mean if mean > 0 else 0.0
