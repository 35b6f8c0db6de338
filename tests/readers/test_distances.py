"""Distances and their transects."""

import pytest

import scr_models as scr


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"distance": [3, -1]}, {"effort": 1}, "row 2: distance is negative"),
        ({"distance": [3, 8]}, {"effort": 1, "bins": [0, 10]}, "single distance bin"),
        ({"distbegin": [0, 0], "distend": [10, 10]}, {"effort": 1}, "single distance bin"),
        ({"distance": [3, 3], "distbegin": [0, 5], "distend": [5, 10]}, {"effort": 1}, "row 2.*disagrees with its bin"),
        ({"distance": [3, 8], "Sample.Label": ["a", "a"], "Effort": [1, 2]}, {}, "row 2.*two efforts"),
        ({"distance": [3, 8]}, {}, "needs Sample.Label and Effort"),
        ({"distance": [3, None], "size": [1, 2]}, {"effort": 1}, "row 2: a detection has no distance"),
    ],
)
def test_faulty_distances(table, options, message):
    with pytest.raises(scr.DataError, match=message):
        scr.read_distances(table, width=10, **options)


def test_distances_beyond_the_width_are_set_aside_and_counted():
    with pytest.warns(scr.DataWarning, match="2 of 5 distances are beyond the width"):
        assert scr.read_distances({"distance": [1, 4, 10, 11, 50]}, width=10, effort=1).n == 3
