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


LINES = {"Sample.Label": ["a", "a", "b"], "distance": [3, 8, 5]}


@pytest.mark.parametrize(
    "effort",
    [{"Effort": [2, 2, 1]}, {"Effort (m)": [2000, 2000, 1000]}, {"length_m": [500, 500, 1000], "visits": [4, 4, 1]}],
)
def test_a_lines_effort_follows_its_header(effort):
    assert scr.read_distances(LINES | effort, width=10).transects["effort"].tolist() == [2, 1]


def test_distances_own_labels_come_before_other_names():
    table = LINES | {"Effort": [2, 2, 1], "transect": [1, 2, 3], "Region.Label": ["N"] * 3, "region": [1, 2, 3]}
    data = scr.read_distances(table, width=10)
    assert (len(data.transects), len(data.strata)) == (2, 1)


def test_radial_distances_become_perpendicular():
    data = scr.read_distances({"radial_distance": [10, 6], "angle": [30, -90]}, width=10, effort=1)
    assert data.distance.tolist() == [5, 6]


def test_a_row_with_no_distance_beside_sightings_is_pointed_out():
    with pytest.warns(scr.DataWarning, match="row 2: it has no distance"):
        scr.read_distances(LINES | {"distance": [3, None, 5], "Effort": [2, 2, 1]}, width=10)


def test_a_distance_on_a_computed_cut_point_stays_in_its_bin():
    data = scr.read_distances({"distance": [0.9]}, width=1.2, bins=[0, 0.3, 0.6, 3 * 0.3, 1.2], effort=1)
    assert data.detections["low"].tolist() == [0.6]


def test_a_width_past_the_recorded_bins_adds_no_area():
    with pytest.warns(scr.DataWarning, match="only from 0 to 20"):
        assert scr.read_distances({"distbegin": [0, 10], "distend": [10, 20]}, width=50, effort=1).width == 20
