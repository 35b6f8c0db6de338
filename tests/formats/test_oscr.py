"""oSCR's and SPACECAP's files."""

import numpy as np
import pytest
from random_surveys import SEEDS, assert_same, random_survey, wide

import scr_models as scr


@pytest.mark.parametrize("seed", SEEDS)
def test_oscr_files(seed, tmp_path):
    data = random_survey(seed, sessions=("1", "2", "3"), fractions=False)
    data.captures[["session", "individual", "occasion", "trap", "sex"]].to_csv(tmp_path / "edf.csv", index=False)
    files = [tmp_path / f"tdf{layout.session}.csv" for layout in data.layouts]
    for layout, file in zip(data.layouts, files, strict=True):
        wide(layout).assign(sep="/", cover=layout.traps["cover"]).to_csv(file, index=False, sep=";", decimal=",")
    assert_same(scr.read_oscr(tmp_path / "edf.csv", files), data)


@pytest.mark.parametrize("seed", SEEDS)
def test_spacecap_files(seed):
    data = random_survey(seed, fractions=False)
    captures = data.captures[["trap", "individual", "occasion"]].set_axis(["LOC_ID", "ANIMAL_ID", "SO"], axis=1)
    traps = wide(data.layouts[0]).rename(columns={"trap": "LOC_ID", "x": "X_COORD", "y": "Y_COORD"})
    xy = scr.StateSpace.from_buffer(data, 900, spacing=300).xy
    suitable = np.random.default_rng(seed).random(len(xy)) < 0.8
    read, space = scr.read_spacecap(
        captures, traps, {"X_COORD": xy[:, 0], "Y_COORD": xy[:, 1], "HABITAT": suitable * 1}
    )
    assert_same(read, data, covariates=False)
    assert space.area == pytest.approx(0.09 * suitable.sum())


EDF = {"session": [1], "id": [7], "occasion": [1], "trap": ["A"]}
PLACES = {"Post": ["A", "B"], "E": [0, 500], "N": [0, 0]}


@pytest.mark.parametrize("titles", [("1", "2", "3"), ("3 May", "1 May", "2 May"), ("wk9", "wk10", "wk12")])
def test_the_columns_before_the_separator_are_the_occasions_in_their_order(titles):
    operation = dict(zip(titles, [[1, 0], [1, 1], [0, 1]], strict=True))
    after = {"sep": ["/", "/"], "effort": [5, 9], "v1": [0, 1], "v2": [1, 0]}
    data = scr.read_oscr(EDF, [PLACES | operation | after])
    assert data.layouts[0].effort.tolist() == [[1, 1, 0], [0, 1, 1]]
    assert data.traps.columns.tolist() == ["trap", "x", "y", "effort", "v1", "v2"]


def test_k_may_be_one_number_for_each_session():
    assert [layout.effort.shape[1] for layout in scr.read_oscr(EDF, [PLACES] * 2, occasions=[3, 5]).layouts] == [3, 5]


def test_spacecap_goes_by_position_where_headers_say_nothing():
    data = scr.read_spacecap({"where": ["B"], "who": [1], "when": [2]}, PLACES | {"Jan": [1, 0], "Feb": [1, 1]})
    assert data.captures.loc[0, ["trap", "occasion"]].tolist() == ["B", 2]
    assert data.layouts[0].effort.tolist() == [[1, 1], [0, 1]]
