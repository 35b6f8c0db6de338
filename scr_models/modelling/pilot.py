"""A quick penalised fit of the baselines and slopes, from which a model takes its M, grid and start."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.detection import LOG_P
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.modelling.description import Description
from scr_models.modelling.family import Family
from scr_models.parameters.algebra import Values, from_link, to_link
from scr_models.parameters.priors import Parameter

ROWS = {"p": 0, "p0": 0, "lam0": 0, "sigma": 1, "shape": 2}  # of theta


class _Block(NamedTuple):
    """An unknown, as a run of the search's coordinates, in units of its prior's spread."""

    parameter: Parameter
    predictor: Predictor
    matrix: np.ndarray | None  # the centred design; None for a baseline

    @property
    def size(self) -> int:
        return len(self.parameter.labels) or 1

    def value(self, steps: np.ndarray) -> np.ndarray:
        link, guess, basis = self.parameter.link, np.asarray(self.parameter.start, dtype=float), self.parameter.basis
        change = self.parameter.spread * steps if basis is None else basis @ steps
        return from_link(link, to_link(link, guess) + change).reshape(guess.shape)

    def steps(self, value: np.ndarray) -> np.ndarray:
        link, basis = self.parameter.link, self.parameter.basis
        change = np.atleast_1d(to_link(link, value) - to_link(link, self.parameter.start))
        return change / self.parameter.spread if basis is None else np.linalg.solve(basis, change)

    def gradient(self, by_row: np.ndarray) -> np.ndarray:
        slopes = np.atleast_1d(by_row.sum() if self.matrix is None else by_row @ self.matrix)
        return self.parameter.spread * slopes if self.parameter.basis is None else slopes @ self.parameter.basis


def _blocks(family: Family) -> list[_Block]:
    free = {parameter.name: parameter for parameter in family.parameters}
    free = {name: parameter for name, parameter in free.items() if name not in family.description.fixed}
    blocks = []
    for name, predictor in family.description.predictors.items():
        role = name.partition("_")[0]  # one survey's parameter has that survey's name after its own
        if predictor.anchor in free and role in ROWS:
            blocks.append(_Block(free[predictor.anchor], predictor, None))
        if predictor.slopes in free and role in (*ROWS, "D", "use"):
            blocks.append(_Block(free[predictor.slopes], predictor, predictor.centred[:, : len(predictor.terms)]))
    return blocks


def _by_row(
    description: Description, predictor: Predictor, values: Values, inputs: Inputs, slopes: Inputs
) -> np.ndarray:
    """The log-likelihood's slope in each row of a predictor, from its `slopes` in the kernel's `inputs`."""
    if predictor.name == "D":
        return slopes.cell_weights - slopes.cell_weights.sum() * np.exp(inputs.cell_weights)
    by_row = slopes.theta[ROWS[predictor.name]] * np.isnan(predictor.fixed_at(predictor.matrix))
    if predictor is description.baseline and description.rule.scale == LOG_P:
        return by_row * expit(-predictor.linked(values, np))
    return by_row


def _implied_size(description: Description, p_star: float) -> np.ndarray:
    """The value of `psi` or `E_N` under which as many animals are expected as were detected."""
    if description.size_name in description.fixed:
        return description.fixed[description.size_name]
    total = description.n / p_star
    return np.asarray(min(total / description.M, 0.99) if math.isfinite(description.M) else total)


def piloted[F: Family](family: F) -> F:
    """The family with `start` filled in. Costs, mixtures, smooths and covariates' distributions stay at a guess."""
    description, support, blocks = family.description, family.support, _blocks(family)
    values = {name: value for name, value in family.guess().items() if name != description.size_name}
    edges = np.cumsum([block.size for block in blocks])
    of_animals = np.append(np.tile(support.copies, 2), 0)

    size = description.n + 10  # keeps the first step short

    def moved_to(x: np.ndarray) -> Values:
        for block, steps in zip(blocks, np.split(x, edges), strict=False):
            values[block.parameter.name] = block.value(steps)
        return values | {one.name: one.inside(values[one.name]) for one in family.parameters if one.may_be_zero}

    def penalised(x: np.ndarray, terms: np.ndarray) -> float:
        values["p_star"] = np.exp(terms[-1])
        implied = {description.size_name: _implied_size(description, float(values["p_star"]))}
        further = sum(part.sum() for part in support.further_log_p(implied | values, np).values())
        return (x @ x / 2 - of_animals @ terms - further) / size

    def evaluated(x: np.ndarray) -> float:
        return penalised(x, np.hstack(support.history_terms(moved_to(x), np)))

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        if not support.is_plain:
            ahead = np.array([evaluated(x + step) for step in 1e-5 * np.eye(len(x))])
            return (value := evaluated(x)), (ahead - value) / 1e-5
        result = support.engine.forward(inputs := support.inputs(moved_to(x)), GRADIENT)
        value = penalised(x, result.out)
        slopes = support.engine.gradient(inputs, result, of_animals)
        parts = [block.gradient(_by_row(description, block.predictor, values, inputs, slopes)) for block in blocks]
        return value, (x - np.concatenate([[], *parts])) / size

    x = np.concatenate([[], *(block.steps(values[block.parameter.name]) for block in blocks)])
    with np.errstate(all="ignore"):
        # The prior on N is centred before the fit, since a sparse survey would carry it far off.
        evaluated(0 * x)
        values["usual_N"] = description.n / values["p_star"]
        if len(x):
            # A short first step too: a wild sigma would outrun the tables of a large survey.
            options = {"gtol": 1e-4 if support.is_plain else 2e-3, "hess_inv0": 0.02 * np.eye(len(x))}
            x = minimize(objective, x, jac=True, method="BFGS", options=options).x
        objective(x)
        if "sigma" in description.predictors:
            values["typical_sigma"] = np.exp(np.median(support.theta(values)[ROWS["sigma"]]))
    start = {name: np.asarray(value) for name, value in values.items() if name not in description.fixed}
    if not support.uses_kernel:
        return family.but(start=start)
    ratio = start.get("typical_sigma", 1) / support.survey.typical_sigma
    # The tables are made for a typical sigma, so a poor first guess of it calls for new ones.
    kept = 0.6 < ratio < 1.4
    start["table_sigma"] = np.asarray(support.survey.typical_sigma * (1 if kept else ratio))
    return family.but(start=start) if kept else type(family)(replace(description, start=start))
