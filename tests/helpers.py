import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytensor.compile.mode import Mode
from pytensor.link.vm import VMLinker

import scr_models as scr
from scr_models.model.changes import specification_of, specifications_of
from scr_models.results.checks import doubts
from scr_models.sampling.posterior import Posterior


@contextmanager
def uncompiled():
    """For PyMC's own calls on a graph that runs a few times: to compile or rewrite it takes far longer."""
    with (
        pytensor.config.change_flags(mode=Mode(VMLinker(use_cloop=False, c_thunks=False), "merge")),
        np.errstate(all="ignore"),
    ):
        yield


def run_without_pymc(code, *arguments, **environment):
    """What the code prints in a new process, which is quick unless the code itself imports a model."""
    command = [sys.executable, "-c", f"import sys\n{code}", *arguments]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def fit(model, **options):
    """A seeded fit, whose doubts a test reads from `check` where it cares."""
    with warnings.catch_warnings(action="ignore", category=scr.FitWarning):
        return scr.fit(model, **({"random_seed": 1, "progressbar": False} | options))


def topics(idata):
    """Of the doubts that need no fit test."""
    return {finding.topic for finding in doubts(idata)}


def assert_converged(idata):
    assert not topics(idata) & {"convergence", "sample size", "divergences"}, scr.check(idata)


def grid_traps(side=5, spacing=100.0):
    x, y = np.indices((side, side)).reshape(2, -1) * spacing
    return pd.DataFrame({"trap": [f"T{k}" for k in range(side * side)], "x": x, "y": y})


def pointwise(model, **values):
    """Each animal's log-likelihood, its covariates', and log p*, at the pilot's values but for those given."""
    spec = specification_of(model)
    values = spec.guess() | {name: np.asarray(value) for name, value in values.items()}
    log_p, log_p_star = spec.engines.lead.terms(spec.total(values), values, np)
    return log_p["y"], log_p.get("covariates", 0 * log_p["y"]), log_p_star


def assert_same_posterior(model):
    """The sampler's program against the model's own logp, and its gradient against differences of that."""
    posterior, rng = Posterior(model, specifications_of(model)), np.random.default_rng(0)
    with uncompiled():
        logp = model.compile_logp()
        forward = model.compile_fn(
            [_transformed(model, variable) for variable in model.free_RVs], inputs=model.free_RVs, point_fn=False
        )

    def by_model(x):
        variables, _ = posterior.unpack(posterior.machine.record(x[None], rng))
        values = forward(*(variables[variable.name][0] for variable in model.free_RVs))
        return logp({variable.name: value for variable, value in zip(model.value_vars, values, strict=True)})

    here, there, direction = rng.normal(0, 0.05, (3, len(posterior.start)))
    here, there = here + posterior.start, there + posterior.start
    log_density, gradient = posterior.density(here)
    assert log_density == pytest.approx(by_model(here), abs=1e-6)
    assert posterior.density(there)[0] == pytest.approx(by_model(there), abs=1e-6)
    slope = (by_model(here + 1e-4 * direction) - by_model(here - 1e-4 * direction)) / 2e-4
    assert gradient @ direction == pytest.approx(slope, rel=1e-4, abs=1e-4)
    return posterior


def _transformed(model, variable):
    transform = model.rvs_to_transforms[variable]
    return variable.copy() if transform is None else transform.forward(variable, *variable.owner.inputs)


def mle(model):
    """An estimate, whose doubts a test reads from `findings` where it cares."""
    with warnings.catch_warnings(action="ignore", category=scr.FitWarning):
        return scr.mle(model)


@contextmanager
def told():
    """The package's warnings, as a list of their texts once the block has ended."""
    messages = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    messages += [str(one.message) for one in caught if one.category in (scr.DataWarning, scr.FitWarning)]


class Counting(ThreadPoolExecutor):
    jobs = 0

    def submit(self, *call):
        self.jobs += 1
        return super().submit(*call)


def assert_estimates(table, answers, within):
    """Estimates within so many standard errors of the answers, and standard errors within 5%."""
    for name, (estimate, error) in answers.items():
        ours = table.filter(regex=rf"^{name}(\[|$)", axis=0)
        assert len(ours) == np.size(estimate), name
        assert (np.abs(ours["estimate"] - estimate) < within * np.array(error)).all(), name
        np.testing.assert_allclose(ours["se"], error, rtol=0.05, err_msg=name)
