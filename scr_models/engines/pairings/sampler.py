"""The chains of a survey of flanks: the pairing given the parameters, and the parameters given the pairing.

The activity centres and N are summed out of both, and drawn afterwards.
"""

import math
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import gammaln
from threadpoolctl import threadpool_limits

from scr_models.engines.kernel import OnKernel
from scr_models.engines.pairings.pairing import move_pairing
from scr_models.likelihood.arrays import Array, Backend, Tensor
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.likelihood.op import kernel_likelihood
from scr_models.likelihood.problem import Inputs
from scr_models.likelihood.runner import Runner
from scr_models.model.changes import specification_of
from scr_models.model.graph import add_observed, parameter_tensors
from scr_models.model.protocols import Terms
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.samplers.leapfrog import moved
from scr_models.samplers.peaks import find_peak, local_root
from scr_models.samplers.target import Run
from scr_models.sampling.chains import run_chains
from scr_models.sampling.conditional import Arrays, Conditional
from scr_models.tables.signs import LEFT

LEARNING = (0, 3, 10, 30, 80)  # the steps at which the scales of the Hamiltonian move are learnt
SWEEPS = 10  # moves of the pairing in one step, for each possible pair


def log_detected(M: float, n: Array, log_size: Array, log_p_star: Array, xp: Backend) -> Array:
    """The log-likelihood of n distinct animals being detected. `log_size` is that of psi or of the expected N."""
    log_mean = log_size + log_p_star
    log_gamma = gammaln if xp is np else xp.gammaln
    if math.isinf(M):
        return n * log_mean - xp.exp(log_mean)
    ways = xp.where(n <= M, gammaln(M + 1) - log_gamma(xp.maximum(M - n, 0) + 1.0), -np.inf)
    return ways + n * log_mean + (M - n) * xp.log1p(-xp.exp(log_mean))


@dataclass
class PairState:
    x: np.ndarray
    chosen: np.ndarray  # each ID's row among the pairs, or -1
    runner: Runner  # this chain's own, which counts the animals of its pairing
    root: np.ndarray
    steps: int = 0


def counted(pairs: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """1 for each of the kernel's animals that a pairing has."""
    return 1.0 * np.append(chosen < 0, np.bincount(chosen[chosen >= 0], minlength=len(pairs)) > 0)


class _Chains:
    def __init__(self, model: pm.Model, spec: Specification, kernel: OnKernel, pairs: np.ndarray) -> None:
        self.runner = kernel.runner
        self.pairs = np.ascontiguousarray(pairs)
        self.M = spec.size.M
        self.n = spec.size.n
        self.side = spec.data.flanks.side
        values = parameter_tensors(model, spec)
        quantities = {name: pt.as_tensor(one) for name, one in kernel.inputs(values, pt)._asdict().items()}
        quantities["log_size"] = pt.log(values[spec.size.name])
        self.hamiltonian = Conditional(model, spec, {"match", "y", "pairing"}, quantities, list(model.deterministics))
        self.starts = np.searchsorted(self.pairs[:, 0], np.arange(self.n + 1))

    def _likelihood(self, runner: Runner, quantities: Arrays) -> tuple[float, Arrays]:
        inputs = Inputs(*map(quantities.get, Inputs._fields))
        M = self.M
        n = runner.copies.sum()
        result = runner.forward(inputs, GRADIENT)
        mean = np.exp(quantities["log_size"] + result.out[-1])
        by_mean = n - (mean if math.isinf(M) else (M - n) * mean / (1 - mean))
        weights = np.concatenate([runner.copies, runner.copies, [by_mean]])
        value = weights[:-1] @ result.out[:-1]
        value += log_detected(self.M, n, quantities["log_size"], result.out[-1], np)
        gradient = runner.gradient(inputs, result, weights)._asdict()
        return value, {name: part for name, part in gradient.items() if part.size} | {"log_size": by_mean}

    def _move_pairing(self, state: PairState, rng: np.random.Generator) -> None:
        quantities = self.hamiltonian.quantities(state.x)
        n = self.n
        out = state.runner.forward(Inputs(*map(quantities.get, Inputs._fields))).out
        each = out[: state.runner.n] + out[state.runner.n : -1]
        by_number = log_detected(self.M, n - np.arange(n // 2 + 2), quantities["log_size"], out[-1], np)
        # Where M is below the number of IDs, more pairs must be the better until the animals fit.
        by_number = np.where(np.isfinite(by_number), by_number, -1e9 * (n - np.arange(len(by_number))))
        log_gain = np.nan_to_num(each[n:] - each[self.pairs].sum(axis=1), nan=-np.inf)
        move_pairing(self.pairs, self.starts, log_gain, by_number, state.chosen, SWEEPS * len(self.pairs) + 100, rng)
        state.runner.set_copies(counted(self.pairs, state.chosen))

    def first_state(self, share: float, rng: np.random.Generator) -> PairState:
        """About this share of the IDs is paired at random, and the parameters are at their mode given that."""
        chosen = np.full(self.n, -1)
        unpaired = share * np.unique(self.pairs).size
        for pair in rng.permutation(len(self.pairs)):
            if unpaired > 0 and chosen[self.pairs[pair]].max() < 0:
                chosen[self.pairs[pair]], unpaired = pair, unpaired - 2
        runner = self.runner.with_copies(counted(self.pairs, chosen))
        start = self.hamiltonian.start
        if len(start):
            start = find_peak(partial(self.hamiltonian.density, partial(self._likelihood, runner)), start, 1.0).x
        return PairState(start, chosen, runner, np.zeros(0))

    def advance(self, state: PairState, rng: np.random.Generator) -> None:
        self._move_pairing(state, rng)
        density = partial(self.hamiltonian.density, partial(self._likelihood, state.runner))
        with np.errstate(all="ignore"):
            state.root = local_root(density, state.x) if state.steps in LEARNING and len(state.x) else state.root
        for _ in range(2 * bool(len(state.x))):
            state.x = moved(density, state.x, state.root, rng)
        state.steps += 1

    def kept(self, state: PairState) -> Arrays:
        lefts = self.side == LEFT
        return self.hamiltonian.recorded(state.x) | {"match": state.chosen[lefts].astype(np.int32)}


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
        chains = _Chains(model, specification_of(model), self.kernel, self.pairs)
        shares = np.linspace(0, 1, run.chains) if run.chains > 1 else [0.5]
        with np.errstate(all="ignore"), threadpool_limits(1):
            starts = [
                (chains.first_state(share, own), own) for share, own in zip(shares, rng.spawn(run.chains), strict=True)
            ]
        posterior = run_chains(model, starts, chains.advance, chains.kept, run, began)
        return xr.DataTree.from_dict({"posterior": posterior.assign_attrs(sampler="HMC within Gibbs")})
