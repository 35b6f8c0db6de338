"""The PyMC step method of `spatial_counts`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator
from scipy.special import expit, logsumexp
from scipy.stats import binom

from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.likelihood.kernel.routines import mending
from scr_models.likelihood.sampling import pick
from scr_models.modelling.algebra import UNCOMPILED
from scr_models.modelling.changes import family_of
from scr_models.modelling.priors import prior_draws
from scr_models.modelling.traits import log_density
from scr_models.seeds import Seed
from scr_models.zoo.unmarked.moves import Problem, run_moves

MOVES = 6400  # in one step
type State = dict[str, Array]  # the variables, on their natural scales

LOGITS = np.linspace(-14, 14, 5601)


def _prior_table(variable: Tensor) -> np.ndarray:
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

    def __init__(
        self, vars: object = None, *, model: pm.Model | None = None, rng: Seed = None, **ignored: object
    ) -> None:
        model = pm.modelcontext(model)
        family = family_of(model)
        description, parameters = family.description, {parameter.name for parameter in family.all_parameters}
        expected = {"N", "cell", "offset", "y"} | parameters - set(description.fixed)
        if (
            {variable.name for variable in (*model.free_RVs, model["y"])} != expected
            or model.potentials
            or ({variable.name for variable in model.observed_RVs} - parameters != {"y"})
        ):
            raise DataError(
                "CountsStep samples a spatial_counts model as its factory built it, and no other. Fix a parameter "
                "with priors=; for a known N, pass it as M with priors={'psi': 1}."
            )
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
        priors = [_prior_table(model[name] if name in self.free else None) for name in ("lam0", "sigma")]
        self.problem = Problem(
            *(np.array(array, order="C") for array in (*arrays, grid, place, np.maximum(log_prior_N, -1e300), *priors))
        )

    def _psi_given(self, N: int) -> np.ndarray:
        if self.psi[0] == 1:
            return np.array([0.0 if N == self.M else -np.inf])
        return self.psi_weight + N * np.log(self.psi) + (self.M - N) * np.log1p(-self.psi)

    def advance(self, state: State, rng: np.random.Generator) -> State:
        """One step, on values of the natural scale."""
        cell, offset, N = np.array(state["cell"], dtype=np.int64), np.array(state["offset"]), max(int(state["N"]), 1)
        logs = (float(np.log((state | self.fixed)[name])) for name in ("lam0", "sigma"))
        N, log_lam0, log_sigma = mending(run_moves)(self.problem, N, cell, offset, *logs, MOVES, rng)
        cell[N:], offset[N:] = rng.integers(len(self.space), size=self.M - N), rng.uniform(-0.5, 0.5, (self.M - N, 2))
        weights = self._psi_given(N)
        place = pick(np.exp(weights - weights.max()), rng, 1)[0]
        inside = np.isfinite(weights[max(place - 1, 0) : place + 2]).all()
        psi = expit(LOGITS[place] + rng.uniform(-0.5, 0.5) * (LOGITS[1] - LOGITS[0]) * inside)
        values = {"lam0": np.exp(log_lam0), "sigma": np.exp(log_sigma), "psi": psi}
        return {"N": N, "cell": cell, "offset": offset} | {name: values[name] for name in self.free}

    @cached_property
    def _converters(self) -> tuple[Callable[..., list[np.ndarray]], Callable[..., list[np.ndarray]]]:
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
        to_natural, to_point = self._converters
        names = [variable.name for variable in self._model.free_RVs]
        state = self.advance(
            dict(zip(names, to_natural(*(point[value.name] for value in self.vars)), strict=True)), self.rng
        )
        return dict(
            zip((value.name for value in self.vars), to_point(*(state[name] for name in names)), strict=True)
        ), []
