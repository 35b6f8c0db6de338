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

from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.engine import Engine
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.likelihood.sampling import pick
from scr_models.limits import within_limit
from scr_models.modelling.changes import family_of
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Completion, Draws
from scr_models.modelling.family import Family
from scr_models.samplers.leapfrog import moved
from scr_models.samplers.peaks import find_peak, local_root
from scr_models.samplers.target import Run
from scr_models.sampling.chains import run_chains
from scr_models.sampling.conditional import Arrays, Conditional, parameter_tensors
from scr_models.sampling.exact import every_animal_totals
from scr_models.tables.signs import LEFT
from scr_models.threads import in_threads
from scr_models.zoo.identity.pairing import move_pairing
from scr_models.zoo.identity.pairs import FlankSupport

LEARNING = (0, 3, 10, 30, 80)  # the steps at which the scales of the Hamiltonian move are learnt
SWEEPS = 10  # moves of the pairing in one step, for each possible pair


def log_detected(description: Description, n: Array, log_size: Array, log_p_star: Array, xp: Backend) -> Array:
    """The log-likelihood of n distinct animals being detected. `log_size` is that of psi or of the expected N."""
    log_mean, log_gamma = log_size + log_p_star, gammaln if xp is np else xp.gammaln
    if math.isinf(M := description.M):
        return n * log_mean - xp.exp(log_mean)
    ways = xp.where(n <= M, gammaln(M + 1) - log_gamma(xp.maximum(M - n, 0) + 1.0), -np.inf)
    return ways + n * log_mean + (M - n) * xp.log1p(-xp.exp(log_mean))


@dataclass
class State:
    x: np.ndarray
    chosen: np.ndarray  # each ID's row among the pairs, or -1
    engine: Engine  # this chain's own, which counts the animals of its pairing
    root: np.ndarray
    steps: int = 0


def counted(support: FlankSupport, chosen: np.ndarray) -> np.ndarray:
    """1 for each of the kernel's animals that a pairing has."""
    return 1.0 * np.append(chosen < 0, np.bincount(chosen[chosen >= 0], minlength=len(support.pairs)) > 0)


class Pairings:
    def __init__(self, model: pm.Model, family: Family) -> None:
        assert isinstance(family.support, FlankSupport)
        self.support, self.description, values = family.support, family.description, parameter_tensors(model, family)
        quantities = self.support.inputs(values, pt)._asdict() | {"log_size": pt.log(values[family.size.name])}
        recorded = [variable for variable in model.deterministics if variable.name != "n_detected"]
        self.hamiltonian = Conditional(model, family, {"match", "y", "pairing"}, quantities, recorded)
        self.pairs, n = np.ascontiguousarray(self.support.pairs), self.description.n
        self.starts = np.searchsorted(self.pairs[:, 0], np.arange(n + 1))

    def _likelihood(self, engine: Engine, quantities: Arrays) -> tuple[float, Arrays]:
        inputs, M, n = Inputs(*map(quantities.get, Inputs._fields)), self.description.M, engine.copies.sum()
        result = engine.forward(inputs, GRADIENT)
        mean = np.exp(quantities["log_size"] + result.out[-1])
        by_mean = n - (mean if math.isinf(M) else (M - n) * mean / (1 - mean))
        weights = np.concatenate([engine.copies, engine.copies, [by_mean]])
        value = weights[:-1] @ result.out[:-1]
        value += log_detected(self.description, n, quantities["log_size"], result.out[-1], np)
        gradient = engine.gradient(inputs, result, weights)._asdict()
        return value, {name: part for name, part in gradient.items() if part.size} | {"log_size": by_mean}

    def _move_pairing(self, state: State, rng: np.random.Generator) -> None:
        quantities, n = self.hamiltonian.quantities(state.x), self.description.n
        out = state.engine.forward(Inputs(*map(quantities.get, Inputs._fields))).out
        each = out[: state.engine.n] + out[state.engine.n : -1]
        by_number = log_detected(self.description, n - np.arange(n // 2 + 2), quantities["log_size"], out[-1], np)
        # Where M is below the number of IDs, more pairs must be the better until the animals fit.
        by_number = np.where(np.isfinite(by_number), by_number, -1e9 * (n - np.arange(len(by_number))))
        log_gain = np.nan_to_num(each[n:] - each[self.pairs].sum(axis=1), nan=-np.inf)
        move_pairing(self.pairs, self.starts, log_gain, by_number, state.chosen, SWEEPS * len(self.pairs) + 100, rng)
        state.engine.set_copies(counted(self.support, state.chosen))

    def first_state(self, share: float, rng: np.random.Generator) -> State:
        """About this share of the IDs is paired at random, and the parameters are at their mode given that."""
        chosen, unpaired = np.full(self.description.n, -1), share * np.unique(self.pairs).size
        for pair in rng.permutation(len(self.pairs)):
            if unpaired > 0 and chosen[self.pairs[pair]].max() < 0:
                chosen[self.pairs[pair]], unpaired = pair, unpaired - 2
        engine, start = self.support.engine.with_copies(counted(self.support, chosen)), self.hamiltonian.start
        if len(start):
            start = find_peak(partial(self.hamiltonian.density, partial(self._likelihood, engine)), start, 1.0).x
        return State(start, chosen, engine, np.zeros(0))

    def advance(self, state: State, rng: np.random.Generator) -> None:
        self._move_pairing(state, rng)
        density = partial(self.hamiltonian.density, partial(self._likelihood, state.engine))
        with np.errstate(all="ignore"):
            state.root = local_root(density, state.x) if state.steps in LEARNING and len(state.x) else state.root
        for _ in range(2 * bool(len(state.x))):
            state.x = moved(density, state.x, state.root, rng)
        state.steps += 1

    def kept(self, state: State) -> Arrays:
        lefts = self.description.data.flanks.side == LEFT
        return self.hamiltonian.recorded(state.x) | {"match": state.chosen[lefts].astype(np.int32)}


def _animals(draws: Draws, match: np.ndarray, seed: int, numbers: np.ndarray) -> list[np.ndarray]:
    """For each of these draws, the kind and the cell of each ID and then of each animal never detected."""
    support, description, rng, animals = draws.support, draws.description, np.random.default_rng([seed, numbers[0]]), []
    assert isinstance(support, FlankSupport)
    engine, n = support.engine.with_copies(support.engine.copies), description.n
    for number in numbers:
        chosen, paired, values = np.full(n, -1), match[number][match[number] >= 0], draws.values(number)
        chosen[support.pairs[paired]] = paired[:, None]
        engine.set_copies(counted(support, chosen))
        result, drawn = engine.centres(inputs := support.inputs(values), rng.random((engine.n, 2)))
        by_layer = np.exp(inputs.cell_weights).reshape(support.habitat.n_layers, -1)[description.layer_of_kind]
        hazards = [
            np.concatenate([engine.hazard(result, k, kind) for k in range(len(support.sessions))])
            for kind in range(len(by_layer))
        ]
        missed = description.layer_shares(values)[:, None] * by_layer * np.exp(-np.array(hazards)) + 1e-300
        if math.isinf(description.M):
            size = rng.poisson(min(draws.expected_total[number] * missed.sum(), 1e9))
        else:
            real = values["psi"] * missed.sum()
            size = rng.binomial(int(description.M) - n + len(paired), min(real / (1 - values["psi"] + real), 1))
        within_limit("animal-draws", size * draws.size, "Ask for fewer draws, or give a smaller M.")
        unseen = np.column_stack(np.divmod(pick(missed.ravel(), rng, size), missed.shape[1]))
        animals.append(np.vstack([drawn[np.where(chosen < 0, np.arange(n), n + chosen)], unseen]))
    return animals


def distinct_cells(support: FlankSupport, cells: np.ndarray, match: np.ndarray) -> np.ndarray:
    """With -1 for each right ID that is paired, and so is there already as its left."""
    cells, (draw, left) = cells.copy(), np.nonzero(match >= 0)
    cells[draw, support.pairs[match[draw, left], 1]] = -1
    return cells


class FlankSampler:
    latent: tuple[str, ...] = ("match",)

    def step(self, model: pm.Model) -> None:
        """PyMC moves `match` by Metropolis."""

    def sample(self, model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
        began, pairings, rngs = time.perf_counter(), Pairings(model, family_of(model)), rng.spawn(run.chains)
        shares = np.linspace(0, 1, run.chains) if run.chains > 1 else [0.5]
        with np.errstate(all="ignore"), threadpool_limits(1):
            starts = [(pairings.first_state(share, own), own) for share, own in zip(shares, rngs, strict=True)]
        posterior = run_chains(model, starts, pairings.advance, pairings.kept, run, began)
        return xr.DataTree.from_dict({"posterior": posterior.assign_attrs(sampler="HMC within Gibbs")})

    def complete(self, draws: Draws, rng: np.random.Generator, cores: int | None) -> Completion:
        support = draws.support
        assert isinstance(support, FlankSupport)
        match = (draws.draws("match") if "match" in draws.posterior else draws.latent("match")).astype(np.int32)
        work = partial(_animals, draws, match, int(rng.integers(2**62)))
        each = [
            one
            for part in in_threads(work, np.array_split(np.arange(draws.size), draws.size // 250 + 1), cores, run=1)
            for one in part
        ]
        kinds, cells = np.full((2, draws.size, max(map(len, each))), -1, dtype=np.int32)
        for number, animals in enumerate(each):
            kinds[number, : len(animals)], cells[number, : len(animals)] = animals.T
        totals = every_animal_totals(draws, distinct_cells(support, cells, match), kinds)
        totals["n_detected"] = draws.labelled(draws.description.n - (match >= 0).sum(axis=1))
        latent = {"cell": draws.labelled(cells, "animal"), "kind": draws.labelled(kinds, "animal")}
        return Completion(
            draws.posterior.drop_vars("match", errors="ignore").assign(totals),
            xr.Dataset(latent | {"match": draws.labelled(match, "left_number")}),
            xr.Dataset({"y": (support.y_dims, support.observed())}, support.coords()),
            None,
        )
