import numpy as np
import pytest

from camlinkd.imaging.statistics import column_means, mean_level, non_uniformity


@pytest.mark.parametrize(("count", "bits", "level"), [(0, 8, 0), (51, 8, 0.2), (1023, 10, 1), (60_000, 12, 1)])
@pytest.mark.parametrize("shape", [(1, 1), (1, 16384), (540, 720)])
def test_mean_level_is_a_share_of_full_scale(shape, count, bits, level):
    assert mean_level(np.full(shape, count, np.uint8 if bits == 8 else np.uint16), bits) == pytest.approx(level)


def test_mean_level_sees_every_tap():
    pixels = np.zeros((512, 2048), np.uint8)
    pixels[:, ::8] = 255
    assert mean_level(pixels, 8) == pytest.approx(1 / 8, abs=0.01)


def test_column_means_do_not_overflow():
    means = column_means(np.array([[255, 0, 1], [255, 1, 3]], np.uint8))
    assert means.tolist() == [255, 0.5, 2]
    assert means.dtype == np.float64


@pytest.mark.parametrize(("profile", "percent"), [([90, 100, 110], 20), ([7, 7], 0), ([0, 0], 0)])
def test_non_uniformity(profile, percent):
    assert non_uniformity(np.array(profile, np.float64)) == pytest.approx(percent)
