"""Which column takes which role."""

import numpy as np
import pytest
from helpers import told
from random_surveys import assert_same, random_survey

import scr_models as scr


def test_other_column_names_and_ambiguous_ones():
    traps, rows = {"trap": ["A"], "x": [0], "y": [0]}, {"Tiger": ["t"], "Station": ["A"], "Detector": ["A"], "occ": [1]}
    with pytest.raises(scr.DataError, match="Station, Detector could each be the trap"):
        scr.read_captures(rows, traps, columns={"individual": "Tiger"})
    assert scr.read_captures(rows, traps, columns={"individual": "Tiger", "trap": "Station"}).n == 1


TRAPS = {"trap": ["A", "B", "C"], "x": [500_000, 500_300, 500_000], "y": [6_000_000, 6_000_000, 6_000_400]}
CAPTURES = {"individual": ["a", "a", "b"], "trap": ["A", "B", "C"], "occasion": [1, 2, 2]}


@pytest.mark.parametrize("axes", [("Easting", "Northing"), ("x_coord", "y_coord"), ("UTM_E", "UTM_N"), ("x", "y")])
def test_rs_row_numbers_are_never_a_coordinate(axes):
    traps = {"X": [1, 2, 3], "trap": TRAPS["trap"], axes[0]: TRAPS["x"], axes[1]: TRAPS["y"]}
    data = scr.read_captures(CAPTURES, traps)
    assert data.traps["x"].tolist() == TRAPS["x"]
    assert f"x = {axes[0]}" in repr(data)


@pytest.mark.parametrize(("title", "unit"), [("{}_km", "km"), ("pos {} (feet)", "ft"), ("grid{}Km", "km")])
def test_a_unit_in_a_header_counts_however_the_column_was_found(title, unit):
    columns = {axis: title.format(axis) for axis in "xy"}
    traps = {"trap": TRAPS["trap"], columns["x"]: [0, 3, 0], columns["y"]: [0, 0, 4]}
    assert scr.read_captures(CAPTURES, traps, columns=columns).units == unit
    with pytest.raises(scr.DataError, match="different units"):
        scr.read_captures(CAPTURES, traps, columns=columns, units="m")


def test_the_repr_reads_back_what_was_understood():
    captures = {"Tag": ["a", "a", "b"], "Station": CAPTURES["trap"], "occ": [1, 2, 2], "notes": ["wet", "dry", None]}
    text = repr(scr.read_captures(captures, TRAPS, columns={"individual": "Tag"}))
    for part in ("individual = Tag", "trap = Station", "occasion = occ", "unused: notes", "total effort 6"):
        assert part in text
    assert "spans 300 by 400 m, with traps about 300 m apart" in text


SURVEY = random_survey(0, fractions=False)
LOOK_ALIKES = {
    "captures": ["Animal", "Station", "Species", "SO", "Season"],
    "traps": ["Easting", "Station", "Year", "days_active", "Start_date", "trap_nights"],
}


@pytest.mark.parametrize("seed", range(20))
def test_reordered_and_harmless_columns_change_nothing(seed):
    rng, tables = np.random.default_rng(seed), {}
    for part in ("captures", "traps", "effort"):
        frame = getattr(SURVEY, part).sample(frac=1, random_state=rng) if part != "traps" else SURVEY.traps
        extra = {name: rng.integers(50, size=len(frame)) for name in rng.choice(["notes", "ID2", "batch", "z"], 2)}
        frame = frame.assign(**extra, X=range(1, len(frame) + 1))
        tables[part] = frame[rng.permutation(frame.columns)]
    assert_same(scr.read_captures(**tables), SURVEY, covariates=False)


@pytest.mark.parametrize(("part", "title"), [(part, title) for part in LOOK_ALIKES for title in LOOK_ALIKES[part]])
def test_a_column_that_looks_as_if_it_matters_is_named(part, title):
    tables = {"captures": SURVEY.captures.drop(columns=["session", "count"]), "traps": SURVEY.traps}
    values = np.arange(len(tables[part])) % 3 + 1
    tables[part] = tables[part].assign(**{title: values}, **({"Northing": values} if title == "Easting" else {}))
    with told() as messages:
        try:
            scr.read_captures(**tables)
        except scr.DataError as error:
            messages.append(str(error))
    assert any(title in message for message in messages), messages
