"""The rows that the formulas of survival, recruitment and the like are evaluated on: each class in each interval."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from scr_models.data.seasons import Seasons
from scr_models.formulas.cells import CELLS, session_covariates
from scr_models.formulas.matrices import Rows
from scr_models.formulas.parsing import Column, as_column, resolve
from scr_models.formulas.profiles import ANIMALS, Settings, profile_rows
from scr_models.formulas.spellings import SESSION_TREND
from scr_models.limits import within_limit
from scr_models.parameters.covariates import Trait, kinds_of
from scr_models.space.statespace import StateSpace

INTERVALS = "the intervals"
OF_DEATHS = ("phi", "recovery", "transient")  # the rates that also act after the last session, if anybody looked then
OF_INTERVALS = (*OF_DEATHS, "f", "entry", "dispersal", "transition", "leave", "stay_away")


def n_intervals(data: Seasons, rate: str) -> int:
    """A parameter of the captures has one for each session."""
    if rate not in OF_INTERVALS:
        return len(data.times)
    looked_last = rate != "recovery" or (data.recoveries and data.recoveries.last_interval)
    return len(data.intervals) if rate in OF_DEATHS and looked_last else len(data.times) - 1


def interval_table(data: Seasons, rate: str) -> pd.DataFrame:
    """Each has the name, the time and the covariates of the session that opens it."""
    size = n_intervals(data, rate)
    covariates = session_covariates(data, but_last=size < len(data.times))
    opening = {name: one for name, one in covariates.items() if name not in data.animals}
    table = pd.DataFrame(opening | {"T": data.times[:size] - data.times[0], SESSION_TREND: range(size)})
    columns = {name: as_column(values.to_numpy()) for name, values in table.items()}
    return pd.DataFrame(columns | {"session": pd.Categorical(data.sessions[:size], data.sessions[:size])})


def rate_columns(
    data: Seasons, rate: str, variables: Collection[str], text: str, space: StateSpace | None
) -> dict[str, Column]:
    """Where each variable of a rate's formula comes from. Deaths may follow the covariates of the cells."""
    sources = {INTERVALS: list(interval_table(data, rate)), ANIMALS: list(data.animals.columns[2:])}
    unusable = "{} needs one value in each session that opens an interval, to be a covariate of " + f"{rate}."
    problems = {
        name: unusable.format(name) for name in (*data.layouts[0].traps.columns[3:], *data.layouts[0].covariates)
    }
    if space is not None:
        taken = {name.casefold() for names in sources.values() for name in names}
        of_cells = [name for name in ("x", "y", *space.covariates) if name.casefold() not in taken]
        sources[CELLS] = of_cells if rate in ("phi", "recovery") else []
        problems |= space.problems | dict.fromkeys(
            of_cells, f"In {text!r}: only phi, recovery and D can follow the habitat. D says where recruits settle."
        )
    return {name: resolve(name, sources, problems | data.problems, text) for name in variables}


def _named_from(source: str, columns: Mapping[str, Column]) -> dict[str, str]:
    return {name: column.name for name, column in columns.items() if column.source == source}


def rate_rows(data: Seasons, rate: str, columns: Mapping[str, Column], traits: Sequence[Trait]) -> Rows:
    """A row for each kind and interval."""
    table = interval_table(data, rate)
    frame = pd.DataFrame({name: table[one] for name, one in _named_from(INTERVALS, columns).items()}, table.index)
    every = np.ones(len(table), bool)
    settings = Settings([], frame, every, every)
    return profile_rows(traits, kinds_of(traits, data.n), (), settings, _named_from(ANIMALS, columns))


def in_every_cell(rows: Rows, columns: Mapping[str, Column], space: StateSpace | None) -> Rows:
    """Each row once for each cell, if any of the columns is the cells'."""
    if space is None or not (of_cells := _named_from(CELLS, columns)):
        return rows
    within_limit("design values", len(rows.frame) * len(space), "Use larger cells, or fewer classes of animal.")
    cells = space.covariates.assign(x=space.xy[:, 0], y=space.xy[:, 1])
    row, cell = np.indices((len(rows.frame), len(space))).reshape(2, -1)
    by_cell = {name: as_column(cells[column].to_numpy()[cell]) for name, column in of_cells.items()}
    observed = np.isin(row, np.arange(len(rows.frame))[rows.observed])
    return Rows(rows.frame.iloc[row].reset_index(drop=True).assign(**by_cell), observed)
