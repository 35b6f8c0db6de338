"""The model of a survey of flanks, and its sampler. The centres and N are summed out, and drawn afterwards."""

import time

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from scr_models.engines.kernel import OnKernel
from scr_models.engines.pairings.chains import PairChains, log_detected
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.op import kernel_likelihood
from scr_models.model.changes import specification_of
from scr_models.model.graph import add_observed
from scr_models.model.protocols import Terms
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.progress import progress
from scr_models.samplers.target import Run
from scr_models.sampling.chains import run_chains
from scr_models.tables.signs import LEFT
from scr_models.threads import one_blas_thread


def _matches(n_left: int, n_pairs: int) -> Tensor:
    """A uniform choice of pair for each left flank, which starts from none. PyMC cannot copy an `initval`."""
    return pm.CustomDist(
        "match",
        np.full(n_left, n_pairs - 1),
        logp=lambda value, last: pm.logp(pm.DiscreteUniform.dist(-1, last), value),
        random=lambda last, rng, size: rng.integers(-1, last + 1, size),
        support_point=lambda variable, size, last: pt.full_like(last, -1),
        dtype="int64",
    )


class PairingSampler:
    """match[l] is the pair that the left ID l is in, if any.

    P(the records | match) = P(so many animals detected) * the product over them of P(its records | detected)
    """

    latent: tuple[str, ...] = ("match",)

    def __init__(self, kernel: OnKernel, pairs: np.ndarray) -> None:
        self.kernel = kernel
        self.pairs = pairs

    def add_to_model(self, spec: Specification, values: Values) -> None:
        pairs = self.pairs
        lefts = np.flatnonzero(spec.data.flanks.side == LEFT)
        starts = np.searchsorted(pairs[:, 0], lefts)
        match = _matches(len(lefts), len(pairs))
        is_own = (match >= starts) & (match < np.append(starts[1:], len(pairs)))
        is_chosen = pt.zeros(len(pairs) + 1)[match].inc(1.0)[:-1]
        is_alone = pt.ones(spec.size.n)[pairs[:, 0]].inc(-is_chosen)[pairs[:, 1]].inc(-is_chosen)
        weights = pt.concatenate([is_alone, is_chosen])
        pm.Potential("pairing", pt.switch((is_own | (match < 0)).all() & (weights >= 0).all(), 0.0, -np.inf))
        histories, covariates, log_p_star = kernel_likelihood(self.kernel.runner.plan, self.kernel.inputs(values, pt))
        log_p = (weights * (histories + covariates)).sum()
        log_p += log_detected(spec.size.M, weights.sum(), pt.log(values[spec.size.name]), log_p_star, pt)
        add_observed(spec, spec.engines.lead, "", Terms({"y": log_p}), values)

    def step(self, model: pm.Model) -> None:
        """PyMC moves `match` by Metropolis."""

    def sample(self, model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
        began = time.perf_counter()
        chains = PairChains(model, specification_of(model), self.kernel, self.pairs)
        with one_blas_thread(), progress("Warming up", shown=run.progressbar):
            starts = chains.warmed_up(rng.spawn(run.chains), rng, run.cores)
        run = run._replace(tune=0) if run.tune is None and chains.guide else run
        posterior = run_chains(model, starts, chains.advance, chains.kept, run, began)
        return xr.DataTree.from_dict({"posterior": posterior.assign_attrs(sampler="HMC within Gibbs")})
