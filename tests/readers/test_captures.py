"""Captures and traps that must be refused before any sampling, with the cause and its place."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import scr_models as scr

FILES = {
    "captures": "individual,trap,occasion,sex\na,A,1,f\na,B,2,f\nb,B,1,m\nb,C,2,m\n",
    "traps": "trap,x,y,bait\nA,0,0,1\nB,100,0,2\nC,0,100,4\n",
    "effort": "trap,occasion,effort\nA,1,1\nA,2,1\nB,1,1\nB,2,1\nC,1,0\nC,2,1\n",
}


@pytest.fixture
def read(tmp_path):
    def read(file="captures", old="", new="", **options):
        for name, text in FILES.items():
            (tmp_path / f"{name}.csv").write_text(text.replace(old, new) if name == file else text)
        paths = [tmp_path / f"{name}.csv" for name in FILES]
        return scr.read_captures(*paths[:2], effort=paths[2], **options)

    return read


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("captures", "a,B", "a,Z", r"captures.csv, row 3: trap 'Z' is not in traps.csv. Add it"),
        ("captures", "b,C,2", "b,C,1", "captures.csv, row 5.*while the trap was off"),
        ("captures", "b,C,2", "b,C,3", "row 5: occasion 3 is after the last"),
        ("captures", "b,C,2", "b,C,20240131", "row 5.*may be a date"),
        ("captures", "b,C,2", "b,C,1.5", "row 5.*whole number"),
        ("captures", "b,C,2", ",C,2", "row 5: individual is missing"),
        ("captures", "2,m", "2,f", "row 5: animal 'b' has two values of sex"),
        ("captures", "b,B,1,m", "b,B,1,m,extra", "row 4: it has 5 values"),
        ("traps", "C,0", "B,0", "traps.csv, row 4: two traps are named 'B'"),
        ("traps", "B,100", "B,", "traps.csv, row 3: x is missing"),
        ("traps", "B,100", "B,1OO", "traps.csv, row 3: x is '1OO'"),
        ("traps", "B,100", 'B,"1,100"', "decimal or thousands"),
        ("traps", "C,0,100,4\n", "C,0,100,4\nTotal,100,100,7", "row 5: it looks like a row of totals"),
        ("traps", FILES["traps"], "trap;x;y\nA;526.000;604.000", "decimal or thousands"),
        ("traps", "trap,x", "trap,east-ish", "no 'x' column.*columns="),
        ("effort", "A,2,1\n", "", "effort.csv has no row for trap 'A' on occasion 2"),
        ("effort", "A,2,1", "A,2,-1", "effort.csv, row 3: effort is negative"),
        ("effort", "A,2,1", "A,1,1", "effort.csv, row 3: it repeats"),
    ],
)
def test_a_faulty_file_is_named_with_its_row(read, file, old, new, message):
    with pytest.raises(scr.DataError, match=message):
        read(file, old, new)


def test_multi_catch_traps_hold_an_animal_once_an_occasion(read):
    assert read("captures", "a,B,2", "a,B,1").n == 2
    with pytest.raises(scr.DataError, match=r"row 3.*second capture on one occasion"):
        read("captures", "a,B,2", "a,B,1", detector="multi")


def test_a_capture_after_a_removal_is_refused(read):
    data = read()
    with pytest.raises(scr.DataError, match=r"animal 'a'.*after its removal"):
        scr.read_captures(data.captures.assign(removed=[1, 0, 0, 0]), data.traps)


def test_a_repeated_row_is_never_dropped_in_silence(read):
    with pytest.warns(scr.DataWarning, match="row 3 repeats a capture"):
        read("captures", "a,B,2", "a,A,1")
    assert read("captures", "a,B,2", "a,A,1", detector="count").detections["count"].max() == 2


def test_a_missing_covariate_is_named_when_a_formula_uses_it(read):
    with pytest.raises(scr.DataError, match=r"traps.csv, row 3: the covariate bait is missing"):
        scr.scr0(read("traps", "0,2", "0,NA"), formula="p0 ~ bait")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"M": 1}, "below the 2 animals seen"),
        ({"formula": "p0 ~ baits"}, "Did you mean 'bait'.*Available: t, T, b"),
        ({"formula": "g0 ~ bait"}, "Available: p0, sigma, cost, use, D"),
        ({"formula": "p0 ~ t + T"}, "collinear.*Available"),
        ({"formula": "p0 ~ bait + I(2 * bait)"}, "collinear"),
        ({"formula": "p0 ~ session"}, "collinear"),
        ({"formula": "p0 ~ (bait | trap)"}, "random effect"),
        ({"detection": "half-normal"}, "Did you mean 'halfnormal'"),
        ({"priors": {"sigm": 3}}, "Did you mean 'sigma'"),
        ({"priors": {"p0": pm.Normal.dist(0, 1)}}, "reaches outside 0 to 1"),
        ({"priors": {"p0": 1.5}}, "fixed at 1.5"),
        ({"priors": {"sigma": pm.HalfNormal}}, r"pm.X.dist"),
    ],
)
def test_a_faulty_model_fails_when_it_is_built(read, options, message):
    data = read()
    with pytest.raises(scr.DataError, match=message):
        scr.scr_discrete(data, scr.StateSpace.from_buffer(data, 300), **options)


def test_captures_far_from_any_habitat_are_refused(read):
    data = read()
    space = scr.StateSpace.from_buffer(data.traps.assign(x=data.traps["x"] + 50_000), 300)
    with pytest.raises(scr.DataError, match=r"far from any habitat: trap '.'"):
        scr.scr_discrete(data, space)


def test_sizes_past_a_limit_are_refused_at_once(read):
    with pytest.raises(scr.DataError, match=r"10,000,000,000 cells.*larger spacing"):
        scr.StateSpace.from_polygon([(0, 0), (1e5, 0), (1e5, 1e5), (0, 1e5)], spacing=1)
    with pytest.raises(scr.DataError, match="cells"):
        scr.StateSpace.from_buffer(read(), 50_000, spacing=1)
    with pytest.raises(scr.DataError, match="occasions"):
        scr.read_captures(read().captures, read().traps, occasions=20240131)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: scr.fit(data), "Expected a model from a factory"),
        (lambda data: scr.fit(scr.mt(data), tune=0), "tune must be"),
        (lambda data: scr.summary(scr.mt(data)), "Expected a fit"),
        (lambda data: scr.scr0("captures.csv"), "must come from read_captures"),
        (lambda data: scr.scr_discrete(data, np.zeros((4, 2))), "StateSpace.from_buffer"),
        (lambda data: scr.distance_sampling(data), "read_distances"),
        (lambda data: scr.read_captures("nowhere.csv", data.traps), "There is no file"),
        (lambda data: scr.datasets.load("wolverines"), "Did you mean 'wolverine'"),
        (lambda data: scr.compare([1, 2]), "dict of named results"),
    ],
)
def test_a_mistyped_call_gets_an_error_that_helps(read, call, message):
    with pytest.raises(scr.DataError, match=message):
        call(read())


def test_rows_marked_as_not_detected_are_no_captures(read):
    data = read()
    assert len(scr.read_captures(data.captures.assign(detected=[1, 0, 1, 1]), data.traps).captures) == 3


def test_limits_count_totals_over_sessions_and_products_of_sizes(read):
    traps = pd.DataFrame({"trap": range(2000), "x": range(2000), "y": 0})
    captures = pd.DataFrame({"session": range(9), "individual": "a", "trap": 0, "occasion": 1})
    with pytest.raises(scr.DataError, match="90,000,000 trap-occasions"):
        scr.read_captures(captures, traps, occasions=5000)
    with pytest.raises(scr.DataError, match="animal-occasions"):
        scr.read_histories({"history": ["1" * 500], "frequency": [900_000]})
    with pytest.raises(scr.DataError, match="animal-draws"):
        scr.fit(scr.mt(read()), draws=10**8)


def test_more_flanks_than_can_be_paired_are_refused():
    photos = {"individual": range(40_000), "trap": "A", "occasion": 1, "flank": ["left", "right"] * 20_000}
    with pytest.raises(scr.DataError, match="400,000,000 pairs of flanks"):
        scr.read_captures(photos, {"trap": "A", "x": 0, "y": 0})
