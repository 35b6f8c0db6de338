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


R_OBJECTS = """
traps <- function(x, y, detector, ...)
  structure(data.frame(x = x, y = y), class = c("traps", "data.frame"), detector = detector, ...)
three <- function(detector = "proximity", ...) traps(c(0, 90, 180), c(0, 0, 0), detector, ...)
history <- function(at, size, ...) {
  y <- array(0, size, list(letters[seq_len(size[1])], NULL, NULL))
  y[at] <- 1
  structure(y, class = "capthist", ...)
}
at <- cbind(c(1, 1, 2, 2), c(1, 3, 2, 4), c(1, 2, 3, 3))
joined <- history(at, c(2, 4, 3), traps = three(), intervals = c(0, 2.5, 0), sessionlabels = c("May", "Aug"))
squeezed <- history(at, c(2, 4, 3), traps = three(), covariates = data.frame(freq = c(3, 1)))
weather <- three(covariates = data.frame(V1 = 1:3, V2 = 4:6, V3 = 7:9), timevaryingcov = list(rain = c(1, 1, 2, 3)))
varying <- history(at, c(2, 4, 3), traps = weather)
mashed <- history(at, c(2, 4, 3), traps = three(), n.mash = c(1, 1))
collars <- three(c(rep("proximity", 3), "telemetry"), usage = rbind(c(1, 1, 1, 0), c(1, 1, 1, 0), c(0, 0, 0, 1)))
collared <- history(cbind(c(1, 1, 2), c(1, 3, 4), 1:3), c(2, 4, 3), traps = collars,
                    telemetryxy = list(b = cbind(c(5, 40, 70), c(9, -30, 20))))
placeless <- structure(list(history(cbind(1:2, 1:2, 1), c(2, 2, 1)), history(cbind(1, 3, 1), c(1, 3, 1))),
                       class = c("capthist", "list"), intervals = 2)
resight <- function(K) history(cbind(1, 1:2, 1), c(1, K, 3), traps = three(markocc = c(1, rep(0, K - 1))),
                               Tu = cbind(0, matrix(1, 3, K - 1)))
resighted <- structure(list(south = resight(2), north = resight(4)), class = c("capthist", "list"))
plots <- traps(c(0, 9, 9, 0, 20, 29, 29, 20), rep(c(0, 0, 9, 9), 2), "polygon",
               polyID = factor(rep(c("B", "A"), each = 4)))
searched <- history(cbind(c(1, 2), c(1, 2), c(2, 1)), c(2, 2, 2), traps = plots, detectedXY = cbind(c(25, 5), c(2, 3)))
mask <- function(n) structure(expand.grid(x = 1:n, y = 1:n) * 50, class = c("mask", "data.frame"), spacing = 50)
masks <- list(mask(2), mask(3))
book <- list(y = aperm(unclass(joined), c(1, 3, 2)), X = cbind(c(0, 90, 180), 0))
birds <- data.frame(history = c("10", "11"))
birds$ringed <- strptime(c("2020-05-01", "2020-06-02"), "%Y-%m-%d")
others <- list(glm(y ~ 1, poisson, data.frame(y = 1:3)), as.raw(1:3), as.environment("package:stats"), lm, y ~ x)
for (k in 1:600) assign(paste0("object", k), k)
save.image("study.RData")
"""


@pytest.fixture(scope="module")
def workspace(rscript, tmp_path_factory):
    (script := tmp_path_factory.mktemp("r") / "make.R").write_text(R_OBJECTS)
    subprocess.run([rscript, script.name], cwd=script.parent, check=True)
    return script.with_name("study.RData")


@pytest.mark.thorough
def test_each_attribute_of_a_capthist_is_used_or_refused(workspace):
    def read(name):
        return scr.read_secr(workspace, name=name)

    joined = read("joined")
    assert (joined.sessions, joined.n, joined.traps["session_time"].max()) == (["May", "Aug"], 4, 2.5)
    assert read("squeezed").n == 4
    assert read("varying").layouts[0].covariates["rain"][1].tolist() == [2, 2, 5, 8]
    assert read("collared").telemetry.fixes[["individual", "x"]].values.tolist() == [["b", 5], ["b", 40], ["b", 70]]
    assert read("collared").layouts[0].effort.shape == (2, 3)
    assert read("placeless").matrix.tolist() == [[1, 0, 0, 0, 1], [0, 1, 0, 0, 0]]
    assert read("placeless").occasions["session_time"].tolist() == [1, 1, 3, 3, 3]
    counts = read("resighted").counts
    assert (counts.sessions, counts.detector, counts.matrix.sum()) == (["south", "north"], "presence", 12)
    assert records(read("searched"), "individual", "trap", "x") == [("a", "B", "5.0"), ("b", "A", "25.0")]
    with pytest.raises(scr.DataError, match=r"n\.mash"):
        read("mashed")


@pytest.mark.thorough
def test_lists_arrays_and_dates_in_a_workspace_that_holds_compiled_code(workspace):
    assert [len(space) for space in scr.read_secr_mask(workspace, name="masks").values()] == [4, 9]
    y, traps, birds = (scr.read_table(workspace, sheet=name) for name in ("book$y", "book$X", "birds"))
    assert records(scr.read_captures(y, traps), "individual", "trap", "occasion")[:2] == [
        ("a", "1", "1"),
        ("a", "2", "3"),
    ]
    assert scr.read_histories(birds).animals["ringed"].str[:10].tolist() == ["2020-05-01", "2020-06-02"]
