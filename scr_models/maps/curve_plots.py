"""Curves: detection against distance, and a covariate's effect."""

import numpy as np
import xarray as xr

from scr_models.data.plotting import Axes, axes, plain
from scr_models.errors import DataError, choose
from scr_models.likelihood.detection import GAUSSIAN, LOG_HAZARD
from scr_models.modelling.algebra import from_link, logsumexp
from scr_models.results.fitted import Fitted
from scr_models.results.summary import along, interval
from scr_models.results.units import unit_of
from scr_models.tables.labels import as_label


def plot_band(ax: Axes, x: np.ndarray, draws: np.ndarray, label: str) -> None:
    (line,) = ax.plot(x, np.median(draws, axis=0), label=label)
    ax.fill_between(x, *interval(draws, 0.95).T, color=line.get_color(), alpha=0.25, lw=0)


def plot_detection(idata: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Plot detection against distance with its 95% interval, a curve for each class; returns the axes.

    Curves are for an animal never yet caught, averaged over traps and occasions. For distance sampling,
    the observed distances are drawn against the fitted curve.

    Examples:
        >>> scr.plot_detection(idata).get_xlabel()
        'distance from the activity centre (m)'
    """
    fitted = Fitted(idata)
    description = fitted.description
    if (drawn := fitted.family.plot_detection(fitted, ax)) is not None:
        return drawn
    if "sigma" not in description.predictors:
        raise DataError(
            f"Detection does not fall with distance in {description.model}. For a covariate's effect, use plot_effect."
        )
    rule, values = description.rule, [fitted.values(draw) for draw in fitted.thinned(400)]
    theta = np.stack([fitted.support.naive_theta(draw).mean(axis=2) for draw in values], axis=1)  # (3, draw, kind)
    shares = np.array([description.kind_shares(draw) for draw in values])
    common = shares.mean(axis=0) > 0.1 * shares.mean(axis=0).max()
    reach = np.exp(np.median(theta[1], axis=0)[common].max()) * (4 if rule.falloff == GAUSSIAN else 6)
    distance, ax = np.linspace(0, reach, 120), axes(ax)
    hazard = rule.hazard(distance, theta[..., None])
    curves = hazard if rule.scale == LOG_HAZARD else -np.expm1(-hazard)
    classes = dict(zip(description.classes.labels, description.classes.members.T, strict=True))
    for label, members in (classes or {"all animals": np.ones(shares.shape[1])}).items():
        weights = (shares * members)[..., None]
        plot_band(ax, distance, (curves * weights).sum(axis=1) / weights.sum(axis=1), plain(label))
    ax.set(
        xlabel=f"distance from the activity centre ({unit_of('sigma', fitted.family)})",
        ylabel=unit_of(rule.baseline, fitted.family),
    )
    ax.set(title=f"Detection ({description.detection}): median and 95% interval", xlim=(0, reach), ylim=(0, None))
    ax.legend()
    return ax


def plot_effect(
    idata: xr.DataTree, covariate: str | None = None, *, parameter: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a parameter against a covariate, with the other terms at their mean or first level; returns the axes.

    Args:
        idata: A fit with a formula.
        covariate: A variable of a formula; needless if there is just one.
        parameter: Such as `"D"` (per km²) or `"sigma"`; needless if just one formula has the covariate.
        ax: The axes to draw on.

    Examples:
        >>> forest = scr.fit(scr.scr_inhomogeneous(data, space, "D ~ forest"), random_seed=1, progressbar=False)
        >>> scr.plot_effect(forest, "forest").get_ylabel()
        'D (animals per km²)'
    """
    fitted = Fitted(idata)
    description = fitted.description
    effects = [(name, variable) for name, predictor in description.predictors.items() for variable in predictor.effects]
    if not effects:
        raise DataError("This fit has no formula, so no effect to plot.")
    for place, (what, wanted) in enumerate([("parameter with a formula", parameter), ("covariate", covariate)]):
        if wanted is not None:
            choose(what, wanted, dict.fromkeys(pair[place] for pair in effects))
            effects = [pair for pair in effects if pair[place] == wanted]
    if len(effects) > 1:
        raise DataError(
            "Choose with covariate= and parameter= among: "
            f"{', '.join(f'{name} ~ {variable}' for name, variable in effects)}."
        )
    name, covariate = effects[0]
    predictor = description.predictors[name]
    effect = predictor.effects[covariate]
    linked = along(fitted, predictor, effect.matrix)
    if name == "D":
        masses = [
            logsumexp(fitted.support.habitat.log_mass(fitted.values(draw), np), np) for draw in range(fitted.size)
        ]
        linked += (np.log(fitted.expected_total) - masses)[:, None]
    draws, ax = from_link(predictor.link, linked), axes(ax)
    if effect.values.dtype.kind == "f" and len(effect.values) > 50:
        plot_band(ax, effect.values, draws, name)
    else:
        middle, places = np.median(draws, axis=0), np.arange(len(effect.values))
        ax.errorbar(places, middle, np.abs(interval(draws, 0.95).T - middle), fmt="o", capsize=4)
        ax.set(
            xticks=places,
            xticklabels=[plain(as_label(value)) for value in effect.values],
            xlim=(-0.5, len(places) - 0.5),
        )
    unit = unit_of(name, fitted.family) or ("per unit of length" if name == "cost" else "no unit")
    ax.set(xlabel=plain(covariate), ylabel=f"{name} ({unit})", ylim=(0, None))
    ax.set_title(f"Effect of {plain(covariate)} on {name}: median and 95% interval")
    return ax
