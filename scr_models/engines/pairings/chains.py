"""The chains of a survey of flanks.

A plain step scores every pair, moves the pairing, and then moves the parameters given that. Scoring is most of its
work, so the warm-up fits a *guide*: a polynomial in the parameters for each pair's score. A guided step moves both
under the guide, reversibly, and the true posterior accepts or rejects where that ends. So the draws stay exact, and a
step scores only the animals of one pairing.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from scr_models.compiled.dice import seeded
from scr_models.compiled.routines import from_python
from scr_models.compiled.views import header_of
from scr_models.engines.kernel import OnKernel
from scr_models.engines.pairings.pairing import Matching, Polynomials, follow_guide, move_pairing
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.likelihood.problem import Inputs
from scr_models.likelihood.runner import Runner
from scr_models.model.graph import parameter_tensors
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import untraced
from scr_models.polynomials import Monomials
from scr_models.samplers.leapfrog import moved
from scr_models.samplers.peaks import Density, local_root, near_peak
from scr_models.sampling.conditional import Arrays, Conditional
from scr_models.tables.signs import LEFT
from scr_models.threads import in_threads

CLIMBS = 6  # first steps, which put the parameters at their mode given the pairing
LEARNING = (CLIMBS, 30, 80)  # the steps at which the scales of the Hamiltonian move are learnt
SWEEPS = 10  # moves of the pairing in a plain step, for each possible pair
GUIDED_ROUNDS, GUIDED_SWEEPS = 3, 3
PLAIN_EVERY = 50  # steps. These reach the pairs and the parameters that the guide leaves out
MOST_PARAMETERS, MOST_TERMS = 12, 130  # of a guide
UNLIKELY = 8.0  # a pair this far below a better fate of each of its IDs, on the log scale, is not the guide's to move
TRIAL_STEPS, GOOD_ACCEPTANCE, LEAST_ACCEPTANCE = 40, 0.85, 0.6


def log_detected(M: float, n: Array, log_size: Array, log_p_star: Array, xp: Backend) -> Array:
    """The log-likelihood of n distinct animals being detected. `log_size` is that of psi or of the expected N."""
    log_mean = log_size + log_p_star
    log_gamma = gammaln if xp is np else xp.gammaln
    if math.isinf(M):
        return n * log_mean - xp.exp(log_mean)
    ways = xp.where(n <= M, gammaln(M + 1) - log_gamma(xp.maximum(M - n, 0) + 1.0), -np.inf)
    return ways + n * log_mean + (M - n) * xp.log1p(-xp.exp(log_mean))


def counted(pairs: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """1 for each of the kernel's animals that a pairing has."""
    return 1.0 * np.append(chosen < 0, np.bincount(chosen[chosen >= 0], minlength=len(pairs)) > 0)


@dataclass
class PairState:
    x: np.ndarray
    chosen: np.ndarray  # each ID's row among the pairs, or -1
    runner: Runner  # this chain's own, which counts the animals of a pairing
    root: np.ndarray
    steps: int = 0
    log_density: float | None = None  # as `PairChains.log_density` gives it, where that is known


class PairGuide(NamedTuple):
    centre: np.ndarray
    root: np.ndarray  # x = centre + root @ z
    polynomials: Polynomials
    offered: np.ndarray


class PairChains:
    @untraced()
    def __init__(self, model: pm.Model, spec: Specification, kernel: OnKernel, pairs: np.ndarray) -> None:
        self._runner = kernel.runner
        self._pairs = np.ascontiguousarray(pairs, dtype=np.int64)
        self._M = spec.size.M
        self._n = n = spec.size.n
        self._is_left = spec.data.flanks.side == LEFT
        values = parameter_tensors(model, spec)
        quantities = {name: pt.as_tensor(one) for name, one in kernel.inputs(values, pt)._asdict().items()}
        quantities["log_size"] = pt.log(values[spec.size.name])
        self._given = Conditional(model, spec, {"match", "y", "pairing"}, quantities, list(model.deterministics))
        self._starts = np.searchsorted(self._pairs[:, 0], np.arange(n + 1))
        # The ways to pick the animals from M, by the number of pairs. Where M is below the number of IDs, more pairs
        # must be the better until the animals fit.
        animals = n - np.arange(n // 2 + 2)
        ways = np.cumsum(np.log(np.maximum(self._M - np.arange(n + 1), 1)))[animals - 1]
        ways = ways if math.isfinite(self._M) else np.zeros(len(animals))
        self._log_ways = np.where(animals <= self._M, ways, -1e9 * animals)
        self.guide: PairGuide | None = None

    def _inputs(self, quantities: Arrays) -> Inputs:
        return Inputs(*map(quantities.get, Inputs._fields))

    def _likelihood(self, runner: Runner, quantities: Arrays) -> tuple[float, Arrays]:
        inputs = self._inputs(quantities)
        n = runner.copies.sum()
        result = runner.forward(inputs, GRADIENT)
        mean = np.exp(quantities["log_size"] + result.out[-1])
        by_mean = n - (mean if math.isinf(self._M) else (self._M - n) * mean / (1 - mean))
        weights = np.concatenate([runner.copies, runner.copies, [by_mean]])
        value = weights[:-1] @ result.out[:-1]
        value += log_detected(self._M, n, quantities["log_size"], result.out[-1], np)
        gradient = runner.gradient(inputs, result, weights)._asdict()
        return value, {name: part for name, part in gradient.items() if part.size} | {"log_size": by_mean}

    def _scores(self, runner: Runner, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density with no animal, and what each of the runner's would add; both but for `_log_ways`."""
        quantities = self._given.quantities(x)
        out = runner.forward(self._inputs(quantities)).out
        log_mean = quantities["log_size"] + out[-1]
        missed = 0 if math.isinf(self._M) else np.log1p(-np.exp(log_mean))
        none = -np.exp(log_mean) if math.isinf(self._M) else self._M * missed
        return none + self._given.linear_density({})(x)[0], out[: runner.n] + out[runner.n : -1] + (log_mean - missed)

    def _gains(self, x: np.ndarray) -> np.ndarray:
        """What each pair adds to the log density; and last of all, that with no pairs."""
        none, each = self._scores(self._runner, x)
        return np.append(each[self._n :] - each[self._pairs].sum(axis=1), none + each[: self._n].sum())

    def log_density(self, runner: Runner, x: np.ndarray, chosen: np.ndarray) -> float:
        runner.set_copies(counted(self._pairs, chosen))
        none, each = self._scores(runner, x)
        return none + runner.copies @ each

    def _matching(
        self, offered: np.ndarray, gains: np.ndarray, chosen: np.ndarray, rng: np.random.Generator
    ) -> Matching:
        return Matching(
            self._n, len(offered), self._pairs, self._starts, offered, gains, self._log_ways, chosen, seeded(rng)
        )

    def _given_pairing(self, state: PairState) -> Density:
        state.runner.set_copies(counted(self._pairs, state.chosen))
        return partial(self._given.density, partial(self._likelihood, state.runner))

    def _plain_step(self, state: PairState, rng: np.random.Generator) -> None:
        gains = np.nan_to_num(self._gains(state.x), nan=-np.inf)
        header = header_of(matching := self._matching(np.arange(len(self._pairs)), gains, state.chosen, rng))
        from_python(move_pairing)(header.ctypes.data, (SWEEPS * matching.n_offered + 100) * bool(matching.n_offered))
        state.log_density = None
        if not len(state.x):
            return
        density = self._given_pairing(state)
        if state.steps < CLIMBS:
            state.x = near_peak(density, state.x)
            return
        state.root = local_root(density, state.x) if state.steps in LEARNING or not state.root.size else state.root
        for _ in range(2):
            state.x = moved(density, state.x, state.root, rng)

    def _guided_step(self, state: PairState, guide: PairGuide, rng: np.random.Generator) -> bool:
        z = np.tile(np.linalg.solve(guide.root, state.x - guide.centre), (2, 1))
        if z[0] @ z[0] >= guide.polynomials.radius[0] ** 2:
            return False
        if state.log_density is None:
            state.log_density = self.log_density(state.runner, state.x, state.chosen)
        powers, whole = np.zeros((2, guide.polynomials.n_terms))
        matching = self._matching(guide.offered, np.full(len(self._pairs), np.nan), state.chosen.copy(), rng)
        headers = header_of(matching), header_of(guide.polynomials._replace(z=z, powers=powers, whole=whole))
        foreseen = from_python(follow_guide)(*(one.ctypes.data for one in headers), GUIDED_ROUNDS, GUIDED_SWEEPS)
        x = guide.centre + guide.root @ z[0]
        log_density = self.log_density(state.runner, x, matching.chosen)
        if not log_density - state.log_density - foreseen > -rng.standard_exponential():
            return False
        state.x = x
        state.chosen = matching.chosen
        state.log_density = log_density
        return True

    def advance(self, state: PairState, rng: np.random.Generator) -> bool:
        """Returns whether a guided step was accepted."""
        with np.errstate(all="ignore"):
            is_guided = self.guide is not None and state.steps % PLAIN_EVERY > 0
            is_accepted = self._guided_step(state, self.guide, rng) if self.guide and is_guided else False
            if not is_guided:
                self._plain_step(state, rng)
        state.steps += 1
        return is_accepted

    def _learnt(self, centre: np.ndarray, root: np.ndarray, rng: np.random.Generator, cores: int) -> PairGuide | None:
        size = len(centre)
        monomials = Monomials.at_most(size, MOST_TERMS, range(2, 4))
        z = 1.2 * rng.standard_normal((3 * len(monomials) // 2 + 8, size))

        def gains_at(x: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return self._gains(x)

        gains = np.array(list(in_threads(gains_at, centre + z @ root.T, cores, run=4)))
        if not np.isfinite(gains).all():
            return None
        coefficients = np.ascontiguousarray((np.linalg.pinv(monomials.values(z)) @ gains).T)
        # An ID's fate is a pair, or to stay alone.
        usual = gains[:, :-1].mean(axis=0) + np.diff(self._log_ways)[self._n // 4]
        best = np.zeros(self._n)
        np.maximum.at(best, self._pairs, usual[:, None])
        offered = np.flatnonzero(usual > best[self._pairs].min(axis=1) - UNLIKELY)
        radius = np.array([np.sqrt(size) + 3])
        parts = monomials.parent, monomials.axis, coefficients[-1], coefficients, radius
        return PairGuide(centre, root, Polynomials(size, len(monomials), *parts, z, z, z), offered)

    def _first_state(self, share: float, rng: np.random.Generator) -> tuple[PairState, np.random.Generator]:
        """About this share of the IDs is paired at random. Then the pairing and the parameters climb in turn."""
        chosen = np.full(self._n, -1)
        unpaired = share * np.unique(self._pairs).size
        for pair in rng.permutation(len(self._pairs)):
            if unpaired > 0 and chosen[self._pairs[pair]].max() < 0:
                chosen[self._pairs[pair]] = pair
                unpaired -= 2
        state = PairState(self._given.start, chosen, self._runner.with_copies(self._runner.copies), np.zeros(0))
        if len(state.x):
            state.x = near_peak(self._given_pairing(state), state.x)
        for _ in range(CLIMBS + 1):
            self.advance(state, rng)
        return state, rng

    def warmed_up(
        self, rngs: list[np.random.Generator], rng: np.random.Generator, cores: int
    ) -> list[tuple[PairState, np.random.Generator]]:
        """The first chain starts with no pairs, and the last with as many as there can be."""
        shares = np.linspace(0, 1, len(rngs)) if len(rngs) > 1 else [0.5]
        starts = list(in_threads(lambda one: self._first_state(*one), zip(shares, rngs, strict=True), cores, run=1))
        if not 0 < len(self._given.start) <= MOST_PARAMETERS:
            return starts

        def trial(start: tuple[PairState, np.random.Generator]) -> list[np.ndarray]:
            return [np.append(self.advance(*start), start[0].x) for _ in range(TRIAL_STEPS)]

        centre = np.mean([state.x for state, _ in starts], axis=0)
        root = 1.25 * starts[0][0].root  # the pairing's doubt widens the posterior
        for _ in range(3):
            self.guide = self._learnt(centre, root, rng, cores)
            accepted, *x = np.vstack([one for own in in_threads(trial, starts, cores, run=1) for one in own]).T
            if accepted.mean() > GOOD_ACCEPTANCE or not self.guide:
                return starts
            centre = np.mean(x, axis=1)
            covariance = (2 * np.atleast_2d(np.cov(x)) + root @ root.T) / 3
            root = np.linalg.cholesky(covariance) if np.isfinite(covariance).all() else root
        self.guide = self.guide if accepted.mean() > LEAST_ACCEPTANCE else None
        return starts

    def kept(self, state: PairState) -> Arrays:
        return self._given.recorded(state.x) | {"match": state.chosen[self._is_left].astype(np.int32)}
