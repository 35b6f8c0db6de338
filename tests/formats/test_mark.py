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
