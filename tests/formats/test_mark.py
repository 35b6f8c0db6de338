"""MARK's files."""

import pytest

import scr_models as scr


def test_mark_groups_covariates_and_removals(tmp_path):
    (tmp_path / "h.inp").write_text("0110 2 0 3.5;\n1000 0 -1 4.0; /* died */")
    data = scr.read_mark(tmp_path / "h.inp", groups=["f", "m"], covariates=["mass"])
    assert data.animals[["group", "mass"]].values.tolist() == [["f", 3.5], ["f", 3.5], ["m", 4.0]]
    assert data.removed.tolist() == [False, False, True]
    with pytest.raises(scr.DataError, match="groups or covariates"):
        scr.read_mark(tmp_path / "h.inp")


def test_glabel_statements_name_the_groups(tmp_path):
    (tmp_path / "h.inp").write_text("glabel(1)=young;\nglabel(2)=old;\n011 1 2;")
    assert scr.read_mark(tmp_path / "h.inp").animals["group"].tolist() == ["young", "old", "old"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("011 1;\n110 1\n101 1;", {}, "row 2: a record lacks its closing semicolon"),
        ("011 1 0;\n110 0 3;", {"groups": ["f"]}, "row 2: no named group"),
        ("011 1 22 5;", {"covariates": ["mass"]}, "several groups' frequencies, or covariates"),
    ],
)
def test_columns_that_could_lose_or_make_animals_are_refused(text, options, message, tmp_path):
    (tmp_path / "h.inp").write_text(text)
    with pytest.raises(scr.DataError, match=message):
        scr.read_mark(tmp_path / "h.inp", **options)
