"""The PyMC step method of `spatial_counts`, and the chains that `fit` runs with it."""

import time
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator
from scipy.special import expit, logsumexp
from scipy.stats import binom
from tqdm import tqdm

from scr_models.errors import DataError
from scr_models.inference.counts_moves import Problem, run_moves
from scr_models.inference.fitted import in_threads
from scr_models.likelihood.sampling import pick
from scr_models.models.algebra import UNCOMPILED
from scr_models.models.observed import description_of
from scr_models.models.parameters import derived
from scr_models.models.priors import prior_draws
from scr_models.models.traits import log_density

MOVES = 6400  # in one step
LOGITS = np.linspace(-14, 14, 5601)


def _prior_table(variable: Any) -> np.ndarray:
    """A prior's log density on the log scale, tabled so that compiled code can use any prior."""
    if variable is None:
        return np.zeros(0)
    draws = np.log(prior_draws(variable, 4000))
    grid = np.linspace(draws.min() - 8, draws.max() + 4, 40_001)
    return np.concatenate(
        [
            [grid[0], grid[1] - grid[0]],
            np.nan_to_num(log_density(variable)(np.exp(grid)) + grid, nan=-1e300, neginf=-1e300),
        ]
    )


class CountsStep(BlockedStep):
    """The compiled step method for a `spatial_counts` model, which updates all its variables.

    `fit` uses it unasked. With `pm.sample`, pass `step=scr.CountsStep(model=model)`.

    Examples:
        >>> counts = scr.simulate_counts(data.traps, space, {"N": 30, "lam0": 0.5, "sigma": 700}, occasions=5, seed=1)
        >>> scr.CountsStep(model=scr.spatial_counts(counts, space, priors={"sigma": 700})).name
        'counts'
    """

    name = "counts"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}

    def __init__(self, vars: Any = None, *, model: Any = None, rng: Any = None, **ignored: Any) -> None:
        model = pm.modelcontext(model)
        description = description_of(model)
        if description.model != "spatial_counts" or model.potentials or len(model.observed_RVs) > 1:
            raise DataError("CountsStep samples a spatial_counts model as its factory built it, and no other.")
        self.vars, self.rng = model.value_vars, get_random_generator(rng)
        self.M, self.fixed, self.space = int(description.M), description.fixed, description.spaces[0]
        self.free = {
            name: model.rvs_to_values[model[name]].name for name in ("lam0", "sigma", "psi") if name not in self.fixed
        }
        self._model = model
        self.psi, self.psi_weight = np.atleast_1d(self.fixed.get("psi", expit(LOGITS))), np.zeros(1)
        if "psi" in self.free:
            self.psi_weight = np.nan_to_num(
                log_density(model["psi"])(self.psi) + np.log(self.psi * (1 - self.psi)), nan=-np.inf
            )
        # psi is summed out of the moves, and drawn afterwards given N.
        log_prior_N = np.array([logsumexp(self._psi_given(N)) for N in range(self.M + 1)]) + binom.logpmf(
            np.arange(self.M + 1), self.M, 0.5
        )
        layout, counts = description.data.layouts[0], description.data.matrix.sum(axis=1)
        order, place = (
            np.argsort(counts == 0, kind="stable"),
            self.space.lattice.index - self.space.lattice.index.min(axis=0),
        )
        grid = np.full(place.max(axis=0) + 1, -1)
        grid[place[:, 0], place[:, 1]] = np.arange(len(place))
        if (grid >= 0).sum() < len(place):
            raise DataError("spatial_counts needs a state-space whose cells stand on a regular grid.")
        arrays = [
            *layout.xy[order].T,
            layout.effort.sum(axis=1)[order],
            counts[counts > 0] * 1.0,
            self.space.xy,
            self.space.lattice.basis,
        ]
        priors = [_prior_table(model.named_vars.get(name)) for name in ("lam0", "sigma")]
        self.problem = Problem(
            *(np.array(array, order="C") for array in (*arrays, grid, place, np.maximum(log_prior_N, -1e300), *priors))
        )
        self._converters: Any = None

    def _psi_given(self, N: int) -> np.ndarray:
        if self.psi[0] == 1:
            return np.array([0.0 if N == self.M else -np.inf])
        return self.psi_weight + N * np.log(self.psi) + (self.M - N) * np.log1p(-self.psi)

    def advance(self, state: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        """One step, on values of the natural scale."""
        cell, offset, N = np.array(state["cell"], dtype=np.int64), np.array(state["offset"]), max(int(state["N"]), 1)
        logs = (float(np.log((state | self.fixed)[name])) for name in ("lam0", "sigma"))
        N, log_lam0, log_sigma = run_moves(self.problem, N, cell, offset, *logs, MOVES, rng)
        cell[N:], offset[N:] = rng.integers(len(self.space), size=self.M - N), rng.uniform(-0.5, 0.5, (self.M - N, 2))
        weights = self._psi_given(N)
        place = pick(np.exp(weights - weights.max()), rng, 1)[0]
        psi = expit(
            LOGITS[place]
            + rng.uniform(-0.5, 0.5)
            * (LOGITS[1] - LOGITS[0])
            * np.isfinite(weights[max(place - 1, 0) : place + 2]).all()
        )
        values = {"lam0": np.exp(log_lam0), "sigma": np.exp(log_sigma), "psi": psi}
        return {"N": N, "cell": cell, "offset": offset} | {name: values[name] for name in self.free}

    def _convert(self) -> tuple[Any, Any]:
        """Functions from PyMC's transformed point to the natural values, and back."""
        model, natural = self._model, [variable.type() for variable in self._model.free_RVs]
        transforms = [model.rvs_to_transforms[variable] for variable in model.free_RVs]
        triples = zip(model.free_RVs, transforms, natural, strict=True)
        forward = [
            value if how is None else how.forward(value, *variable.owner.inputs) for variable, how, value in triples
        ]
        backward = model.replace_rvs_by_values(model.free_RVs)
        return pytensor.function(self.vars, backward, mode=UNCOMPILED), pytensor.function(
            natural, forward, mode=UNCOMPILED
        )

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        to_natural, to_point = self._converters = self._converters or self._convert()
        names = [variable.name for variable in self._model.free_RVs]
        state = self.advance(
            dict(zip(names, to_natural(*(point[value.name] for value in self.vars)), strict=True)), self.rng
        )
        return dict(
            zip((value.name for value in self.vars), to_point(*(state[name] for name in names)), strict=True)
        ), []


def sample_counts(
    model: pm.Model,
    rng: np.random.Generator,
    *,
    draws: int,
    tune: int | None,
    chains: int,
    cores: int,
    progressbar: bool,
) -> xr.DataTree:
    """Chains in threads, on the natural scale, so that no graph is compiled and idle centres are not kept."""
    began, description = time.perf_counter(), description_of(model)
    step, warmup = CountsStep(model=model), 250 if tune is None else tune
    starts = {name: np.sort(prior_draws(model[name], 100))[25:75] for name in step.free if name != "psi"}

    def first_state(rng: np.random.Generator) -> dict[str, Any]:
        state = {"cell": rng.integers(len(step.space), size=step.M), "offset": rng.uniform(-0.5, 0.5, (step.M, 2))}
        N = 1 + pick(np.exp(step.problem.log_prior_N[1:] - step.problem.log_prior_N[1:].max()), rng, 1)[0]
        return state | {"N": N} | {name: rng.choice(options) for name, options in starts.items()}

    step.advance(first_state(rng), rng)
    compiled = time.perf_counter()
    with tqdm(desc="Sampling", total=chains * (warmup + draws), disable=not progressbar) as progress:

        def chain(rng: np.random.Generator) -> list[dict[str, Any]]:
            states = [first_state(rng)]
            for _ in range(warmup + draws):
                states.append(step.advance(states[-1], rng))
                states[-2].pop("offset")
                progress.update()
            return states[warmup + 1 :]

        runs = list(in_threads(chain, rng.spawn(chains), cores, run=1))
    values = {name: np.array([[state[name] for state in run] for run in runs]) for name in (*step.free, "N", "cell")}
    found = derived(
        description, {"psi": np.broadcast_to(description.fixed.get("psi", 0), values["N"].shape)} | values, np
    )
    values |= {name: value for name, (value, _, _) in found.items()}
    variables = {name: (("chain", "draw", "slot")[: value.ndim], value) for name, value in values.items()}
    timings = {
        "compile_time": compiled - began,
        "sampling_time": time.perf_counter() - compiled,
        "tuning_steps": warmup,
    }
    return xr.DataTree.from_dict(
        {"posterior": xr.Dataset(variables, {"chain": range(chains), "draw": range(draws)}, timings)}
    )
