"""The public studies."""

import pytest

import scr_models as scr


@pytest.mark.parametrize(
    ("name", "n"),
    {"wolverine": 21, "bears": 47, "muntjac": 57, "tigs": 5, "cottontail": 76, "stoat": 20, "tiger": 44}.items(),
)
def test_studies_have_their_published_sizes(study, name, n):
    assert study(name).data.n == n


def test_a_changed_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("SCR_MODELS_DATA", str(tmp_path))
    with pytest.raises(scr.DataError, match="is missing"):
        scr.datasets.load("nybears")
    (tmp_path / "jaroyle/oSCR/data").mkdir(parents=True)
    (tmp_path / "jaroyle/oSCR/data/nybears.RData").write_text("other")
    with pytest.raises(scr.DataError, match="differs from the pinned file"):
        scr.datasets.load("nybears")


def test_the_dead_ovenbird_is_kept_as_a_removal(study):
    captures = study("ovenbird").data.captures
    dead = captures.loc[captures["removed"] > 0, ["session", "individual", "trap", "occasion"]]
    assert dead.to_numpy().tolist() == [["2009", "1911.52289", "36", 3]]
