"""A parameter at covariates of the user's choosing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.errors import DataError, FitWarning, warn
from scr_models.formulas.new_rows import level_places
from scr_models.limits import within_limit
from scr_models.model.facts import presence, surveyed_habitat
from scr_models.model.habitat import unlike_sampled
from scr_models.model.predictions import at_rows, link_of, predictor_of
from scr_models.progress import shows_progress
from scr_models.results.fitted import Fitted, any_result
from scr_models.results.populations import Result
from scr_models.results.units import unit_of
from scr_models.tables.covariates import read_covariate
from scr_models.tables.read import read_table


def _as_frame(table: object) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return pd.DataFrame(table)
    if isinstance(table, Mapping):
        try:
            columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(part, dtype=object)) for part in table.values()))
            return pd.DataFrame(dict(zip(table, columns, strict=True)), index=None if table else [0])
        except ValueError:
            raise DataError("The table's columns differ in length. Give each one value, or one for each row.") from None
    rows = read_table(table, name="table")
    return pd.DataFrame({column: read_covariate(rows, column) for column in rows.frame})


def _shares(fitted: Fitted, table: pd.DataFrame, draws: np.ndarray) -> np.ndarray | float:
    """What multiplies density for a class that its formula does not name, or a session of an open population."""
    spec = fitted.specification
    classes = spec.states.classes
    named = [trait for trait in classes.free_traits if trait.distribution == "categorical" and trait.name in table]
    if not (named or spec.population.timeline):
        return 1.0
    of_row = np.tile(classes.layer_of_kind == 0, (len(table), 1))
    session = np.zeros(len(table), dtype=int)
    for trait in named:
        places = level_places(trait.name, table[trait.name], trait.values, "the table")
        of_row &= places[:, None] == classes.kinds.table[:, classes.traits.index(trait)]
    if spec.population.timeline:
        if "session" not in table:
            raise DataError("An open population's density changes, so the table needs a column named session.")
        session = level_places("session", table["session"], np.array(spec.states.sessions), "the table")
    by_kind = (classes.layer_shares(values) * presence(spec, values) for values in map(fitted.values, draws))
    return np.array([(shares[session] * of_row).sum(axis=1) for shares in by_kind])


def predicted(member: Fitted, parameter: str, table: pd.DataFrame, draws: np.ndarray) -> np.ndarray:
    """As (draw, row)."""
    of_draw = at_rows(member.specification, parameter, table.reset_index(drop=True))
    values = np.array([of_draw(member.values(draw)) for draw in draws])
    return values * (_shares(member, table, draws) if parameter == "D" else 1)


def _point_out_unsampled(fitted: Fitted, table: pd.DataFrame) -> None:
    """The state-space may hold habitat of a kind in which no animal could have been detected."""
    density = predictor_of(fitted.specification, "D")
    near = surveyed_habitat(fitted.specification, fitted.typical())
    for name in (name for name in density.effects if density.terms and name in near and name in table):
        if pd.api.types.is_numeric_dtype(near[name]):
            asked = table[name].astype(float)
            known = density.effects[name].values
            asked = asked[asked.between(known.min(), known.max())]  # the design warns of the rest
        else:
            asked = table[name]
        unlike, sampled = unlike_sampled(asked, near[name])
        if unlike.any():
            warn(f"Where animals could be detected, {name} is {sampled}. Elsewhere D is an extrapolation.", FitWarning)


@shows_progress
def predict(fit: Result, parameter: str, table: object = None) -> xr.DataArray:
    """Draws of a parameter on its natural scale at each row of covariates, as `(chain, draw, row)`.

    `D` is the expected density per km²: that of one class, where the table has a column of classes such as `sex`.
    A level that the fit does not know is refused, and a value past those sampled draws a warning.

    Args:
        fit: From `fit`, `load` or `average`. For one from `mle`, the draws are normal on the link scale, and their
            median is the estimate.
        parameter: Such as `"D"`, `"p0"` or `"sigma"`.
        table: A column for each variable of that parameter's formula. For a random effect's group, `None` is a typical
            level. Without a formula, no table is needed.

    Returns:
        An xarray `DataArray` of the draws.

    Examples:
        >>> forest = scr.mle(scr.scr_inhomogeneous(data, space, "D ~ forest"))
        >>> scr.predict(forest, "D", {"forest": [0.2, 0.8]}).dims
        ('chain', 'draw', 'row')
    """
    fitted = any_result(fit)
    frame = _as_frame({} if table is None else table)
    within_limit(
        "map values", len(frame) * max(fitted.size, 1000), "Predict fewer rows at once, or use density_surface."
    )

    def of_member(member: Fitted, draws: np.ndarray) -> np.ndarray:
        return predicted(member, parameter, frame, draws)

    link = link_of(fitted.specification, parameter)
    draws = fitted.uncertain(fitted.gathered(of_member), link, "row", row=frame.index.to_flat_index().rename(None))
    if parameter == "D":
        _point_out_unsampled(fitted.members[0], frame)
    return draws.rename(parameter).assign_attrs(units=unit_of(parameter, fitted.specification))
