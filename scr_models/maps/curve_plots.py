"""Curves: detection against distance, a covariate's effect, and a comparison."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.plotting import Axes, axes, plain, plot_band
from scr_models.errors import DataError, choose
from scr_models.formulas.blocks import Fixed
from scr_models.maps.block_plots import plot_block, plot_levels
from scr_models.model.facts import presence
from scr_models.model.notes import DetectionPlot
from scr_models.model.predictions import on_link_scale
from scr_models.parameters.algebra import from_link
from scr_models.progress import shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.compare import compare
from scr_models.results.display import criterion_of
from scr_models.results.fitted import Fitted
from scr_models.results.populations import Result
from scr_models.results.units import unit_of
from scr_models.tables.labels import as_label

EFFECT_DRAWS = 1000  # more would not change a picture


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
    spec = fitted.specification
    if not (plots := spec.notes(DetectionPlot)):
        raise DataError(
            f"Detection does not fall with distance in {spec.name}. For a covariate's effect, use plot_effect."
        )
    return plots[-1].plot(fitted, ax)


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
    spec = fitted.specification
    effects = [(name, variable) for name, predictor in spec.predictors.items() for variable in predictor.effects]
    if not effects:
        raise DataError("This fit has no formula, so no effect to plot.")
    if parameter is not None:
        choose("parameter with a formula", parameter, dict.fromkeys(name for name, _ in effects))
        effects = [(name, variable) for name, variable in effects if name == parameter]
    for predictor in (spec.predictors[name] for name in dict(effects)):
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
    predictor = spec.predictors[name]
    effect = predictor.effects[covariate]
    each = list(map(fitted.values, fitted.thinned(EFFECT_DRAWS)))
    linked = np.array([on_link_scale(spec, name, values, effect.matrix) for values in each])
    if name == "D" and fitted.specification.population.timeline:  # averaged over them
        linked += np.log(
            [[presence(fitted.specification, values).mean(axis=0) @ spec.states.kind_shares(values)] for values in each]
        )
    draws = from_link(predictor.link, linked)
    ax = axes(ax)
    grouped = any(covariate in block.variables for block in predictor.random_effects.blocks)
    if effect.values.dtype.kind == "f" and len(effect.values) > 50 and not grouped:
        plot_band(ax, effect.values, draws, name)
    else:
        plot_levels(ax, [as_label(value) for value in effect.values], draws)
    unit = unit_of(name, fitted.specification) or (
        {"cost": "per unit of length", "use": "relative"}.get(name, "no unit")
    )
    ax.set(xlabel=plain(covariate), ylabel=f"{name} ({unit})", ylim=(0, None))
    ax.set_title(f"Effect of {plain(covariate)} on {name}: median and 95% interval")
    return ax


@shows_progress
def plot_compare(fits: Mapping[Any, Result] | pd.DataFrame, ic: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each model's score less the best one's. Bars are one and two standard errors of that; an AIC has none.

    Args:
        fits: `{name: result}`, or the table that `compare` gave.
        ic: As in `compare`.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> scr.plot_compare({"one": idata, "the same": idata}).get_xlabel()
        "elpd less the best model's (higher is better)"
    """
    table = fits if isinstance(fits, pd.DataFrame) else compare(fits, ic)
    ic = criterion_of(table)
    ax = axes(ax, (6.4, 1.4 + 0.4 * len(table)))
    places = np.arange(len(table))
    ax.axvline(0, color="0.6", ls="--", lw=1)
    for errors, width in {1: 3, 2: 1}.items() if ic == "elpd" else ():
        ax.errorbar(table["elpd_diff"], places, xerr=errors * table["dse"], fmt="none", color="C0", lw=width)
    ax.plot(table[f"{ic}_diff"], places, "o", color="black")
    ax.set_yticks(places, [textwrap.fill(plain(name), 28) for name in table.index])
    name, better = ("elpd", "higher") if ic == "elpd" else (ic.upper().replace("CC", "Cc"), "lower")
    ax.set(xlabel=f"{name} less the best model's ({better} is better)", ylim=(len(table) - 0.5, -0.5))
    ax.set_title("The models' scores" + ", with 1 and 2 standard errors" * (ic == "elpd"))
    return ax
