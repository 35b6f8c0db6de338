"""Tables, however they were typed and saved."""

import numpy as np
import pytest
from random_surveys import assert_same, random_survey, write_untidily

import scr_models as scr


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("seed", range(40))
def test_untidy_tables_read_as_clean_ones(seed, tmp_path):
    data, rng = random_survey(seed, sessions=("a", "b", "c")[: 1 + 2 * (seed % 2)]), np.random.default_rng(seed)
    files = [
        write_untidily(getattr(data, part), tmp_path / f"{part}.csv", rng) for part in ("captures", "traps", "effort")
    ]
    assert_same(scr.read_captures(*files[:2], effort=files[2]), data)


def test_numbers_that_a_spreadsheet_dressed_never_become_a_factor():
    space = scr.StateSpace.from_points({"x": [0, 9, 0], "y": [0, 0, 9], "slope": ["(1.5)", "2-", "3"]})
    with pytest.raises(scr.DataError, match=r"slope is '\(1.5\)' in a column of numbers"):
        scr.point_process(space.xy, space, "D ~ slope")


def test_whole_numbers_written_with_a_point():
    traps = {"trap": ["A"], "x": [0], "y": [0], "1.0": ["1.0"], "2.0": ["0.0"]}
    data = scr.read_captures({"individual": ["a"], "trap": ["A"], "occasion": ["1.0"], "removed": ["1.0"]}, traps)
    assert (data.layouts[0].effort.tolist(), data.detections["removed"].all()) == ([[1, 0]], True)


def test_ditto_marks_repeat_the_cell_above_and_a_note_may_span_lines(tmp_path):
    (tmp_path / "a.csv").write_text('id,trap,occasion,note\na,A,1,"wet,\ncold"\n",B,2,\n",A,3,\nb,A,3,\n')
    with pytest.warns(scr.DataWarning, match="ditto"):
        data = scr.read_captures(tmp_path / "a.csv", {"trap": ["A", "B"], "x": [0, 90], "y": [0, 0]})
    assert data.captures["individual"].tolist() == ["a", "a", "a", "b"]


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize(
    ("name", "code_page"),
    [("Åsa", "cp1252"), ("Peña", "cp1252"), ("Šťastný", "cp1250"), ("Медведь", "cp1251"), ("ツキノワグマ", "cp932")],
)
def test_names_keep_their_letters_in_any_usual_encoding(name, code_page, tmp_path):
    for encoding in (code_page, "utf-8", "utf-8-sig", "utf-16", "utf-16-le"):
        (tmp_path / "a.csv").write_text("individual,occasion\n" + f"{name},1\n{name},2\n" * 9, encoding)
        assert scr.read_histories(tmp_path / "a.csv").animals["individual"].tolist() == [name]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_utf8_that_looks_nothing_like_prose_is_still_utf8(tmp_path, encoding):
    names = [f"Å & {number}" for number in range(100, 125)]
    (tmp_path / "traps.csv").write_text("trap,x,y\n" + "".join(f"{name},1.0,2.0\n" for name in names), encoding)
    assert list(scr.read_table(tmp_path / "traps.csv").frame["trap"]) == names
