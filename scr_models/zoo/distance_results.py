"""The calls that take only a fit of distances: its plots, its test of the curve, and the parts of its variance."""

import numpy as np
import pandas as pd
from scipy.stats import cramervonmises

from scr_models.data.plotting import Axes, axes
from scr_models.errors import DataError
from scr_models.progress import shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Fitted, single_result
from scr_models.results.populations import Result
from scr_models.surveys.transects.notes import add_curves, plot_against_distances
from scr_models.surveys.transects.observer_checks import observers_plot
from scr_models.surveys.transects.sightings import OnTransects
from scr_models.surveys.transects.strip import Strip
from scr_models.surveys.transects.study_area import StudyArea


def of_distances(fit: Result) -> tuple[Fitted, Strip]:
    fitted = single_result(fit)
    strips = [survey.strip for survey in fitted.specification.surveys if isinstance(survey, OnTransects)]
    if len(strips) > 1:
        raise DataError("This fit has several surveys of distances. plot_detection draws them all.")
    if not strips:
        raise DataError(
            f"This needs a fit of distance_sampling, not of {fitted.specification.name}. Use plot_detection."
        )
    return fitted, strips[0]


@shows_progress
def plot_distances(fit: Result, *, pdf: bool = False, ax: Axes | None = None) -> Axes:
    """Plot the fitted detection function over the histogram of distances, scaled to it.

    Args:
        fit: Of `distance_sampling`, from `fit` or `mle`. With covariates, the curve is the mean over all groups.
        pdf: Whether to plot the density of the distances instead, which shows a fit to points more fairly.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> points = scr.simulate_distances({"N": 400, "sigma": 40}, width=100, effort=50, transect="point", seed=1)
        >>> scr.plot_distances(scr.mle(scr.distance_sampling(points))).get_ylabel()
        'probability of detection'
    """
    fitted, strip = of_distances(fit)
    if pdf:
        return plot_against_distances(strip, fitted, ax)
    data = strip.data
    ax = axes(ax)
    curves = []
    totals = []
    distance = np.linspace(0, data.width, 201)
    edges = data.histogram_bins
    for values in map(fitted.values, fitted.thinned(300)):
        numbers = strip.groups.numbers_present(values)
        curves.append(numbers @ np.exp(strip.curve.log_seen(values, distance)) / numbers.sum())
        totals.append(numbers.sum())
    present = np.median(totals) * data.availability((edges[1:] + edges[:-1]) / 2) * np.diff(edges)
    heights = np.histogram(data.distance, edges)[0] / present
    ax.bar(edges[:-1], heights, np.diff(edges), align="edge", color="0.8", edgecolor="white", label="observed")
    ax.set(xlabel=f"distance from the {data.transect} ({data.units})", ylabel="probability of detection")
    ax.set_xlim(0, min(data.width, 1.5 * edges[1:][heights > 0][-1]))
    return add_curves(ax, strip, fitted, distance, curves)


def _fitted_shares(fit: Result) -> np.ndarray:
    """For each group, the share of detections like it that the model puts nearer."""
    fitted, strip = of_distances(fit)
    data = strip.data
    values = fitted.typical()
    if len(data.bins):
        raise DataError("A Q-Q plot and its test need exact distances, and these are binned. Use goodness_of_fit.")
    edges = np.linspace(data.left, data.width, 2001)
    nearer = np.pad(strip.curve.seen_shares(values, edges).cumsum(axis=1), [(0, 0), (1, 0)])
    place = np.interp(data.distance, edges, np.arange(len(edges)))[:, None]
    low = np.minimum(place.astype(int), len(edges) - 2)
    rows = strip.groups.profiles.places
    return (
        strip.groups.seen(values).weights
        * (nearer[rows, low] + (place - low) * (nearer[rows, low + 1] - nearer[rows, low]))
    ).sum(axis=1)


@shows_progress
def cramer_von_mises(fit: Result) -> pd.Series:
    """The `statistic` and `p_value` of the Cramér-von Mises test of exact distances, at the estimate or the medians.

    As in Distance, it takes no account of the fitted parameters, and so is slow to reject.

    Args:
        fit: From `fit`, `mle` or `load`.

    Returns:
        A Series of the `statistic` and its `p_value`.

    Examples:
        >>> lines = scr.simulate_distances({"N": 200, "sigma": 40}, width=100, effort=10, seed=1)
        >>> bool(scr.cramer_von_mises(scr.mle(scr.distance_sampling(lines)))["p_value"] > 0.05)
        True
    """
    if len(shares := _fitted_shares(fit)) < 2:
        raise DataError("One distance cannot test a curve. The test needs two or more.")
    result = cramervonmises(shares, "uniform")
    return pd.Series({"statistic": result.statistic, "p_value": result.pvalue}, name="Cramér-von Mises")


@shows_progress
def plot_qq(fit: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the fitted against the empirical distribution of exact distances, with `cramer_von_mises`.

    Args:
        fit: From `fit`, `mle` or `load`.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> lines = scr.simulate_distances({"N": 200, "sigma": 40}, width=100, effort=10, seed=1)
        >>> scr.plot_qq(scr.mle(scr.distance_sampling(lines))).get_ylabel()
        'fitted share of distances'
    """
    shares = np.sort(_fitted_shares(fit))
    statistic, p_value = cramer_von_mises(fit)
    ax = axes(ax, (5.2, 5.2))
    ax.plot([0, 1], [0, 1], color="0.5", lw=1)
    ax.scatter((np.arange(len(shares)) + 0.5) / len(shares), shares, s=10, zorder=3)
    ax.set(xlabel="empirical share of distances", ylabel="fitted share of distances", aspect="equal")
    ax.set_title(f"Q-Q plot; Cramér-von Mises {statistic:.3g}, p = {p_value:.2g}")
    return ax


@shows_progress
def plot_observers(fit: Result, *, ax: Axes | None = None) -> Axes:
    """Plot each observer's chance of seeing a group that the other saw, against distance.

    Points are the observed shares in bands of distance, with their 95% intervals. Curves are the fitted `p0`, averaged
    over the covariates of the detected groups. In trials there is one curve, that of the first observer.

    Args:
        fit: Of a survey with two observers, from `fit` or `mle`.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> truth = {"N": 200, "sigma": 40, "p0": 0.7, "p0_coef": -0.02}
        >>> lines = scr.simulate_distances(truth, width=100, effort=10, observers="independent", seed=1)
        >>> scr.plot_observers(scr.mle(scr.distance_sampling(lines))).get_ylabel()
        'probability of detection, given that the other saw it'
    """
    fitted, strip = of_distances(with_draws(fit))
    return observers_plot(strip, fitted, ax)


def variance_components(fit: Result) -> pd.DataFrame:
    """How much of the variance of density comes from detection, the encounter rate, group size and each multiplier.

    The squared coefficients of variation add, as in the program Distance. That of the encounter rate is from the
    variation between transects within strata, whatever the model. So it is the larger where a formula explains some.

    Args:
        fit: Of `distance_sampling`, from `fit` or `mle`.

    Returns:
        A row for each part, with its `estimate`, its `cv` and its `share` of the variance. The estimates are the mean
        chance of detection, the groups seen for a km or a visit, and their mean size. The last row is the density per
        km², as the fit reports it, which is of individuals where groups have sizes.

    Examples:
        >>> lines = scr.simulate_distances({"N": 200, "sigma": 40}, width=100, effort=[1] * 10, seed=1)
        >>> list(scr.variance_components(scr.mle(scr.distance_sampling(lines))).index)
        ['detection', 'encounter rate', 'density']
    """
    fitted = single_result(fit)
    population = fitted.specification.population
    if not isinstance(population, StudyArea):
        raise DataError(f"This needs a fit of distance_sampling, not of {fitted.specification.name}. Use summary.")
    return population.variances(fitted)
