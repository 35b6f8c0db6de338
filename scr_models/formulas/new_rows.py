"""A predictor's design at rows that it was not fitted on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scr_models.errors import DataError, FitWarning, figure, listing, warn
from scr_models.formulas.blocks import Grouping
from scr_models.formulas.columns import as_expressions
from scr_models.formulas.expressions import Expression, evaluated, level_names
from scr_models.formulas.parsing import is_coded, parse_formulas
from scr_models.formulas.predictors import Predictor
from scr_models.tables.labels import match


def _expressions(predictor: Predictor) -> tuple[Expression, ...]:
    expressions = predictor.expressions
    if predictor.terms and not expressions:
        # Format 1 kept the formula and its columns' names, which is enough where nothing was learnt from the survey.
        expressions = as_expressions(
            parse_formulas(predictor.formula, [predictor.name])[predictor.name].terms, predictor
        )
    if any(expression.operation == "unknown" for expression in expressions):
        raise DataError(
            f"This fit does not hold what is needed to evaluate {predictor.formula!r} anew. If an earlier release "
            "saved it, fit the model again. If a term is more than arithmetic, a NumPy function, a factor or a "
            "spline, compute it as a column of its own, and fit again."
        )
    return expressions


def level_places(name: str, values: pd.Series, known: np.ndarray, where: str, *, may_lack: bool = False) -> np.ndarray:
    """Each value's place among the known levels; -1 where it is missing."""
    labels = level_names(values)
    places = match(labels, level_names(known)).places
    if (wrong := (places < 0) & (labels != "")).any():
        raise DataError(
            f"In {where}, {name} has the unknown level {listing(map(repr, pd.unique(labels[wrong])))}. "
            f"The fit knows {listing(level_names(known), 40)}."
        )
    if not may_lack and (places < 0).any():
        raise DataError(f"In {where}, {name} is missing in {np.sum(places < 0)} rows. Fill it in.")
    return places


def _numbers(name: str, values: pd.Series, where: str) -> np.ndarray:
    numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(dtype=float)
    if (wrong := ~np.isfinite(numbers)).any():
        raise DataError(f"In {where}, {name} must be a number in every row, not {values[wrong].iloc[0]!r}. Fill it in.")
    return numbers


def _column_for(name: str, table: pd.DataFrame) -> pd.Series | None:
    alike = [column for column in table if len(name) > 1 and str(column).casefold() == name.casefold()]
    return table[name] if name in table else table[alike[0]] if len(alike) == 1 else None


def _checked(predictor: Predictor, table: pd.DataFrame, where: str) -> pd.DataFrame:
    groups = {name for block in predictor.blocks_of(Grouping) for name in block.variables}
    others = [
        *(block.arguments for block in predictor.blocks if not isinstance(block, Grouping)),
        _expressions(predictor),
    ]
    only_groups, frame = groups - {name for parts in others for part in parts for name in part.variables}, {}
    for name, effect in predictor.effects.items():
        if (values := _column_for(name, table)) is None:
            hint = " Give None for a typical level." if name in only_groups else ""
            raise DataError(f"{predictor.formula!r} needs {name}, which {where} lacks. It has {listing(table)}.{hint}")
        if effect.values.dtype.kind != "f" or name in groups or is_coded(name, predictor.formula):
            places = level_places(name, values, effect.values, where, may_lack=name in only_groups)
            frame[name] = (
                np.where(places < 0, None, effect.values[places]) if places.min() < 0 else effect.values[places]
            )
        else:
            frame[name] = _numbers(name, values, where)
    return pd.DataFrame(frame, index=range(len(table)))


def _beyond(predictor: Predictor, frame: pd.DataFrame) -> Iterator[str]:
    for name, effect in predictor.effects.items():
        if effect.values.dtype.kind == "f" and frame[name].dtype.kind == "f":
            low, high, values = effect.values.min(), effect.values.max(), frame[name]
            if ((values < low - 1e-6 * (high - low)) | (values > high + 1e-6 * (high - low))).any():
                # Coordinates can differ only past the four digits that are usually shown.
                digits = 10 if abs(high) > 20 * (high - low) else 4
                texts = [figure(end, digits) for end in (values.min(), values.max(), low, high)]
                yield "{} runs from {} to {}, beyond the {} to {} that was sampled".format(name, *texts)


def design_at(predictor: Predictor, table: pd.DataFrame, where: str) -> np.ndarray:
    """`where` names the table in messages."""
    if predictor.index is not None:
        raise DataError(
            f"{predictor.name} is your own expression, which a fit does not keep. Compute it from the draws."
        )
    if not len(table):
        raise DataError(f"There is nothing to predict: {where} has no rows.")
    frame = _checked(predictor, table, where)
    matrix = np.hstack(
        [evaluated(_expressions(predictor), frame), *(block.columns(frame) for block in predictor.blocks)]
    )
    if not np.isfinite(matrix).all():
        raise DataError(f"{predictor.formula!r} is not finite in {where}, as the log of 0 is not. Check its values.")
    if beyond := list(_beyond(predictor, frame)):
        warn(f"In {where}, {'; '.join(beyond)}. There {predictor.name} is an extrapolation.", FitWarning)
    return matrix
