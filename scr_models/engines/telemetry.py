"""Whether a survey's fixes and its captures agree on the sigma that they share."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import minimize

from scr_models.data.captures import Captures
from scr_models.engines.kernel import OnKernel
from scr_models.errors import figure
from scr_models.model.notes import Check, Finding
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values, from_link, to_link
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.checks import FEWEST_RECAPTURES
from scr_models.surveys.traps.movement import capture_spread

CLEAR_GAIN = 5.4  # in log-likelihood, which one more parameter gives by chance once in 1,000
REMEDY = "Check the fixes' units, and keep to those of the survey's season and of animals like those caught."


def _captures_own_sigma(array: TrapArray, kernel: OnKernel, values: Values) -> tuple[float, float]:
    """The factor by which the captures would change sigma if the fixes did not hold it, and their gain from that."""
    inputs = kernel.inputs(values)
    predictors = [array.predictors["sigma"], array.baseline]

    def cost(shifts: np.ndarray) -> float:
        shifted = {
            one.anchor: from_link(one.link, to_link(one.link, values[one.anchor]) + shift)
            for one, shift in zip(predictors, shifts, strict=True)
        }
        out = kernel.runner.forward(inputs._replace(theta=array.theta({**values, **shifted}))).out
        return float(np.nan_to_num(-out[: kernel.runner.n].sum(), nan=1e300, posinf=1e300))

    start = np.zeros(len(predictors))
    options = {"eps": 1e-5, "ftol": 1e-6}
    best = minimize(cost, start, method="L-BFGS-B", bounds=[(-1.5, 1.5)] * len(start), options=options)
    return float(np.exp(best.x[0])), cost(start) - best.fun


def _disagreement(
    array: TrapArray, data: Captures, kernel: OnKernel, spec: Specification, values: Values
) -> Iterator[Finding]:
    spread, freedom = capture_spread(data)
    if not (fixes := data.telemetry) or min(freedom, fixes.freedom) < FEWEST_RECAPTURES:
        return
    where = f"In the survey {array.name}: " if array.name else ""
    if not 0.4 < spread / max(fixes.spread, 1e-300) < 1.8:
        problem = (
            f"{where}The fixes spread {figure(fixes.spread)} {data.units} about their means and the captures "
            f"{figure(spread)} {data.units}, but both are given one sigma, and density follows it."
        )
        yield Finding("telemetry", problem, REMEDY)
        return
    factor, gain = _captures_own_sigma(array, kernel, values)
    if gain > CLEAR_GAIN and abs(np.log(factor)) > 0.1:
        problem = (
            f"{where}The captures would put sigma at {factor:.0%} of what the fixes make it, which is more than "
            "chance. Both are given one sigma, and density follows it."
        )
        yield Finding("telemetry", problem, REMEDY)


def collar_check(array: TrapArray, data: Captures, kernel: OnKernel) -> Check:
    """`kernel` is that of this survey alone."""
    return Check(
        {"telemetry": "Do the fixes and the captures agree on sigma?"}, partial(_disagreement, array, data, kernel)
    )
