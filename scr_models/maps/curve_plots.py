"""Curves: detection against distance, a covariate's effect, and a comparison."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.plotting import Axes, axes, plain
from scr_models.errors import DataError, choose
from scr_models.formulas.blocks import Fixed
from scr_models.likelihood.bursts import mean_burst
from scr_models.likelihood.detection import GAUSSIAN, LOG_HAZARD
from scr_models.maps.block_plots import plot_block, plot_levels
from scr_models.parameters.algebra import from_link
from scr_models.progress import shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.compare import compare
from scr_models.results.fitted import Fitted, Result
from scr_models.results.summary import interval
from scr_models.results.units import unit_of
from scr_models.tables.labels import as_label


def plot_band(ax: Axes, x: np.ndarray, draws: np.ndarray, label: str) -> None:
    (line,) = ax.plot(x, np.median(draws, axis=0), label=label)
    ax.fill_between(x, *interval(draws, 0.95).T, color=line.get_color(), alpha=0.25, lw=0)


@shows_progress
def plot_detection(idata: Result, *, ax: Axes | None = None) -> Axes:
    """Plot detection against distance with its 95% interval, a curve for each class.

    Curves are for an animal never yet caught, averaged over traps and occasions. For distance sampling,
    the observed distances are drawn against the fitted curve.

    Args:
        idata: A fit, from `fit` or `load`.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> scr.plot_detection(idata).get_xlabel()
        'distance from the activity centre (m)'
    """
    fitted = Fitted(with_draws(idata))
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
    hazard = hazard * mean_burst(np.exp(theta[2, ..., None])) if fitted.support.dispersion else hazard
    curves = hazard if rule.scale == LOG_HAZARD else -np.expm1(-hazard)
    searched = fitted.support.layouts[0].searched
    per_size = f" and {description.data.units}{'²' * searched.are_plots}" if searched else ""
    classes = dict(zip(description.classes.labels, description.classes.members.T, strict=True))
    for label, members in (classes or {"all animals": np.ones(shares.shape[1])}).items():
        weights = (shares * members)[..., None]
        plot_band(ax, distance, (curves * weights).sum(axis=1) / weights.sum(axis=1), plain(label))
    ax.set(
        xlabel=f"distance from the activity centre ({unit_of('sigma', fitted.family)})",
        ylabel=unit_of(rule.baseline, fitted.family) + per_size,
    )
    ax.set(title=f"Detection ({description.detection}): median and 95% interval", xlim=(0, reach), ylim=(0, None))
    ax.legend()
    return ax


@shows_progress
def plot_effect(
    idata: Result, covariate: str | None = None, *, parameter: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a parameter against a covariate, with the other terms at their mean or first level.

    Args:
        idata: A fit with a formula.
        covariate: A variable of a formula, or a term of two such as `"s(x, y)"`; needless if there is just one.
        parameter: Such as `"D"` (per km²) or `"sigma"`; needless if just one formula has the covariate.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> forest = scr.fit(scr.scr_inhomogeneous(data, space, "D ~ forest"), random_seed=1, progressbar=False)
        >>> scr.plot_effect(forest, "forest").get_ylabel()
        'D (animals per km²)'
    """
    fitted = Fitted(with_draws(idata))
    description = fitted.description
    effects = [(name, variable) for name, predictor in description.predictors.items() for variable in predictor.effects]
    if not effects:
        raise DataError("This fit has no formula, so no effect to plot.")
    if parameter is not None:
        choose("parameter with a formula", parameter, dict.fromkeys(name for name, _ in effects))
        effects = [(name, variable) for name, variable in effects if name == parameter]
    for predictor in (description.predictors[name] for name in dict(effects)):
        for block in predictor.blocks:
            is_all = covariate is None and effects == [(predictor.name, variable) for variable in block.variables]
            is_all &= not isinstance(block, Fixed)
            if is_all or str(covariate).replace(" ", "") == block.label.replace(" ", ""):
                if len(block.variables) > 1:
                    return plot_block(fitted, predictor, block, ax)
                covariate = block.variables[0]
    if covariate is not None:
        choose("covariate", covariate, dict.fromkeys(variable for _, variable in effects))
        effects = [(name, variable) for name, variable in effects if variable == covariate]
    if len(effects) > 1:
        raise DataError(
            "Choose with covariate= and parameter= among: "
            f"{', '.join(f'{name} ~ {variable}' for name, variable in effects)}."
        )
    name, covariate = effects[0]
    predictor = description.predictors[name]
    effect = predictor.effects[covariate]
    linked = np.array([fitted.family.linked(name, fitted.values(draw), effect.matrix) for draw in range(fitted.size)])
    if name == "D" and fitted.support.spans_sessions:  # averaged over them
        each = map(fitted.values, range(fitted.size))
        linked += np.log(
            [[fitted.support.presence(values).mean(axis=0) @ description.kind_shares(values)] for values in each]
        )
    draws, ax = from_link(predictor.link, linked), axes(ax)
    grouped = any(covariate in block.variables for block in predictor.random_effects.blocks)
    if effect.values.dtype.kind == "f" and len(effect.values) > 50 and not grouped:
        plot_band(ax, effect.values, draws, name)
    else:
        plot_levels(ax, [as_label(value) for value in effect.values], draws)
    unit = unit_of(name, fitted.family) or ({"cost": "per unit of length", "use": "relative"}.get(name, "no unit"))
    ax.set(xlabel=plain(covariate), ylabel=f"{name} ({unit})", ylim=(0, None))
    ax.set_title(f"Effect of {plain(covariate)} on {name}: median and 95% interval")
    return ax


@shows_progress
def plot_compare(fits: Mapping[Any, Result] | pd.DataFrame, ic: str | None = None) -> Axes:
    """ArviZ's plot of each model's score less the best one's, with its standard error.

    Args:
        fits: `{name: result}`, or the table that `compare` gave. An AIC is drawn as -AIC / 2, and has no error.
        ic: `"loo"`, `"waic"`, `"aic"` or `"aicc"`; by default LOO, and AIC for results of `mle`.

    Returns:
        The axes.

    Examples:
        >>> scr.plot_compare({"one": idata, "the same": idata}).get_xlabel()
        'ELPD (difference)'
    """
    import arviz as az

    table = fits if isinstance(fits, pd.DataFrame) else compare(fits, ic)
    for name in {"aic_diff", "aicc_diff"} & set(table):
        table = table.assign(elpd_diff=-table[name] / 2, dse=0.0)
    return az.plot_compare(table.rename(index=plain), backend="matplotlib").viz["plot"].item()
