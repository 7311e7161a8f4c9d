import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from camlinkd.errors import InvalidRequest
from camlinkd.imaging.view import View

PICTURE = np.arange(60, dtype=np.uint16).reshape(6, 10)


def test_the_whole_view_copies_nothing():
    assert np.shares_memory(View().apply(PICTURE), PICTURE)
    assert View().placement(10, 6) == (0, 0, 1)


@pytest.mark.parametrize(
    ("view", "counts", "placement"),
    [
        (View(roi=(2, 1, 3, 2)), [[12, 13, 14], [22, 23, 24]], (2, 1, 1)),
        (View(roi=(8, 5, 100, 100)), [[58, 59]], (8, 5, 1)),
        (View(roi=(-2, -1, 4, 2)), [[0, 1]], (0, 0, 1)),
        (View(roi=(50, 50, 4, 4)), [[59]], (9, 5, 1)),
        (View(max_width=4), [[0, 3, 6, 9], [30, 33, 36, 39]], (0, 0, 3)),
        (View(roi=(1, 1, 4, 3), max_width=2), [[11, 13], [31, 33]], (1, 1, 2)),
        (View(roi=(1, 1, 2, 1), max_width=2), [[11, 12]], (1, 1, 1)),
    ],
)
def test_crops_then_shrinks(view, counts, placement):
    assert view.apply(PICTURE).tolist() == counts
    assert view.placement(10, 6) == placement


@given(st.none() | st.tuples(*[st.integers(-15, 15)] * 4), st.integers(1, 12))
def test_any_view_gives_pixels_from_where_it_says(roi, max_width):
    view = View(roi, max_width)
    result = view.apply(PICTURE)
    x, y, step = view.placement(10, 6)
    assert result.size
    assert result.flags.c_contiguous
    assert result.shape[1] <= max_width
    assert all(count == PICTURE[y + j * step, x + i * step] for (j, i), count in np.ndenumerate(result))


def test_equal_views_are_one_key():
    assert len({View((1, 2, 3, 4), 5), View((1, 2, 3, 4), 5), View()}) == 2


def test_no_width_at_all_is_refused():
    with pytest.raises(InvalidRequest, match="max_width"):
        View(max_width=0)
