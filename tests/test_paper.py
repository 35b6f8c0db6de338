"""From a MARK file to a report with references, in Python and in R."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import fit, mle, told

import scr_models as scr
from scr_models import papers

ROOT = Path(__file__).parent.parent
FORMULAS = {
    "constant": "1",
    "group": "group",
    "year": "session",
    "flood": "I((session_trend == 1) | (session_trend == 2))",
}
# The published AICs. Ours also score the animals' groups, which adds the same to each.
AIC = {"flood": 666.10, "constant": 670.84, "group": 672.68, "year": 673.73}


@pytest.fixture
def inp(upstream, tmp_path):
    return Path(shutil.copy(next(upstream.rglob("ed.inp")), tmp_path))


def assert_as_published(aic, survival, report):
    assert list(aic.index) == list(AIC)
    assert aic["aic_diff"].to_list() == pytest.approx([one - AIC["flood"] for one in AIC.values()], abs=0.02)
    phi = survival.loc[survival["parameter"] == "phi", "estimate"]
    assert 0.46 < phi.min() < 0.50 < 0.59 < phi.max() < 0.62  # floods 0.469 and other years 0.607, in the best model
    text = report.read_text("utf-8")
    assert "We followed" in text
    assert "Ecological Monographs 62" in text


def test_the_dippers_from_python(inp):
    dippers = scr.read_mark(inp, groups=["male", "female"])
    fits = {name: mle(scr.cjs(dippers, formula=f"phi ~ {terms}")) for name, terms in FORMULAS.items()}
    averaged = scr.average(fits)
    scr.report(averaged, inp.parent / "dippers.html")
    assert_as_published(scr.compare(fits), scr.estimates(averaged), inp.parent / "dippers.html")
    assert scr.cite(averaged)[:-1] == [papers.LEBRETON.reference]


@pytest.mark.thorough
def test_the_manuals_page_from_r(inp, rscript, monkeypatch):
    code = re.findall(r"```r\n(.*?)```", (ROOT / "docs/r.md").read_text("utf-8"), re.DOTALL)
    code += [f'write.csv({name}, "{name}.csv")' for name in ("aic", "survival", "density")]
    (inp.parent / "page.R").write_text("\n".join(code))
    monkeypatch.setenv("RETICULATE_PYTHON", sys.executable)
    subprocess.run([rscript, "page.R"], cwd=inp.parent, check=True)
    aic, survival, density = (
        pd.read_csv(inp.parent / f"{name}.csv", index_col=0) for name in ("aic", "survival", "density")
    )
    assert_as_published(aic, survival, inp.parent / "dippers.html")
    assert density.loc["D", "lower"] < 0.75 < density.loc["D", "upper"]


def test_the_manual_lists_every_paper():
    text = " ".join((ROOT / "docs/references.md").read_text("utf-8").split())
    assert [
        one.label for one in vars(papers).values() if isinstance(one, papers.Paper) and one.reference not in text
    ] == []


def test_whole_floats_stand_for_integers(example):
    """R's numbers are all floats."""
    traps, space, truth = example.data.traps, example.space, {"N": 40.0, "p0": 0.3, "sigma": 700}
    vital = {"N_super": 80.0, "p": 0.5, "phi": 0.7, "f": 0.3}

    def results(number):
        one, two, many = number(1), number(2), number(30)
        data = scr.simulate_captures(traps, space, truth, occasions=two, collars=two, fixes=many, seed=one)
        data = scr.read_captures(data.captures, traps, occasions=number(3), crs=number(32633))
        options = {"draws": many, "tune": many, "chains": two, "cores": one, "random_seed": one}
        closed = fit(scr.scr_discrete(data, space, M=number(500)), **options)
        ringed = scr.simulate_open_histories(vital, sessions=number(4), occasions=two, seed=one)
        years = fit(scr.jolly_seber(ringed), **options)
        lines = scr.simulate_distances({"N": 60, "sigma": 40}, width=100, effort=5, adjustments=[two], seed=one)
        marks = scr.simulate_mark_resight(
            traps, space, truth | {"p0": 0.1}, detection="halfnormal", marked=many, occasions=two, seed=one
        )
        return [
            scr.summary(closed).to_numpy(),
            scr.goodness_of_fit(closed, draws=two, random_seed=one).to_numpy(),
            scr.forecast(years, two, removals=two, random_seed=one)["N"].to_numpy(),
            mle(scr.distance_sampling(lines, adjustments=[two])).table.to_numpy(),
            scr.simulate_histories({"N": many, "p": 0.3}, occasions=number(3), seed=one).matrix,
            marks.counts.matrix,
        ]

    with told():
        np.testing.assert_equal(results(float), results(int))
