"""The formulas that are evaluated on cells: of density, and of cost."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scr_models.modelling.description import Survey
from scr_models.modelling.formulas import Formula, as_column, resolve, tell_doubts
from scr_models.modelling.matrices import Rows, predictor
from scr_models.modelling.predictors import Predictor, constant
from scr_models.space.statespace import StateSpace

CELLS = "the cells"


def session_covariates(data: Survey) -> dict[str, list[object]]:
    """The columns of any table that have one value in each session."""
    if len(getattr(data, "layouts", ())) < 2:
        return {}
    by_session: dict[str, list[object]] = {}
    for layout in data.layouts:
        animals = data.animals[data.animals["session"] == layout.session].iloc[:, 2:]
        effort = {name: values[layout.effort > 0] for name, values in layout.covariates.items()}
        for name, values in (dict(animals.items()) | effort | dict(layout.traps.iloc[:, 3:].items())).items():
            distinct = pd.Series(values).dropna().unique()
            by_session.setdefault(name, []).extend(distinct if len(distinct) == 1 else ())
    return {name: values for name, values in by_session.items() if len(values) == len(data.layouts)}


def cell_predictor(name: str, formula: Formula | None, data: Survey, spaces: Sequence[StateSpace]) -> Predictor:
    """Log density or log cost over the cells of every session, with no intercept."""
    sizes = [len(space) for space in spaces]
    if formula is None:
        return constant(name, sum(sizes), anchored=False)
    columns = [column for column in spaces[0].covariates if all(column in space.covariates for space in spaces)]
    by_session = {key: values for key, values in session_covariates(data).items() if key not in columns}
    sources = {CELLS: ["x", "y", *columns], "the sessions": ["session", *by_session]}
    problems = {key: message for owner in (data, *spaces) for key, message in getattr(owner, "problems", {}).items()}
    tables = [space.covariates.assign(x=space.xy[:, 0], y=space.xy[:, 1]) for space in spaces]
    frame = pd.DataFrame(index=range(sum(sizes)))
    for variable in formula.variables:
        source, column = resolve(variable, sources, problems, formula.text)
        tell_doubts([data, *spaces], [column])
        if source == CELLS:
            frame[variable] = as_column(np.concatenate([table[column].to_numpy() for table in tables]))
        else:
            values = by_session.get(column) or getattr(data, "sessions", ["1"])
            frame[variable] = as_column(np.repeat(pd.Series(values).to_numpy(), sizes))
    return predictor(
        name, formula, Rows(frame), [column for names in sources.values() for column in names], anchored=False
    )
