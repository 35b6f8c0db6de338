"""The PyMC step method of `spatial_counts` and `mark_resight`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator

from scr_models.errors import DataError
from scr_models.likelihood.sampling import pick
from scr_models.modelling.changes import family_of
from scr_models.modelling.family import Family
from scr_models.parameters.algebra import UNCOMPILED
from scr_models.seeds import Seed
from scr_models.zoo.unmarked.gibbs import Gibbs, State
from scr_models.zoo.unmarked.graph import POTENTIALS

type Point = dict[str, np.ndarray]


def as_built(model: pm.Model) -> Family:
    """The family, if the model has only what its factory gave it."""
    family = family_of(model)
    parameters, marked = {parameter.name for parameter in family.all_parameters}, family.description.n > 0
    latent = {
        "N_unmarked" if family.description.options.n_certain else "N",
        "cell",
        "offset",
        *["marked_cell", "marked_offset"] * marked,
    }
    if (
        {variable.name for variable in model.free_RVs} != latent | parameters - set(family.description.fixed)
        or not {variable.name for variable in model.potentials} <= set(POTENTIALS * marked)
        or {variable.name for variable in model.observed_RVs} - parameters != {"y"}
    ):
        raise DataError(
            "CountsStep samples a spatial_counts or mark_resight model as its factory built it, and no other. Fix a "
            "parameter with priors=; for a known N, pass it as M with priors={'psi': 1}."
        )
    return family


class CountsStep(BlockedStep):
    """The compiled step method for a `spatial_counts` or `mark_resight` model, which updates all its variables.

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
        self._model = pm.modelcontext(model)
        self.vars, self.rng = self._model.value_vars, get_random_generator(rng)
        self._gibbs = Gibbs(self._model, as_built(self._model))
        self._last: State | None = None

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

    def _natural(self, point: Point) -> Point:
        names = [variable.name for variable in self._model.free_RVs]
        return dict(zip(names, self._converters[0](*(point[value.name] for value in self.vars)), strict=True))

    def _transformed(self, values: Point) -> Point:
        natural = (np.asarray(values[variable.name], variable.dtype) for variable in self._model.free_RVs)
        return dict(zip((value.name for value in self.vars), self._converters[1](*natural), strict=True))

    def _state(self, values: Point, point: Point) -> State:
        gibbs = self._gibbs
        cell, offset = (
            np.concatenate([values[part] for part in (f"marked_{name}", name) if part in values])
            for name in ("cell", "offset")
        )
        x = np.concatenate([[], *(np.ravel(point[variable.name]) for variable in gibbs.slopes.variables)])
        N = int(values["N"] if "N" in values else values["N_unmarked"] + gibbs.n_marked)
        state = gibbs.state_at(N, cell, offset, values, x)
        if self._last is not None:
            state.root, state.steps = self._last.root, self._last.steps
        return state

    def _advanced(self, state: State, rng: np.random.Generator) -> Point:
        gibbs = self._gibbs
        gibbs.advance(state, rng)
        self._last, (cell, offset, *_), marked, idle = state, state.animals, gibbs.n_marked, gibbs.M - state.N
        cell[state.N :] = pick(np.exp(gibbs.slopes.effects(state.x).log_weight), rng, idle)
        offset[state.N :] = rng.uniform(-0.5, 0.5, (idle, 2))
        values = state.values | {"N": np.array(state.N), "N_unmarked": np.array(state.N - marked)}
        values |= {
            "cell": cell[marked:],
            "offset": offset[marked:],
            "marked_cell": cell[:marked],
            "marked_offset": offset[:marked],
        }
        return {variable.name: values[variable.name] for variable in self._model.free_RVs}

    def advance(self, state: Point, rng: np.random.Generator) -> Point:
        """One step, on values of the natural scale. psi is drawn afresh, so `state` need not have it."""
        values = {"psi": np.array(0.5)} | state
        return self._advanced(self._state(values, self._transformed(values)), rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        return self._transformed(self._advanced(self._state(self._natural(point), point), self.rng)), []
