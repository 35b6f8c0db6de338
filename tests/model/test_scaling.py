"""A default posterior does not depend on a covariate's zero or unit."""

import numpy as np
import pytest
from cases import SPACE, built
from helpers import mle

import scr_models as scr
from scr_models.model.changes import specifications_of
from scr_models.samplers.peaks import find_peak
from scr_models.sampling.posterior import Posterior


def at_the_mode(model):
    """E_N there, and the posterior's widths, which any change of prior would move."""
    posterior = Posterior(model, specifications_of(model))
    peak = find_peak(posterior.density, posterior.start)
    points = peak.x + np.vstack([np.zeros(len(peak.x)), 1e-3 * peak.root.T])
    size = np.log(posterior.unpack(posterior.machine.record(points, np.random.default_rng(0)))[0]["E_N"])
    return np.exp(size[0]), np.linalg.norm(size[1:] - size[0]) / 1e-3


def landscape(zero, unit):
    return SPACE.with_covariates(
        a=zero + unit * SPACE.covariates["east"],
        b=lambda x, y: -zero + unit * np.sin(y / 90),
        side=lambda x, y: np.where(y > 150, "north", "south"),
    )


@pytest.mark.parametrize("formula", ["D ~ a", "D ~ a + I(a**2)", "D ~ a * b", "D ~ side * a", "cost ~ a"])
def test_covariates_of_cells(formula):
    data = built("scr_discrete")[0]
    first, second = (
        at_the_mode(scr.scr_discrete(data, landscape(*scale), formula=formula, M=np.inf))
        for scale in ((5, 1), (2000, 150))
    )
    assert second == pytest.approx(first, rel=2e-3)


@pytest.mark.parametrize("formula", ["p ~ mass + I(mass**2)", "p ~ b * mass"])
def test_covariates_of_animals(formula):
    data = built("covariate")[0]
    table = data.animals.assign(history=["".join(map(str, row)) for row in data.matrix])
    first, second = (
        at_the_mode(scr.m0(scr.read_histories(table.assign(mass=mass)), formula=formula, M=np.inf))
        for mass in (table["mass"], 3000 + 50 * table["mass"])
    )
    assert second == pytest.approx(first, rel=2e-3)


def test_a_raw_quadratic_is_no_boundary():
    centred, raw = (
        mle(scr.scr_discrete(built("scr_discrete")[0], landscape(zero, 100), formula="D ~ a + I(a**2)"))
        for zero in (0, 3000)
    )
    assert (raw.boundary, raw.loglik) == ((), pytest.approx(centred.loglik))
