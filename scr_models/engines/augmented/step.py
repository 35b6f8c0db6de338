"""The PyMC step method of `spatial_counts` and `mark_resight`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator
from scipy.special import expit

from scr_models.engines.augmented.gibbs import CountState, Gibbs
from scr_models.engines.augmented.layout import SHARE
from scr_models.model.changes import specification_of
from scr_models.parameters.algebra import UNCOMPILED
from scr_models.seeds import Seed
from scr_models.surveys.counts.visits import UNIDENTIFIED

type Point = dict[str, np.ndarray]


def latent_variables(gibbs: Gibbs, state: CountState, number: int) -> Point:
    """The state's first animals, under every name that a model may have for them."""
    animals = state.memory.animals
    known = gibbs.n_marked
    values = {"N": np.array(state.N), "N_unmarked": np.array(state.N - gibbs.n_marked)}
    for name in ("cell", "offset", "kind"):
        values[f"marked_{name}"], values[name] = np.split(getattr(animals, name)[:number], [known])
    return values | {"has_marks": animals.pool[known:number]}


class CountsStep(BlockedStep):
    """The compiled step method for a model with unmarked or unidentified animals, which updates all its variables.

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
        self.vars = self._model.value_vars
        self.rng = get_random_generator(rng)
        self._gibbs = Gibbs(self._model, specification_of(self._model))
        self._last: CountState | None = None

    @cached_property
    def _converters(self) -> tuple[Callable[..., list[np.ndarray]], Callable[..., list[np.ndarray]]]:
        """Functions from PyMC's transformed point to the natural values, and back."""
        model = self._model
        natural = [variable.type() for variable in self._model.free_RVs]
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

    def _state(self, values: Point, point: Point) -> CountState:
        gibbs = self._gibbs
        known = self._gibbs.n_marked
        latent = {
            "kind": np.zeros(gibbs.M),
            "pool": np.full(gibbs.M, gibbs.survey.marked_share({"marked_share": 0.0})),
        }
        for name in (name for name in ("cell", "offset", "kind") if name in values):
            latent[name] = np.concatenate([values[part] for part in (f"marked_{name}", name) if part in values])
        latent["pool"][:known], latent["pool"][known:] = UNIDENTIFIED, values.get("has_marks", latent["pool"][known:])
        x = np.concatenate([[], *(np.ravel(point[variable.name]) for variable in gibbs.hamiltonian.variables)])
        state = gibbs.state_at(int(values["N"] if "N" in values else values["N_unmarked"] + known), latent, values, x)
        if self._last is not None:
            state.tuning = self._last.tuning
        return state

    def _advanced(self, state: CountState, rng: np.random.Generator) -> Point:
        gibbs, self._last = self._gibbs, state
        gibbs.advance(state, rng)
        animals = state.memory.animals
        quantities = gibbs.hamiltonian.quantities(state.x)
        for name, idle in gibbs.anonymous(quantities, expit(animals.levels[SHARE]), gibbs.M - state.N, rng).items():
            getattr(animals, name)[state.N :] = idle
        values = state.values | latent_variables(gibbs, state, gibbs.M)
        return {variable.name: values[variable.name] for variable in self._model.free_RVs}

    def advance(self, state: Point, rng: np.random.Generator) -> Point:
        """One step, on values of the natural scale. psi is drawn afresh, so `state` need not have it."""
        values = {"psi": np.array(0.5)} | state
        return self._advanced(self._state(values, self._transformed(values)), rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        state = self._state(self._natural(point), point)
        hamiltonian = self._gibbs.hamiltonian
        point = self._transformed(self._advanced(state, self.rng))
        first = 0
        for variable, shape in zip(hamiltonian.variables, hamiltonian.shapes, strict=True):
            # A transform may depend on other variables, so these are taken as they were moved.
            point[variable.name] = state.x[first : (first := first + int(np.prod(shape)))].reshape(shape)
        return point, []
