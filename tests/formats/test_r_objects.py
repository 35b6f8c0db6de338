"""secr's and oSCR's objects in R's data files, and secr's files of mark-resight."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import told

import scr_models as scr

SECR = "MurrayEfford/secr/data"


def records(data, *columns):
    return sorted(data.captures[list(columns)].astype(str).itertuples(index=False))


def test_a_capthist_of_several_sessions(upstream):
    """The counts are those that secr's help page prints."""
    with pytest.raises(scr.DataError, match="name="):
        scr.read_secr(upstream / SECR / "ovenbird.RData")
    data = scr.read_secr(upstream / SECR / "ovenbird.RData", name="ovenCH")
    assert (data.detector, data.sessions) == ("multi", ["2005", "2006", "2007", "2008", "2009"])
    assert data.animals["session"].value_counts().sort_index().tolist() == [20, 22, 26, 19, 16]
    assert data.detections["removed"].sum() == 1


def test_a_mask_of_several_sessions(upstream):
    with told():
        mask = scr.read_secr_mask(upstream / SECR / "ovenbird.RData", name="ovenmask")
    assert (next(iter(mask.values())) if isinstance(mask, dict) else mask).area > 0.5


def test_a_plot_search_keeps_each_place_with_its_animal(upstream, study):
    data, theirs = scr.read_secr(upstream / SECR / "hornedlizard.RData"), study("hornedlizard").data
    assert records(data, "individual", "occasion", "x", "y") == records(theirs, "individual", "occasion", "x", "y")
    assert data.captures.groupby("individual")["x"].std().mean() < 25  # sigma is 18.5, and the plot 300 m wide


def test_a_capthist_with_no_traps_gives_histories(upstream, study):
    with told():
        data = scr.read_secr(upstream / "MurrayEfford/openCR/data/dipper.RData", name="dipperCH")
    assert sorted(map(tuple, data.matrix)) == sorted(map(tuple, study("dipper").data.matrix))


@pytest.mark.thorough
def test_an_oscr_frame_that_r_wrote(rscript, tmp_path):
    code = """
    y <- array(0, c(2, 3, 2)); y[1, 1, 1] <- y[1, 2, 2] <- y[2, 3, 1] <- 1
    frame <- list(caphist = list(y), traps = list(data.frame(X = c(0, 100, 200), Y = c(0, 0, 50))),
                  indCovs = list(data.frame(sex = c(0, 1), removed = c(2, 2))),
                  trapOperation = list(matrix(c(1, 1, 1, 1, 1, 0), 3)), occasions = 2)
    class(frame) <- "scrFrame"
    saveRDS(frame, "frame.rds")
    """
    subprocess.run([rscript, "-e", code], cwd=tmp_path, check=True)
    data = scr.read_oscr(tmp_path / "frame.rds")
    assert records(data, "individual", "trap", "occasion") == [("1", "1", "1"), ("1", "2", "2"), ("2", "3", "1")]
    assert data.layouts[0].effort.tolist() == [[1, 1], [1, 1], [1, 0]]
    assert not data.detections["removed"].any()


def test_secr_files_of_mark_resight(tmp_path):
    files = {
        "captures": "s a 1 A\ns b 1 B\ns a 2 B\ns a 3 B\ns a 3 B\n",
        "traps": "A 0 0\nB 100 0\n",
        "unmarked": "s 0 2 1\ns 0 0 3\n",
        "non_id": "s 0 1 0\ns 0 0 0\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.txt").write_text(text)
    paths = {name: tmp_path / f"{name}.txt" for name in files}
    survey = scr.read_secr(**paths, detector=["multi", "count", "count"], markocc=[1, 0, 0])
    assert records(survey.marking, "individual", "trap") == [("a", "A"), ("b", "B")]
    assert records(survey.sightings, "occasion", "count") == [("1", "1"), ("2", "2")]
    assert survey.counts.matrix.tolist() == [[2, 1], [0, 3]]
    assert survey.sightings.unidentified.matrix.tolist() == [[1, 0], [0, 0]]
    space = scr.StateSpace.from_buffer(pd.DataFrame({"x": [0, 100], "y": 0}), 300, spacing=50)
    assert "p_identified" in scr.mark_resight(survey.sightings, survey.counts, space, marking=survey.marking).named_vars
    with pytest.raises(scr.DataError, match="occasion of marking"):
        scr.read_secr(**paths, detector="count", markocc=np.array([1, 1, 0]))
