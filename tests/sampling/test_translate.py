"""Any PyTensor graph as a program, against PyTensor's own values and gradients."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import SPACE, built
from helpers import assert_same_posterior

import scr_models as scr
from benchmarks import graphs
from scr_models.model.changes import specifications_of
from scr_models.sampling.detours import Untranslatable
from scr_models.sampling.machine import Machine
from scr_models.sampling.posterior import Posterior
from scr_models.sampling.translate import Translator

DESIGN = np.random.default_rng(0).normal(size=(5, 4))
IN_THE_LOOP = {
    "arithmetic": lambda x: (x[0] * x[1] - x[2] / x[3]) ** 2 + pt.sqrt(x[0]) + 1 / x[1] - abs(-x[2]) + x[0] ** x[1],
    "links": lambda x: pt.sigmoid(x) + pt.softplus(-x) + pt.expm1(x) * pt.log1p(x) + pt.log(pt.exp(x) + 1),
    "choices": lambda x: pt.switch(x > 0.5, x**2, pt.log(0.5 - x)) + pt.clip(x, 0.3, 0.7) + pt.maximum(x, x[::-1]),
    "reductions": lambda x: (DESIGN * x).sum(axis=1).max() + x.reshape((2, 2)).sum(axis=0)[1] + pt.all(x > 0) * x[0],
    "moves": lambda x: pt.concatenate([x[[3, 3, 0]], np.ones(2), pt.stack([x[1], 2.0])])[::-2] * np.arange(4),
    "long products": lambda x: pt.mul(DESIGN, x, x[0], np.arange(4)).sum(axis=1) ** 2 + pt.mul(x, x, x).sum(),
    "a constant": lambda x: x[0] + pt.gammaln(np.float64(3.5)),
}
BY_DETOUR = {
    "special functions": lambda x: pt.gammaln(x) + pt.erf(x) * pt.sin(x),
    "linear algebra": lambda x: pt.linalg.cholesky(pt.outer(x, x) + np.eye(4)) @ DESIGN[0],
    "running sums": lambda x: pt.cumsum(x) * pt.set_subtensor(x[:2], x[2:] ** 2),
}


@pytest.mark.parametrize("name", IN_THE_LOOP | BY_DETOUR)
def test_values_and_gradients(name):
    x, point = pt.dvector(), np.array([0.2, 0.9, 0.4, 0.65])
    result = (IN_THE_LOOP | BY_DETOUR)[name](x).sum()
    translate = Translator(point + 0.01)
    translate.bind(x, translate.argument)
    slot = int(translate(result).index)
    with np.errstate(all="ignore"):
        wanted = pytensor.function([x], [result, pt.grad(result, x)], mode="FAST_COMPILE")(point)
    np.testing.assert_allclose(np.hstack(Machine(translate.program, slot).density(point)), np.hstack(wanted))
    assert bool(translate.program.detours) == (name in BY_DETOUR)


def test_a_design_times_scaled_effects_is_not_multiplied_out():
    x, translate, design = pt.dvector(), Translator(np.ones(4)), np.random.default_rng(0).normal(size=(100, 4))
    translate.bind(x, translate.argument)
    translate(pt.mul(design, x, x[0]).sum(axis=1))
    assert translate.program.n_values < design.size / 2


@pytest.mark.parametrize(
    "priors",
    [
        {"sigma": pm.Gamma.dist(8, 0.1), "p0": pm.Uniform.dist(0.01, 0.9), "D_coef": pm.StudentT.dist(4)},
        {"sigma": pm.TruncatedNormal.dist(80, 30, lower=20), "p0": pm.Beta.dist(2, 5), "D_coef": pm.Laplace.dist(0, 1)},
        {"sigma": pm.HalfCauchy.dist(50), "p0": pm.LogitNormal.dist(0, 1), "D_coef": pm.Cauchy.dist(0, 1)},
        {"sigma": pm.Weibull.dist(3, 90), "p0": 0.3},
    ],
)
def test_users_priors(priors):
    assert_same_posterior(scr.scr_inhomogeneous(built("scr_discrete")[0], SPACE, "D ~ east", priors=priors))


def test_a_users_own_model_with_a_potential():
    with pm.Model() as model:
        spread, effect = pm.HalfNormal("spread"), pm.Normal("effect", shape=16)
        p0, sigma = pm.math.sigmoid(spread * effect - 1), pm.LogNormal("sigma", 4.4, 0.3)
        pm.Potential("smooth", -(pt.diff(effect) ** 2).sum())
        scr.observe_captures(built("scr_discrete")[0], SPACE, p0=p0, sigma=sigma)
    assert_same_posterior(model)


def test_the_coordinates_of_random_effects_keep_the_posterior():
    model = built("smooth_by_class")[1]
    plain = Posterior(model, specifications_of(model))
    moved = plain.unfunnelled(plain.start, plain)
    w = moved.start + np.random.default_rng(0).normal(0, 0.3, len(moved.start))
    steps = 1e-6 * np.eye(len(w))

    def usual(point):
        return moved.machine.values(point)[moved.plain]

    jacobian = np.array([usual(w + step) - usual(w - step) for step in steps]) / 2e-6
    value, gradient = moved.density(w)
    assert value == pytest.approx(plain.density(usual(w))[0] + np.linalg.slogdet(jacobian).logabsdet, abs=1e-5)
    slopes = [(moved.density(w + 100 * step)[0] - moved.density(w - 100 * step)[0]) / 2e-4 for step in steps]
    np.testing.assert_allclose(gradient, slopes, atol=1e-2, rtol=1e-3)


def test_random_graphs():
    differences = [graphs.difference(seed) for seed in range(120)]
    assert not any(differences)
    assert differences.count("") > 80


def with_trap_effects(effect):
    with pm.Model() as model:
        p0, sigma = pm.math.sigmoid(effect().ravel() - 1), pm.LogNormal("sigma", 4.4, 0.3)
        scr.observe_captures(built("scr_discrete")[0], SPACE, p0=p0, sigma=sigma)
    return model


NEIGHBOURS = np.eye(16, k=1, dtype=int) + np.eye(16, k=-1, dtype=int)


@pytest.mark.parametrize(
    "effect",
    [
        lambda: pt.concatenate([[0], pm.Normal("effect", shape=15)]),
        lambda: pm.AR("effect", rho=pm.Uniform("rho", shape=1), init_dist=pm.Normal.dist(), shape=16),
        lambda: pm.CAR("effect", np.zeros(16), NEIGHBOURS, alpha=0.8, tau=[4.0]),
        lambda: pm.ICAR("effect", NEIGHBOURS, sigma=0.5),
    ],
    ids=["a reference level", "AR", "CAR", "ICAR"],
)
def test_structured_effects_have_pymcs_own_posterior(effect):
    assert_same_posterior(with_trap_effects(effect))


def test_a_car_effect_with_a_scalar_precision():
    """PyTensor cannot evaluate that without compiling it."""
    models = [with_trap_effects(partial(pm.CAR, "effect", np.zeros(16), NEIGHBOURS, 0.8, tau)) for tau in (4, [4.0])]
    scalar, vector = (Posterior(model, specifications_of(model)) for model in models)
    assert scalar.density(vector.start + 0.1)[0] == pytest.approx(vector.density(vector.start + 0.1)[0])


def test_a_program_that_differs_from_pytensor_is_not_used(monkeypatch):
    model, values = with_trap_effects(lambda: pm.Normal("effect", shape=16)), Machine.values
    monkeypatch.setattr(Machine, "values", lambda self, point: values(self, point) + 0.01)
    with pytest.raises(Untranslatable, match="not PyTensor's own"):
        Posterior(model, specifications_of(model))
