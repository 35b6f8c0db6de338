"""The formulas that are evaluated on cells: of density, and of cost."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.data.survey import Survey
from scr_models.errors import DataError
from scr_models.formulas.matrices import Rows, predictor
from scr_models.formulas.parsing import Formula, as_column, resolve, warn_of_columns
from scr_models.formulas.predictors import Predictor, constant
from scr_models.formulas.spellings import SESSION_TREND
from scr_models.limits import within_limit
from scr_models.parameters.covariates import HIDDEN_CLASSES, Trait
from scr_models.space.statespace import StateSpace

CELLS, SESSIONS, ANIMALS = "the cells", "the sessions", "the animals"


def session_covariates(data: Survey, *, but_last: bool = False) -> dict[str, list[object]]:
    """The columns of any table that have one value in each session; or in each but the last, which may lack one."""
    if len(data.layouts) < 2:
        return {}
    by_session: dict[str, list[object]] = {}
    for layout in data.layouts:
        animals = data.animals[data.animals["session"] == layout.session].iloc[:, 2:]
        effort = {name: values[layout.effort > 0] for name, values in layout.covariates.items()}
        for name, values in (dict(animals.items()) | effort | dict(layout.traps.iloc[:, 3:].items())).items():
            distinct = pd.Series(values).dropna().unique()
            excused = but_last and layout is data.layouts[-1] and not len(distinct)
            by_session.setdefault(name, []).extend([None] if excused else distinct if len(distinct) == 1 else ())
    complete = {name: values for name, values in by_session.items() if len(values) == len(data.layouts)}
    return {name: values[:-1] for name, values in complete.items()} if but_last else complete


def _sources(data: Survey, spaces: Sequence[StateSpace], of_animals: Sequence[str]) -> dict[str, list[str]]:
    columns = [column for column in spaces[0].covariates if all(column in space.covariates for space in spaces)]
    of_sessions = [name for name in session_covariates(data) if name not in columns]
    classes = [name for name in of_animals if name not in ("x", "y", *columns, *of_sessions)]
    return {CELLS: ["x", "y", *columns], SESSIONS: ["session", SESSION_TREND, *of_sessions], ANIMALS: classes}


def _problems(data: Survey, spaces: Sequence[StateSpace]) -> dict[str, str]:
    return {name: message for owner in (data, *spaces) for name, message in owner.problems.items()}


def classes_in(
    formula: Formula | None, data: Survey, spaces: Sequence[StateSpace], of_animals: Sequence[str]
) -> dict[str, str | None]:
    """The columns of the animals that a density formula names, as `covariates=` takes them."""
    if formula is None:
        return {}
    classes: dict[str, str | None] = {}
    for variable in formula.variables:
        source, column = resolve(variable, _sources(data, spaces, of_animals), _problems(data, spaces), formula.text)
        if source == ANIMALS:
            classes[column] = "categorical" if formula.as_factor(variable) else None
    return classes


def _in_layers(frame: pd.DataFrame, classes: Mapping[str, Trait], formula: Formula) -> pd.DataFrame:
    """The cells again for each combination of the classes' levels."""
    for variable, trait in reversed(list(classes.items())):
        if trait.distribution != "categorical":
            raise DataError(f"In {formula.text!r}, {variable} is a measurement. Density differs by class: group it.")
        within_limit("cells", len(frame) * trait.n_nodes, f"Each class of {variable} has them all. Use larger cells.")
        levels = list(trait.values) if trait.values.dtype == object else None
        column = as_column(np.repeat(trait.values, len(frame)), levels)
        frame = pd.concat([frame] * trait.n_nodes, ignore_index=True).assign(**{variable: column})
    return frame


def cell_predictor(
    name: str, formula: Formula | None, data: Survey, spaces: Sequence[StateSpace], traits: Sequence[Trait] = ()
) -> Predictor:
    """Log density or log cost over the cells of every session, with no intercept. It may differ by the `traits`."""
    sizes = [len(space) for space in spaces]
    if formula is None:
        return constant(name, sum(sizes), anchored=False)
    sources = _sources(data, spaces, [trait.name for trait in traits if trait.name != HIDDEN_CLASSES])
    tables = [space.covariates.assign(x=space.xy[:, 0], y=space.xy[:, 1]) for space in spaces]
    frame, variable_of = pd.DataFrame(index=range(sum(sizes))), {}
    for variable in formula.variables:
        source, column = resolve(variable, sources, _problems(data, spaces), formula.text)
        warn_of_columns([data, *spaces], [column] if source != ANIMALS else [])
        if source == CELLS:
            frame[variable] = as_column(np.concatenate([table[column].to_numpy() for table in tables]))
        elif source == SESSIONS:
            built_in = {"session": data.sessions, SESSION_TREND: list(range(len(spaces)))}
            values = (built_in | session_covariates(data))[column]
            frame[variable] = as_column(np.repeat(pd.Series(values).to_numpy(), sizes))
        else:
            variable_of[column] = variable
    classes = {variable_of[trait.name]: trait for trait in traits if trait.name in variable_of}
    available = [column for names in sources.values() for column in names]
    result = predictor(name, formula, Rows(_in_layers(frame, classes, formula)), available, anchored=False)
    return replace(result, classes=tuple(trait.name for trait in classes.values()))
