"""The one rule for labels, in each place that it holds."""

import numpy as np
import pandas as pd
import pytest
from helpers import told
from random_surveys import SEEDS, assert_same, random_survey

import scr_models as scr
from scr_models.tables import labels

TRAPS = {"trap": ["A", "B"], "x": [0, 100], "y": [0, 0]}
WIDE = str.maketrans({chr(code): chr(code + 0xFEE0) for code in range(0x21, 0x7F)})
UNSEEN = [lambda text: text.translate(WIDE), "{}\u200b".format, "\xa0{} ".format]


def with_ids(*names, **more):
    rows = {"individual": list(names), "trap": ["A"] * len(names), "occasion": list(range(1, len(names) + 1))}
    return scr.read_captures(rows | more, TRAPS)


@pytest.mark.parametrize(("first", "second"), [("7", "7.0"), ("F 1", "F\xa01"), ("F1", "Ｆ１"), ("a-1", "a\u20131")])
def test_spellings_that_cannot_be_meant_apart_are_one_animal(first, second):
    with pytest.warns(scr.DataWarning, match="read as one"):
        assert with_ids(first, second).n == 1


@pytest.mark.parametrize(("first", "second"), [("Rb", "rB"), ("F 1", "F1"), ("M3", "M3?")])
def test_ids_that_are_only_alike_stay_apart_and_are_named(first, second):
    with pytest.warns(scr.DataWarning, match="count as different animals"):
        assert with_ids(first, second).n == 2


@pytest.mark.parametrize("word", ["unknown", "UNID", "?", "Unknown male", "no ID", "unmarked", "not identified"])
def test_unidentified_rows_are_no_animal_but_still_show_the_surveys_length(word):
    with pytest.warns(scr.DataWarning, match="names no individual"):
        data = with_ids("a", word, word)
    assert (data.n, data.layouts[0].effort.shape[1]) == (1, 3)


@pytest.mark.parametrize("name", ["unknown 2", "Unkas", "Nonet", "U"])
def test_names_near_those_words_are_animals(name):
    assert not labels.is_unidentified(name)


def test_unknown_is_no_level():
    assert with_ids("a", "b", "c", "d", sex=["F", "M", "Unknown", "U"]).animals["sex"].isna().tolist() == [0, 0, 1, 1]


def test_tags_that_a_spreadsheet_cut_or_rounded():
    with pytest.raises(scr.DataError, match="last digits a spreadsheet dropped"):
        with_ids("9.00226E+14", "9.00226E+14")
    with pytest.warns(scr.DataWarning, match="may have been rounded"):
        with_ids("900226000000000", "900227000000000")
    assert with_ids("900226000123450", "900226000123451").n == 2


def test_one_tag_on_two_species_is_two_animals():
    with told() as messages:
        assert with_ids("12", "12", species=["vole", "shrew"]).n == 2
    assert any("several species" in message for message in messages)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("column", ["individual", "trap", "session"])
def test_respelt_labels_give_the_same_survey(seed, column):
    data, rng = random_survey(seed, sessions=("DRY", "MID", "WET")), np.random.default_rng(seed)
    ways = UNSEEN + [str.lower] * (column == "session")
    # The first row of each label keeps the tidy spelling.
    respelt = [
        ways[rng.integers(len(ways))](text) if later else text
        for text, later in zip(data.captures[column], data.captures[column].duplicated(), strict=True)
    ]
    with told():
        read = scr.read_captures(data.captures.assign(**{column: respelt}), data.traps, effort=data.effort)
    assert_same(read, data)


def test_strata_and_transects_follow_the_rule():
    table = {"Region.Label": ["North", "north ", "NORTH"], "Sample.Label": ["L 1", "l1", "L2"], "Effort": 2}
    with pytest.warns(scr.DataWarning, match="read as one"):
        data = scr.read_distances(pd.DataFrame(table).assign(distance=5), width=10)
    assert (len(data.strata), data.transects["effort"].sum()) == (1, 4)
