"""Survival, recruitment and dispersal, for each kind of animal and each interval between sessions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.seasons import Seasons
from scr_models.formulas.cells import session_covariates
from scr_models.formulas.matrices import predictor
from scr_models.formulas.parsing import Column, Formula, as_column, resolve, warn_of_columns
from scr_models.formulas.predictors import Predictor, constant
from scr_models.formulas.profiles import ANIMALS, Settings, profile_rows
from scr_models.formulas.spellings import SESSION_TREND
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.detection import softplus
from scr_models.modelling.description import Description
from scr_models.parameters.algebra import Values, as_data
from scr_models.parameters.covariates import Trait, kinds_of

INTERVALS = "the intervals"


def _intervals(data: Seasons) -> pd.DataFrame:
    """Each has the name, the time and the covariates of the session that opens it."""
    opening = {name: one for name, one in session_covariates(data, but_last=True).items() if name not in data.animals}
    table = pd.DataFrame(opening | {"T": data.times[:-1] - data.times[0], SESSION_TREND: range(len(data.times) - 1)})
    columns = {name: as_column(values.to_numpy()) for name, values in table.items()}
    return pd.DataFrame(columns | {"session": pd.Categorical(data.sessions[:-1], data.sessions[:-1])})


def dynamic_columns(data: Seasons, formulas: Sequence[Formula], of_animals: Sequence[str]) -> dict[str, Column]:
    sources = {INTERVALS: list(_intervals(data)), ANIMALS: of_animals}
    unusable = (
        "{} needs one value in each session that opens an interval, to be a covariate of survival or recruitment."
    )
    others = [*data.layouts[0].traps.columns[3:], *data.layouts[0].covariates]
    problems = {name: unusable.format(name) for name in others} | data.problems
    return {name: resolve(name, sources, problems, formula.text) for formula in formulas for name in formula.variables}


def dynamic_predictors(
    data: Seasons, formulas: Mapping[str, Formula], names: Sequence[str], traits: Sequence[Trait]
) -> dict[str, Predictor]:
    of_animals = [trait.name for trait in traits]
    columns = dynamic_columns(data, [formulas[name] for name in names if name in formulas], of_animals)
    warn_of_columns([data], [column.name for column in columns.values() if column.source == INTERVALS])
    table = _intervals(data)
    frame = pd.DataFrame(
        {name: table[column.name] for name, column in columns.items() if column.source == INTERVALS}, table.index
    )
    of_animal = {name: column.name for name, column in columns.items() if column.source == ANIMALS}
    rows = profile_rows(traits, kinds_of(traits, data.n), (), Settings([], frame, np.ones(len(frame), bool)), of_animal)
    return {
        name: predictor(name, formulas[name], rows, [*table, *of_animals])
        if name in formulas
        else constant(name, len(rows.frame))
        for name in names
    }


class Dynamics(NamedTuple):
    """Each as (kind, session). The last session's survival and dispersal lead nowhere."""

    survival: Array  # over the interval after a session
    entry: Array  # the share of all animals that enters by a session
    log_dispersal: Array
    present: Array  # the share of all animals that is alive in it, or would be if none had been removed


def dynamics_of(description: Description, values: Values, xp: Backend) -> Dynamics:
    """Over an interval dt, an animal survives with phi ** dt, and the population grows by (phi + f) ** dt."""
    intervals, n_kinds = np.diff(description.data.times), len(description.kinds.table)
    zeros = as_data(np.zeros((n_kinds, len(intervals) + 1)), xp)

    def linked(name: str) -> Array:
        if name not in description.predictors:
            return zeros[:, 1:]
        return description.predictors[name].linked(values, xp).reshape((n_kinds, len(intervals)))

    def padded(by_interval: Array) -> Array:
        return xp.concatenate([by_interval, zeros[:, :1]], axis=1)

    log_phi = -softplus(-linked("phi"), xp)
    log_survival = intervals * log_phi
    log_excess = intervals * softplus(linked("f") - log_phi, xp)  # of growth over survival
    so_far = np.tri(len(intervals) + 1, len(intervals), -1)
    log_size = (as_data(so_far, xp) * (log_survival + log_excess)[:, None, :]).sum(axis=2)
    size = xp.exp(log_size - log_size.max(axis=1, keepdims=True))
    entrants = xp.concatenate([size[:, :1], size[:, 1:] * -xp.expm1(-log_excess)], axis=1)
    total = entrants.sum(axis=1, keepdims=True)
    return Dynamics(padded(xp.exp(log_survival)), entrants / total, padded(linked("dispersal")), size / total)


def _removed_by_kind(description: Description, values: Values, xp: Backend) -> Array:
    """As (kind, session). An animal whose class is not known counts in each by its share."""
    weights, removed = xp.exp(description.kind_weights(values, xp)), description.data.removed
    options: dict[tuple[int, ...], np.ndarray] = {}
    for animal in np.flatnonzero(removed.any(axis=1)):
        kinds = tuple(description.kinds.of_animal[animal])
        options[kinds] = options.get(kinds, 0) + 1.0 * removed[animal]
    possible = np.array([np.isin(np.arange(len(description.kinds.table)), kinds) for kinds in options], dtype=float)
    shares = as_data(possible, xp) * weights + 1e-300 * possible
    shares = shares / shares.sum(axis=1, keepdims=True)
    return (shares[:, :, None] * as_data(np.array(list(options.values())), xp)[:, None, :]).sum(axis=0)


def are_incidental(data: Seasons) -> bool:
    """Whether the removals are lost in the error of a count. E_N then ignores them, as openCR's does."""
    return bool(data.removed[:, :-1].sum() < np.sqrt(data.n) / 2)


def left_of(description: Description, values: Values, xp: Backend) -> Array:
    """The share of each kind that is alive in each session, less the removed animals that would have lived to it."""
    dynamics = dynamics_of(description, values, xp)
    if are_incidental(description.data):
        return dynamics.present
    removed, missing = _removed_by_kind(description, values, xp), [0 * dynamics.survival[:, 0]]
    for session in range(len(description.data.times) - 1):
        missing.append((missing[-1] + removed[:, session]) * dynamics.survival[:, session])
    members = description.classes.members if description.classes.labels else np.ones((len(description.kinds.table), 1))
    numbers = description.expected_total(values, xp) * xp.exp(description.kind_weights(values, xp))
    numbers = (numbers * description.kinds.in_population)[:, None]

    def by_class(by_kind: Array) -> Array:
        return (as_data(members.T, xp)[:, :, None] * by_kind).sum(axis=1)

    without = by_class(numbers * dynamics.present) + 1e-300
    # However many were taken, a session's entrants are there.
    left = xp.maximum(without - by_class(xp.stack(missing, axis=1)), by_class(numbers * dynamics.entry))
    return dynamics.present * (left / without)[as_data(members.argmax(axis=1), xp)]
