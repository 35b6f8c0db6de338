"""A quick penalised fit of the baselines and slopes, from which a model takes its M, grid and start."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from scr_models.engines.kernel import OnKernel
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values, from_link, to_link
from scr_models.parameters.priors import Parameter

OF_DETECTION = ("p", "p0", "lam0", "sigma", "shape")


class _Block(NamedTuple):
    """An unknown, as a run of the search's coordinates, in units of its prior's spread."""

    parameter: Parameter

    @property
    def size(self) -> int:
        return len(self.parameter.labels) or 1

    def value(self, steps: np.ndarray) -> np.ndarray:
        link = self.parameter.link
        guess = np.asarray(self.parameter.start, dtype=float)
        basis = self.parameter.basis
        change = self.parameter.spread * steps if basis is None else basis @ steps
        return from_link(link, to_link(link, guess) + change).reshape(guess.shape)

    def steps(self, value: np.ndarray) -> np.ndarray:
        link = self.parameter.link
        basis = self.parameter.basis
        change = np.atleast_1d(to_link(link, value) - to_link(link, self.parameter.start))
        return change / self.parameter.spread if basis is None else np.linalg.solve(basis, change)


def _blocks(spec: Specification) -> list[_Block]:
    free = {parameter.name: parameter for parameter in spec.parameters}
    free = {name: parameter for name, parameter in free.items() if name not in spec.fixed}
    blocks = []
    for name, predictor in spec.predictors.items():
        role = name.partition("_")[0]  # one survey's parameter has that survey's name after its own
        if predictor.anchor in free and role in OF_DETECTION:
            blocks.append(_Block(free[predictor.anchor]))
        if predictor.slopes in free and role in (*OF_DETECTION, "D", "use"):
            blocks.append(_Block(free[predictor.slopes]))
    return blocks


def _implied_size(spec: Specification, p_star: float) -> np.ndarray:
    """The value of `psi` or `E_N` under which as many animals are expected as were detected."""
    size = spec.size
    if size.name in spec.fixed:
        return spec.fixed[size.name]
    return np.asarray(min(size.n / p_star / size.M, 0.99) if math.isfinite(size.M) else size.n / p_star)


class _Objective:
    """Minus the log-likelihood of the records given their number, with a standard normal prior on each step."""

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.blocks = _blocks(spec)
        self.values = {name: value for name, value in spec.guess().items() if name != spec.size.name}
        self._lead = spec.engines.lead
        self._kernel = self._lead if isinstance(self._lead, OnKernel) else None
        # The kernel's tables have single precision.
        self._step = 1e-5 if self._kernel else 1e-7
        self.tolerance = 2e-3 if self._kernel and spec.engines.others else 1e-4
        self._scale = spec.size.n + 10  # keeps the first step short

    def _moved_to(self, x: np.ndarray) -> Values:
        edges = np.cumsum([block.size for block in self.blocks])
        for block, steps in zip(self.blocks, np.split(x, edges), strict=False):
            self.values[block.parameter.name] = block.value(steps)
        rates = (one for one in self.spec.parameters if one.may_be_zero)
        return self.values | {one.name: one.inside(self.values[one.name]) for one in rates}

    def value(self, x: np.ndarray) -> float:
        values = self._moved_to(x)
        log_p, log_p_star = self._lead.terms(None, values, np)
        log_p_star = 0.0 if log_p_star is None else log_p_star
        self.values["p_star"] = np.exp(log_p_star)
        total = self.spec.size.expected({self.spec.size.name: _implied_size(self.spec, float(np.exp(log_p_star)))})
        result = sum(part.sum() for part in log_p.values())
        for _, observable in self.spec.engines.others:
            log_p, log_p_star = observable.terms(total, values, np)
            result += sum(part.sum() for part in log_p.values())
            if log_p_star is not None:
                result += observable.observed["n"].value * (np.log(total) + log_p_star) - total * np.exp(log_p_star)
        return (x @ x / 2 - result) / self._scale

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """By differences: of the kernel's inputs where that is all the likelihood, and otherwise of the value."""
        steps = x + self._step * np.eye(len(x))
        if not self._kernel or self.spec.engines.others:
            ahead = np.array([self.value(one) for one in steps])
            return (value := self.value(x)), (ahead - value) / self._step
        kernel = self._kernel
        inputs = kernel.inputs(self._moved_to(x))
        result = kernel.runner.forward(inputs, GRADIENT)
        self.values["p_star"] = np.exp(result.out[-1])
        slopes = kernel.runner.gradient(inputs, result, np.append(np.ones(2 * kernel.runner.n), 0))

        def gain(moved: np.ndarray) -> float:
            after = kernel.inputs(self._moved_to(moved), distances=inputs.distances)
            parts = zip(slopes, after, inputs, strict=True)
            return sum(
                float(np.sum(slope.ravel() * np.ravel(new - old))) for slope, new, old in parts if new is not old
            )

        gradient = np.array([gain(one) for one in steps]) / self._step
        return (x @ x / 2 - result.out[:-1].sum()) / self._scale, (x - gradient) / self._scale


def piloted(spec: Specification) -> Specification:
    """With `start` filled in. Costs, mixtures, smooths and covariates' distributions stay at a guess."""
    objective = _Objective(spec)
    values = objective.values
    x = np.concatenate([[], *(block.steps(values[block.parameter.name]) for block in objective.blocks)])
    lead = spec.engines.lead
    with np.errstate(all="ignore"):
        # The prior on N is centred before the fit, since a sparse survey would carry it far off.
        objective.value(0 * x)
        values["usual_N"] = spec.size.n / values["p_star"]
        if len(x):
            # A short first step too: a wild sigma would outrun the tables of a large survey.
            options = {"gtol": objective.tolerance, "hess_inv0": 0.02 * np.eye(len(x))}
            x = minimize(objective, x, jac=True, method="BFGS", options=options).x
        objective.value(x)
        if isinstance(lead, OnKernel) and lead.runner.problem.at_traps:
            values["typical_sigma"] = np.exp(np.median(lead.inputs(values).theta[1]))
    start = {name: np.asarray(value) for name, value in values.items() if name not in spec.fixed}
    if not isinstance(lead, OnKernel):
        return replace(spec, start=start)
    # The tables are made for a typical sigma, so a poor first guess of it calls for new ones.
    of_tables = lead.runner.problem.typical_sigma
    are_kept = 0.6 < start.get("typical_sigma", of_tables) / of_tables < 1.4
    start["table_sigma"] = np.asarray(of_tables if are_kept else start["typical_sigma"])
    spec = replace(spec, start=start)
    return spec if are_kept else replace(spec, engines=spec.engines.chosen_by(spec))
