"""The table for a report."""

import itertools
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import gamma, norm

from scr_models.errors import DataError, positive
from scr_models.formulas.new_rows import design_at
from scr_models.formulas.predictors import Effect, Predictor
from scr_models.likelihood.detection import GAUSSIAN, LINEAR
from scr_models.model.facts import bounds_in_words
from scr_models.model.notes import HomeRange
from scr_models.model.specification import SCOPE, scoped
from scr_models.parameters.algebra import from_link, to_link
from scr_models.progress import shows_progress
from scr_models.results.display import Summary
from scr_models.results.fitted import Estimated, Fitted, any_result
from scr_models.results.populations import Result, by_population
from scr_models.results.units import unit_of
from scr_models.samplers.diagnostics import array_stats, ess, r_hat
from scr_models.tables.from_r import with_plain_text
from scr_models.tables.labels import as_label

# The squared radius, in sigmas, of the circle that holds 95% of an animal's use.
SQUARED_RADIUS = {GAUSSIAN: -2 * np.log(0.05), LINEAR: gamma.ppf(0.95, 2) ** 2}
MOST_ROWS = 200  # of one variable; more is a surface, not a table
COLUMNS = ["mean", "sd", "median", "lower", "upper", "units", "ess", "r_hat"]


def interval(draws: np.ndarray, prob: float, axis: int = 0) -> np.ndarray:
    """ArviZ's equal-tailed interval, with its two ends along a last axis."""
    if not positive("prob", prob) < 1:
        raise DataError(f"prob must be between 0 and 1, such as 0.95, not {prob}.")
    return array_stats().eti(draws, prob, axis=axis)


def along(fitted: Fitted, predictor: Predictor, matrix: np.ndarray) -> np.ndarray:
    """A parameter on its link scale at rows of a design, as (draw, row)."""
    return np.array([predictor.linked(fitted.values(draw), np, matrix) for draw in range(fitted.size)])


def _crossed(predictor: Predictor, classes: Mapping[str, Effect]) -> dict[str, np.ndarray]:
    """The design for each combination of these variables' levels, with any other variable at its middle."""
    table = pd.DataFrame(itertools.product(*(effect.values for effect in classes.values())), columns=list(classes))
    labels = [", ".join(f"{name}={as_label(value)}" for name, value in row.items()) for _, row in table.iterrows()]
    for name, effect in predictor.effects.items():
        if name not in classes:
            table[name] = effect.values[len(effect.values) // 2]
    matrix = design_at(predictor, table[:MOST_ROWS], "the classes")
    return {f"[{label}]": row for label, row in zip(labels, matrix, strict=False)}


def _home_ranges(fitted: Fitted) -> dict[str, np.ndarray]:
    """Those of the first survey of traps, unless its distances are not straight lines."""
    use = next(iter(fitted.specification.notes(HomeRange)), None)
    if (
        use is None
        or use.distances != "straight"
        or use.sigma.index is not None
        or use.rule.falloff not in SQUARED_RADIUS
    ):
        return {}
    sigma = use.sigma
    radius = SQUARED_RADIUS[use.rule.falloff]
    classes = {name: effect for name, effect in sigma.effects.items() if len(effect.values) <= 12}
    rows = {
        f"[{name}={as_label(value)}]": row
        for name, effect in classes.items()
        for value, row in zip(effect.values, effect.matrix, strict=True)
    }
    if len(classes) > 1:
        rows = _crossed(sigma, classes)
    rows = rows or {"": next((effect.matrix.mean(axis=0) for effect in sigma.effects.values()), np.zeros(0))}
    kilometres = (
        np.exp(along(fitted, sigma, np.array(list(rows.values())))) * fitted.specification.data.plane.metres / 1000
    )
    return {
        f"home_range_area{label}": np.pi * radius * column**2 for label, column in zip(rows, kilometres.T, strict=True)
    }


def table_draws(fitted: Fitted) -> dict[str, np.ndarray]:
    """The draws of each scalar quantity, under the name that ArviZ gives its row."""
    columns = {}
    hidden = {one.name for one in fitted.specification.parameters if one.standardised or one.inner}
    first = [name for name in ("D", "N", "E_D", "E_N") if name in fitted.posterior]
    for name in dict.fromkeys([*first, *map(str, fitted.posterior)]):
        variable = fitted.posterior[name]
        labels = list(
            itertools.product(*(variable[dim].to_numpy() for dim in variable.dims if dim not in ("chain", "draw")))
        )
        if len(labels) <= MOST_ROWS and name not in hidden:
            for label, draws in zip(labels, fitted.flat(variable).reshape(fitted.size, -1).T, strict=True):
                columns[f"{name}[{', '.join(map(str, label))}]" if label else name] = draws
    return columns


def of_estimates(fitted: Estimated, prob: float) -> pd.DataFrame:
    table = fitted.result.table.copy()
    if prob != 0.95:
        interval(np.zeros(2), prob)
        for row, link in row_links(fitted).items():
            with np.errstate(divide="ignore", invalid="ignore"):
                middle, *ends = to_link(link, table.loc[row, ["estimate", "lower", "upper"]].to_numpy(dtype=float))
                reach = np.nan_to_num(np.array(ends) - middle) * norm.ppf((1 + prob) / 2) / norm.ppf(0.975)
            table.loc[row, ["lower", "upper"]] = from_link(link, middle + reach)
    for name, areas in (_home_ranges(fitted) if fitted.members == [fitted] else {}).items():
        table.loc[name] = fitted.summarised(areas[:, None], "log", prob)[0]
    return table.assign(units=[unit_of(row.partition("[")[0], fitted.specification) for row in table.index])


def row_links(fitted: Estimated) -> dict[str, str]:
    """The scale that each interval of a maximum-likelihood table is symmetric on."""
    links = {one.name: one.link.replace("simplex", "logit") for one in fitted.specification.all_parameters}
    links |= {name: one.link for name, one in fitted.specification.derived(fitted.members[0].values(0), np).items()}
    return {row: links.get(row.partition("[")[0], "log") for row in fitted.result.table.index}


def _with_notes(numbers: pd.DataFrame, fitted: Fitted) -> Summary:
    table = Summary(with_plain_text(numbers))
    if fitted.members == [fitted]:
        spec = fitted.specification
        table.attrs.update(bounds=" ".join(bounds_in_words(spec)), choices=" ".join(spec.choices))
    return table


def _by_population(fit: Result, each: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A variable that the populations share has one row, under its own name."""
    names = (
        set(fit["posterior"].data_vars)
        if isinstance(fit, xr.DataTree)
        else {row.partition("[")[0] for row in fit.table.index}
    )

    def named(scope: str, row: str) -> str:
        variable = row.partition("[")[0]
        is_shared = variable.removeprefix(SCOPE) in names and scoped(scope, variable) not in names
        return row.removeprefix(SCOPE) if is_shared else scoped(scope, row)

    table = pd.concat([table.rename(index=partial(named, scope)) for scope, table in each.items()])
    return table[~table.index.duplicated()]


@shows_progress
@by_population(_by_population)
def summary(idata: Result, *, prob: float = 0.95) -> pd.DataFrame:
    """Each quantity's `mean`, `sd`, `median`, equal-tailed interval (`lower`, `upper`), `units`, `ess` and `r_hat`.

    Spatial fits also get `home_range_area`: the circle, in km², that holds 95% of an animal's use if
    that falls off as detection does. The hazard-rate's tail is too long to have one.

    Args:
        idata: From `fit`, `mle`, `average` or `load`.
        prob: The probability between `lower` and `upper`.

    Returns:
        A row for each quantity. For maximum likelihood the columns are `estimate`, `se`, `lower`, `upper` and `units`.
        Printed, it also names the M and the buffer, and whatever else the survey chose.

    Examples:
        >>> scr.summary(idata).loc["D", "units"]
        'animals per km²'
    """
    fitted = any_result(idata)
    if isinstance(fitted, Estimated):
        return _with_notes(of_estimates(fitted, prob), fitted)
    rows: dict[str, list[object]] = {}
    for name, draws in (table_draws(fitted) | (_home_ranges(fitted) if fitted.members == [fitted] else {})).items():
        mixing = [float(test(draws.reshape(fitted.shape))) for test in (ess, r_hat)]
        unit = unit_of(name.split("[")[0], fitted.specification)
        rows[name] = [draws.mean(), draws.std(ddof=1), np.median(draws), *interval(draws, prob), unit, *mixing]
    return _with_notes(pd.DataFrame(list(rows.values()), list(rows), COLUMNS), fitted)
