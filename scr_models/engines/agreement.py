"""What each survey would say on its own, and whether they agree."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from scr_models.errors import three_digits
from scr_models.model.notes import Finding
from scr_models.model.protocols import SurveyModel
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values, from_link, to_link

CLEAR = 2.8  # standard errors, which chance passes once in 200
LOOSE = 3.0  # on the link scale: the sd of a penalty that keeps what a survey cannot estimate finite


class Shift(NamedTuple):
    """From the joint estimate to one survey's own, on the log scale."""

    size: float
    error: float


class OwnEstimate(NamedTuple):
    density: Shift
    sigma: Shift | None  # of the one that surveys share


def _curvature(cost: Callable[[np.ndarray], float], x: np.ndarray) -> np.ndarray:
    steps = 0.01 * np.eye(len(x))
    hessian = np.zeros((len(x), len(x)))
    for i, j in itertools.combinations_with_replacement(range(len(x)), 2):
        corners = [a * b * cost(x + a * steps[i] + b * steps[j]) for a, b in itertools.product((1, -1), repeat=2)]
        hessian[i, j] = hessian[j, i] = sum(corners) / 4e-4
    return hessian


def own_estimate(survey: SurveyModel, spec: Specification, values: Values) -> OwnEstimate | None:
    """The survey's own estimate of the level of density and of its detection parameters, with all slopes held.

    None where its likelihood has no clear peak.
    """
    parameters = {parameter.name: parameter for parameter in spec.parameters}
    anchors = {predictor.name: predictor.anchor for predictor in survey.predictors.values()}
    names = [anchors.get(name, name) for name in survey.defaults]
    free = [parameters[name] for name in names if name in parameters and name not in spec.fixed]
    free = [parameter for parameter in free if not np.ndim(values[parameter.name])]

    def cost(shifts: np.ndarray) -> float:
        moved = {**values, spec.size.name: values[spec.size.name] * np.exp(shifts[0])}
        for parameter, shift in zip(free, shifts[1:], strict=True):
            moved[parameter.name] = from_link(parameter.link, to_link(parameter.link, values[parameter.name]) + shift)
        total = -shifts @ shifts / (2 * LOOSE**2)
        for observable in spec.engines.alone[survey.name]:
            log_p, log_p_star = observable.terms(spec.total(moved), moved, np)
            total += sum(np.sum(one) for one in log_p.values())
            if log_p_star is not None:
                log_mean = np.log(spec.total(moved)) + log_p_star
                total += observable.observed["n"].value * log_mean - np.exp(log_mean)
        return float(np.nan_to_num(-total, nan=1e300, posinf=1e300))

    with np.errstate(all="ignore"):
        start = np.zeros(1 + len(free))
        options = {"eps": 1e-4, "ftol": 1e-7}
        best = minimize(cost, start, method="L-BFGS-B", bounds=[(-4, 4)] * len(start), options=options).x
        hessian = _curvature(cost, best)
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > 0):
        return None
    shifts = [Shift(*pair) for pair in zip(best, np.sqrt(np.diag(np.linalg.inv(hessian))), strict=True)]
    by_name = {parameter.name: shift for parameter, shift in zip(free, shifts[1:], strict=True)}
    return OwnEstimate(shifts[0], by_name.get(anchors.get("sigma", "")))


def _widest_gap(shifts: Mapping[str, Shift]) -> tuple[str, str, float] | None:
    """The two surveys that differ most, the higher first, and their ratio; None unless that is beyond chance."""

    def errors_apart(pair: tuple[str, ...]) -> float:
        high = shifts[pair[0]]
        low = shifts[pair[1]]
        return float((high.size - low.size) / np.hypot(high.error, low.error))

    pair = max(itertools.permutations(shifts, 2), key=errors_apart, default=None)
    if pair is None or errors_apart(pair) < CLEAR:
        return None
    return pair[0], pair[1], float(np.exp(shifts[pair[0]].size - shifts[pair[1]].size))


def check_agreement(estimates: Mapping[str, OwnEstimate]) -> Iterator[Finding]:
    if gap := _widest_gap({name: one.density for name, one in estimates.items()}):
        problem = (
            f"The surveys disagree on density: alone, {gap[0]} would put it at {gap[2]:.1f} times what {gap[1]} would, "
            "which is more than chance. The joint estimate is a compromise, and its interval is too narrow."
        )
        remedy = "Check each survey's units, effort and season, let density follow the habitat, or report them apart."
        yield Finding("agreement", problem, remedy)
    if gap := _widest_gap({name: one.sigma for name, one in estimates.items() if one.sigma}):
        problem = (
            f"The surveys disagree on sigma: alone, {gap[0]} would put it at {gap[2]:.1f} times what {gap[1]} would, "
            "which is more than chance. They share one, and density follows it."
        )
        yield Finding("agreement", problem, f"Give one its own, with the formula 'sigma_{gap[0]} ~ 1'.")


def contributions(estimates: Mapping[str, OwnEstimate], density: float) -> Iterator[str]:
    """A sentence on what each survey adds. `density` is the joint estimate of the mean."""
    precision = sum(one.density.error**-2 for one in estimates.values())
    for name, ((size, error), _) in estimates.items():
        middle, low, high = (three_digits(density * np.exp(size + z * error)) for z in (0, -1.96, 1.96))
        yield (
            f"Alone, the survey {name} would put the mean density at about {middle} animals per km² (roughly {low} to "
            f"{high}); it adds about {error**-2 / precision:.0%} of the information on density."
        )
