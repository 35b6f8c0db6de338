"""The ways in which a fit that ran can still mislead."""

import json
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy.spatial import KDTree

from scr_models.data.captures import Captures
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.data.layout import Layout
from scr_models.errors import listing
from scr_models.inference.fitted import Fitted
from scr_models.inference.transects import encounter_rate
from scr_models.models.algebra import to_link
from scr_models.models.description import Description
from scr_models.models.movement import spatial_recaptures
from scr_models.models.parameters import parameters
from scr_models.models.priors import prior_draws
from scr_models.models.reach import catchable, needed_buffer
from scr_models.models.traits import HIDDEN_CLASSES
from scr_models.space.statespace import StateSpace

MOST_RHAT, LEAST_ESS = 1.01, 400
MOST_LOST = 0.01  # the share of catchable animals that a buffer may cut off
FEWEST_RECAPTURES = 10
MOSTLY_PRIOR = 0.5  # the posterior's variance over the prior's


@dataclass(frozen=True)
class Finding:
    """One doubt about a fit. `fit` warns of those that are `serious`."""

    topic: str
    problem: str
    remedy: str
    serious: bool = True

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}"


class Findings(list[Finding]):
    def __repr__(self) -> str:
        return "\n".join(f"- {finding}" for finding in self) or "Nothing doubtful was found."


def _spread(draws: np.ndarray, link: str) -> np.ndarray:
    with np.errstate(all="ignore"):
        low, high = np.quantile(to_link("logit" if link == "simplex" else link, draws), [0.16, 0.84], axis=0)
    return (high - low) / 2


def prior_spreads(model: pm.Model, description: Description) -> dict[str, Any]:
    """Each free parameter's prior sd on its link scale, from quantiles so that long tails do not rule it."""
    free = [own for own in parameters(description)[:-1] if model.named_vars.get(own.name) in model.free_RVs]
    plain = [own for own in free if description.model != "custom" or not model[own.name].ndim]
    return {own.name: _spread(prior_draws(model[own.name], 2000), own.link).tolist() for own in plain}


def _sampling(fitted: Fitted) -> Iterator[Finding]:
    from arviz_stats.base import array_stats

    worst_rhat, least_ess = (1.0, ""), (math.inf, "")
    for name, variable in fitted.posterior.items():
        draws = fitted.flat(variable).reshape(fitted.size, -1).T
        draws = draws[np.ptp(draws, axis=1) > 1e-12 * np.abs(draws).max(axis=1)]
        # A surface of thousands of cells is judged by a sample of them.
        draws = draws[:: len(draws) // 50 + 1].reshape(-1, *fitted.shape)
        if len(draws):
            with warnings.catch_warnings(action="ignore"):
                least_ess = min(least_ess, (np.nan_to_num(array_stats.ess(draws, method="bulk")).min(), str(name)))
                worst_rhat = max(worst_rhat, (np.nan_to_num(array_stats.rhat(draws)).max(), str(name)))
    if worst_rhat[0] > MOST_RHAT:
        problem = f"The chains have not converged: R-hat is {worst_rhat[0]:.3f} for {worst_rhat[1]}, above {MOST_RHAT}."
        yield Finding("convergence", problem, "Raise tune= and draws=; if that fails, simplify the model.")
    if least_ess[0] < LEAST_ESS:
        problem = (
            f"The effective sample size (ESS) of {least_ess[1]} is {least_ess[0]:.0f}, "
            "too few to show convergence or give stable intervals."
        )
        yield Finding("sample size", problem, f"Raise draws= until it passes {LEAST_ESS}.")
    stats: Any = fitted.idata.children.get("sample_stats", {})
    if divergent := int(stats["diverging"].sum()) if "diverging" in stats else 0:
        problem = f"The sampler had {divergent} divergences, so it may have missed part of the posterior."
        yield Finding("divergences", problem, "Raise target_accept=, or use more informative priors.")


def _abundance(fitted: Fitted) -> Iterator[Finding]:
    description = fitted.description
    N = fitted.draws("N").reshape(fitted.size, -1).sum(axis=1)
    if "psi" not in description.fixed and (pressing := np.mean(N >= 0.95 * description.M)) > 0.005:
        problem = (
            f"N presses on its bound M = {description.M:,.0f}: "
            f"{pressing:.1%} of draws are within 5% of it, so N is cut short."
        )
        yield Finding("M", problem, "Raise M; if N follows it up, the data set no upper limit.")
    low, middle, high = np.quantile(N, [0.025, 0.5, 0.975])
    longest, remedy = 4.0, "Vary the priors and M, and report the range."
    if isinstance(description.data, Histories):
        longest = 2.5
        if description.mixture or any(trait.name == HIDDEN_CLASSES for trait in description.traits):
            longest = 1.5
            remedy = (
                "Different mixtures can fit equally well and disagree on N: "
                "fit the others, vary M and the prior on sigma_p, and report the range."
            )
    # Unmarked counts always have such a tail, and get their own finding.
    if description.model != "spatial_counts" and high > longest * middle:
        problem = (
            f"N has a long tail (95% interval {low:.0f} to {high:.0f}), "
            "and its upper end leans on the prior and on M, not on the data."
        )
        yield Finding("long tail", problem, remedy)


def _is_buffer(space: StateSpace, layout: Layout) -> bool:
    """Whether the edge is artificial: made as a buffer, or a mask of just the cells near the traps."""
    if space.buffer is not None:
        return True
    finder, lattice = KDTree(layout.xy), space.lattice
    beside = (lattice.index[:, None] + np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])).reshape(-1, 2)
    outside = lattice.origin + beside[lattice.find(beside) < 0] @ lattice.basis
    return bool(np.mean(finder.query(outside)[0] > finder.query(space.xy)[0].max() - 0.3 * space.spacing) > 0.8)


def _state_space(fitted: Fitted) -> Iterator[Finding]:
    description = fitted.description
    if "sigma" not in description.predictors or not description.spaces:
        return
    values, unit = fitted.typical(), description.data.units
    theta = description.theta(values, np).reshape(3, len(description.kinds.table), -1)
    weights = np.exp(description.kind_weights(values, np)) * description.kinds.in_population
    theta = np.median(theta[:, weights > 0.1 * weights.max()], axis=2)
    widest, straight = (
        theta[:, np.argmax(theta[1])],
        description.distances is None and "cost" not in description.predictors,
    )
    for layout, space in zip(description.data.layouts, description.spaces, strict=True):
        if not (straight and _is_buffer(space, layout)):
            continue
        needed = needed_buffer(layout, description.rule, widest, 1e-3)
        xy, caught = catchable(layout, description.rule, widest, needed)
        if (lost := caught[space.locate(xy) < 0].sum() / caught.sum()) > MOST_LOST:
            problem = (
                f"The buffer cuts off about {lost:.0%} of the animals who could be caught, which biases density upward."
            )
            yield Finding(
                "buffer",
                problem,
                f"Use a buffer of {float(f'{needed:.2g}'):,g} {unit} or more, unless the habitat truly ends there.",
            )
            break
    sigma, spacing = np.exp(theta[1].min()), max(space.spacing for space in description.spaces)
    if spacing > sigma and description.model not in ("scr0", "spatial_counts"):
        problem = (
            f"The cells are too coarse: {spacing:,.5g} {unit} wide, where sigma is {sigma:,.5g} {unit}. "
            "That distorts sigma and density."
        )
        yield Finding("cells", problem, f"Use a spacing of {float(f'{sigma / 2:.1g}'):,g} {unit} or less.")


def _information(fitted: Fitted) -> Iterator[Finding]:
    description, data = fitted.description, fitted.description.data
    if (
        isinstance(data, Captures)
        and "sigma" not in description.fixed
        and (moves := spatial_recaptures(data)) < FEWEST_RECAPTURES
    ):
        problem = (
            f"There are only {moves} recaptures at different traps, too few to learn sigma, on which density depends."
        )
        yield Finding("recaptures", problem, "Give sigma a prior from telemetry or a similar study, or pool sessions.")
    shares: dict[str, float] = {}
    spreads = json.loads(fitted.posterior.attrs.get("prior_spreads", "{}"))
    for own in (own for own in parameters(description) if own.name in spreads):
        ratios = np.atleast_1d(_spread(fitted.draws(own.name), own.link) / spreads[own.name]) ** 2
        shares |= dict(
            zip([f"{own.name}[{label}]" for label in own.labels] or [own.name], np.minimum(ratios, 1), strict=False)
        )
    if description.model == "spatial_counts":
        problem = "Sigma is fixed, and N stands or falls with its value."
        if "sigma" in shares:
            explained = np.nan_to_num(np.corrcoef(np.log(fitted.draws("sigma")), np.log(fitted.draws("N")))[0, 1] ** 2)
            problem = (
                f"The prior supplies about {shares['sigma']:.0%} of what is known of sigma, "
                f"and sigma accounts for {explained:.0%} of the variance of log N."
            )
        remedy = "Unmarked counts identify N weakly: refit with other priors and another M, and report how it moves."
        yield Finding("prior", problem, remedy, serious=shares.pop("sigma", 0) > MOSTLY_PRIOR)
    if led := [f"{name} ({share:.0%})" for name, share in shares.items() if share > MOSTLY_PRIOR]:
        problem = f"The posterior is mostly its prior for {listing(led)}: it keeps that much of the prior's variance."
        yield Finding("prior", problem, "Make sure that you can defend those priors, or simplify the model.")


def _covariates(fitted: Fitted) -> Iterator[Finding]:
    for trait in fitted.description.traits:
        if trait.family in ("normal", "lognormal"):
            ends = np.mean(
                [
                    np.exp(trait.log_weights(fitted.values(draw), np)[[0, trait.n_nodes - 1]]).sum()
                    for draw in fitted.thinned(200)
                ]
            )
            if ends > 0.01:
                problem = (
                    f"The estimated distribution of {trait.name} reaches 10 standard deviations past the animals "
                    "seen, so N is an extrapolation."
                )
                yield Finding(
                    "covariate",
                    problem,
                    "Give the distribution from other knowledge, or group the covariate into classes.",
                )


def _transects(fitted: Fitted) -> Iterator[Finding]:
    data = fitted.description.data
    if isinstance(data, Distances) and (rate := encounter_rate(data)).matters:
        problem = (
            f"The encounter rate varies between transects {rate.dispersion:.1f} times as much as a Poisson allows, "
            "so the intervals of N and D are too narrow."
        )
        yield Finding("encounter rate", problem, "Report N_robust and D_robust, which include that variance.")


def check(idata: xr.DataTree) -> Findings:
    """What is doubtful about a fit, in plain words, each with its remedy. `fit` warns of these itself.

    Returns:
        A list, empty for a sound fit. Each finding has a `topic`, a `problem` and a `remedy`.

    Examples:
        >>> scr.check(idata)
        Nothing doubtful was found.
    """
    fitted = Fitted(idata)
    found = [
        finding
        for test in (_sampling, _abundance, _state_space, _information, _covariates, _transects)
        for finding in test(fitted)
    ]
    return Findings(
        [*found, *(Finding("quadrature", note, "Use a smaller buffer.") for note in fitted.description.notes)]
    )
