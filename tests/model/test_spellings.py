"""Formulas as R, secr and RMark spell them."""

import numpy as np
import pytest
from helpers import told

import scr_models as scr
from benchmarks import analyses, nature
from scr_models.model.changes import specification_of

TABLES = nature.trapping(np.random.default_rng(0), nature.Life(25, (2020, 2021, 2022))).tables
SURVEY = analyses.captures(TABLES, {})


def design(formula):
    return specification_of(scr.scr_discrete(**SURVEY, formula=formula)).predictors[formula.split()[0]].matrix


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("p0 ~ factor(T)", "p0 ~ t"),
        ("p0 ~ I(cover^2)", "p0 ~ I(cover**2)"),
        ("p0 ~ (cover + T)^2", "p0 ~ cover * T"),
        ("p0 ~ sqrt(rain)", "p0 ~ I(rain**0.5)"),
        ("p0 ~ ifelse(cover > 0, 1, 0)", "p0 ~ I(1 * (cover > 0))"),
    ],
)
def test_rs_spelling_gives_the_same_design(theirs, ours):
    np.testing.assert_allclose(design(theirs), design(ours))


def test_secrs_Session_is_a_trend_or_is_pointed_out():
    assert np.unique(design("D ~ session_trend")).tolist() == [0, 1, 2]
    with told() as warnings:
        width = design("D ~ Session").shape[1]
    assert width == 1 or any("session_trend" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("p0 ~ cover + cover**2", r"I\(x\*\*2\)"),
        ("p0 ~ cover + cover^2", r"I\(x\*\*2\)"),
        ("p0 ~ cover * cover", r"I\(x\*\*2\)"),
        ("p0 ~ Bk", "secr's Bk"),
        ("p0 ~ ns(cover, 3)", "natural spline"),
    ],
)
def test_a_term_that_would_be_lost_is_refused_with_its_spelling(formula, advice):
    with pytest.raises(scr.DataError, match=advice):
        design(formula)
