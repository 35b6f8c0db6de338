"""Hamiltonian moves of the formulas' slopes, smooths and random effects, given every animal's centre."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scr_models.modelling.build import fixed_tensors
from scr_models.modelling.family import Family
from scr_models.samplers.peaks import local_root
from scr_models.sampling.machine import Machine
from scr_models.sampling.posterior import starting_values
from scr_models.sampling.program import Slots
from scr_models.sampling.translate import Translator


class Effects(NamedTuple):
    log_weight: np.ndarray  # of each cell
    log_rate: np.ndarray  # what lam0's terms add, for each row of its design
    values: dict[str, np.ndarray]


class Slopes:
    """The log density is linear in three *statistics*: animals by cell, and visits and exposure by setting."""

    def __init__(self, model: pm.Model, family: Family, names: list[str]) -> None:
        support, lam0 = family.support, family.description.predictors["lam0"]
        self.variables = [model.rvs_to_values[model[name]] for name in names]
        starts = dict(zip(model.value_vars, starting_values(model, family)[1], strict=True)) if names else {}
        self.shapes = [starts[variable].shape for variable in self.variables]
        self.start = np.concatenate([[], *(starts[variable].ravel() for variable in self.variables)])
        natural = dict(zip(names, model.replace_rvs_by_values([model[name] for name in names]), strict=True))
        values = fixed_tensors(family) | natural | {lam0.anchor: np.float64(1)}
        log_weight, log_rate = support.habitat.cell_weights(values, pt), lam0.linked(values, pt)

        sizes = [
            *(starts[variable].size for variable in self.variables),
            support.habitat.starts[-1],
            *[support.n_settings] * 2,
        ]
        translate, statistics = Translator(np.pad(self.start, (0, sum(sizes[-3:])))), pt.dvectors(3)
        slots = np.split(translate.argument.index, np.cumsum(sizes)[:-1])
        for variable, index, shape in zip(
            [*self.variables, *statistics], slots, [*self.shapes, -1, -1, -1], strict=True
        ):
            translate.bind(variable, Slots(index.reshape(shape)))
        in_cells, visits, exposure = statistics
        log_density = (in_cells * log_weight).sum() + (visits * log_rate - exposure * pt.exp(log_rate)).sum()
        result = int(translate(log_density + (model.logp([model[name] for name in names]) if names else 0)).index)
        self._slots = Effects(
            translate(log_weight).index,
            translate(log_rate).index,
            {name: translate(value).index for name, value in natural.items()},
        )
        self._machine = Machine(translate.program, result)

    def effects(self, x: np.ndarray) -> Effects:
        memory, slots = self._machine.values(x), self._slots
        return Effects(
            memory[slots.log_weight],
            memory[slots.log_rate],
            {name: memory[index] for name, index in slots.values.items()},
        )

    def _density(self, statistics: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._machine.density(np.concatenate([x, statistics]))
        return value, gradient[: len(x)]

    def root(self, x: np.ndarray, statistics: np.ndarray) -> np.ndarray:
        return local_root(partial(self._density, statistics), x)

    def moved(self, x: np.ndarray, root: np.ndarray, statistics: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The step's size varies widely, since the curvature changes with N and with a smooth's sd."""
        step, momentum = 1.3 * len(x) ** -0.25 * 0.2 ** rng.random() ** 2, rng.standard_normal(len(x))
        (value, gradient), end = self._density(statistics, x), x
        before = value - momentum @ momentum / 2
        with np.errstate(all="ignore"):
            for _ in range(round(1.6 * len(x) ** 0.33)):
                momentum = momentum + step / 2 * gradient @ root
                value, gradient = self._density(statistics, end := end + step * root @ momentum)
                momentum = momentum + step / 2 * gradient @ root
            return end if value - momentum @ momentum / 2 - before > -rng.standard_exponential() else x
