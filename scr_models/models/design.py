"""Which rows the formulas are evaluated on: profiles for detection, and cells for density and cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.layout import Layout
from scr_models.errors import DataError
from scr_models.likelihood.encounters import BEHAVIOURS, behaviour_states
from scr_models.limits import within_limit
from scr_models.models.formulas import Formula, Predictor, as_column, constant, predictor, resolve
from scr_models.models.traits import HIDDEN_CLASSES, Trait, categorical, kinds_of, make_trait
from scr_models.space.statespace import StateSpace

ANIMALS, TRAPS, EFFORT, CELLS, BUILT_IN = "the animals", "the traps", "the effort", "the cells", "the built-in terms"
BY_OCCASION = ("t", "T", *BEHAVIOURS)


@dataclass(frozen=True)
class Vocabulary:
    """What a family of models lets its detection formulas name."""

    built_in: tuple[str, ...]
    trap_columns: bool = False
    n_nodes: int = 129  # for each continuous covariate of the animal
    most_levels: int = 2  # up to this many distinct numbers are classes, not a measurement


def _traits(
    animals: pd.DataFrame, columns: Mapping[str, Any], hidden: bool, factors: set[str], words: Vocabulary
) -> tuple[Trait, ...]:
    traits, n_nodes = [], words.n_nodes if len(columns) < 2 else 33
    for name, distribution in sorted(columns.items(), key=lambda item: item[0]):
        observed = animals[name].set_axis(animals["individual"])
        if distribution is None:
            measured = pd.api.types.is_numeric_dtype(observed) and observed.nunique() > words.most_levels
            distribution = "normal" if measured and name not in factors else "categorical"
        traits.append(make_trait(name, observed, distribution, n_nodes))
    if hidden:
        traits.append(categorical(HIDDEN_CLASSES, pd.Series([None] * len(animals), dtype=object), ["1", "2"]))
    return tuple(traits)


def _settings(
    layouts: Sequence[Layout], wanted: Mapping[str, tuple[str, str]]
) -> tuple[list[np.ndarray], pd.DataFrame, Any]:
    """Each (trap, occasion)'s setting, the distinct settings, and those that occur after a first occasion."""
    settings = [np.zeros(layout.effort.shape, dtype=np.int32) for layout in layouts]
    if not wanted:
        return settings, pd.DataFrame(index=[0]), np.ones(1, dtype=bool)
    frames, later = [], []
    for layout in layouts:
        trap, occasion = np.nonzero(layout.effort)
        tables: dict[str, Any] = {
            BUILT_IN: {"t": occasion + 1, "T": occasion, "session": np.full(len(trap), layout.session, dtype=object)},
            TRAPS: {name: layout.traps[name].to_numpy()[trap] for source, name in wanted.values() if source == TRAPS},
            EFFORT: {name: values[trap, occasion] for name, values in layout.covariates.items()},
        }
        frames.append(pd.DataFrame({variable: tables[source][name] for variable, (source, name) in wanted.items()}))
        later.append(occasion > occasion.min())
    rows = pd.concat(frames, ignore_index=True)
    for variable, place in wanted.items():
        rows[variable] = as_column(
            rows[variable].to_numpy(), sorted(set(rows[variable])) if place == (BUILT_IN, "t") else None
        )
    codes = rows.groupby(list(wanted), observed=True).ngroup().to_numpy()
    for setting, layout, own in zip(
        settings, layouts, np.split(codes, np.cumsum([len(frame) for frame in frames])), strict=False
    ):
        setting[layout.effort > 0] = own
    distinct = rows.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)
    return settings, distinct, np.bincount(codes, np.concatenate(later)) > 0


def detection_design(
    data: Any,
    layouts: Sequence[Layout],
    formulas: Mapping[str, Formula],
    parameters: Sequence[str],
    covariates: Mapping[str, Any] | None,
    words: Vocabulary,
) -> dict[str, Any]:
    """The `traits`, `behaviours`, `settings` and detection `predictors` of a description."""
    problems, built_in = dict(data.problems), words.built_in
    if getattr(data, "totals", False):
        problems |= {
            name: f"The term {name} needs captures and effort by occasion, but these are totals."
            for name in BY_OCCASION
        }
        built_in = tuple(name for name in built_in if name not in BY_OCCASION)
    sources = {
        BUILT_IN: built_in,
        ANIMALS: list(data.animals.columns[2:]),
        TRAPS: list(layouts[0].traps.columns[1:]) if words.trap_columns else [],
        EFFORT: [name for name in layouts[0].covariates if all(name in layout.covariates for layout in layouts)],
    }
    own = {name: formulas[name] for name in parameters if name in formulas}
    places = {v: resolve(v, sources, problems, formula.text) for formula in own.values() for v in formula.variables}

    if covariates is not None and not isinstance(covariates, Mapping):
        raise DataError("covariates must be a dict of distributions, as in covariates={'mass': 'lognormal'}.")
    columns = {name: None for source, name in places.values() if source == ANIMALS}
    for name, distribution in (covariates or {}).items():
        columns[resolve(name, {ANIMALS: sources[ANIMALS]}, problems, "covariates=")[1]] = distribution
    factors = {name for v, (_, name) in places.items() if any(formula.as_factor(v) for formula in own.values())}
    traits = _traits(data.animals, columns, (BUILT_IN, HIDDEN_CLASSES) in places.values(), factors, words)
    kinds = kinds_of(traits, data.n)
    behaviours = tuple(name for name in BEHAVIOURS if (BUILT_IN, name) in places.values())
    states = behaviour_states(behaviours)[0]
    of_animal = {
        v: name
        for v, (source, name) in places.items()
        if source == ANIMALS or (source, name) == (BUILT_IN, HIDDEN_CLASSES)
    }
    settings, distinct, later = _settings(
        layouts, {v: at for v, at in places.items() if v not in (*of_animal, *behaviours)}
    )

    shape = (len(kinds.table), len(states), len(distinct))
    within_limit("detection profiles", np.prod(shape, dtype=float), "Use fewer continuous covariates of detection.")
    kind, state, setting = np.indices(shape).reshape(3, -1)
    frame = distinct.iloc[setting].reset_index(drop=True)
    for name in behaviours:
        frame[name] = (states[state] & BEHAVIOURS[name] > 0).astype(float)
    observed = np.ones(len(frame), dtype=bool)
    for index, trait in enumerate(traits):
        codes = kinds.table[kind, index]
        observed &= (codes >= trait.n_nodes) | (trait.family == "categorical")
        for variable in (variable for variable, name in of_animal.items() if name == trait.name):
            frame[variable] = as_column(
                trait.values[codes], list(trait.values) if trait.values.dtype == object else None
            )
    # Knots and scales come from real measurements, unless that would leave out a factor's level.
    complete = all(frame[name][observed].nunique() == frame[name].nunique() for name in frame.select_dtypes("category"))
    rows = {
        "observed": observed if complete and observed.any() else slice(None),
        "possible": (state == 0) | later[setting],
    }
    available = [name for names in sources.values() for name in names]
    predictors = {
        name: predictor(name, own[name], frame, available, **rows) if name in own else constant(name, len(frame))
        for name in parameters
    }
    return {"traits": traits, "behaviours": behaviours, "settings": tuple(settings), "predictors": predictors}


def _session_covariates(data: Any) -> dict[str, list[Any]]:
    """The columns of any table that have one value in each session."""
    if len(getattr(data, "layouts", ())) < 2:
        return {}
    found: dict[str, list[Any]] = {}
    for layout in data.layouts:
        animals = data.animals[data.animals["session"] == layout.session].iloc[:, 2:]
        effort = {name: values[layout.effort > 0] for name, values in layout.covariates.items()}
        for name, values in (dict(animals.items()) | effort | dict(layout.traps.iloc[:, 3:].items())).items():
            distinct = pd.Series(values).dropna().unique()
            found.setdefault(name, []).extend(distinct if len(distinct) == 1 else ())
    return {name: values for name, values in found.items() if len(values) == len(data.layouts)}


def cell_predictor(name: str, formula: Formula | None, data: Any, spaces: Sequence[StateSpace]) -> Predictor:
    """Log density or log cost over the cells of every session, with no intercept."""
    sizes = [len(space) for space in spaces]
    if formula is None:
        return constant(name, sum(sizes), anchored=False)
    columns = [column for column in spaces[0].covariates if all(column in space.covariates for space in spaces)]
    by_session = {key: values for key, values in _session_covariates(data).items() if key not in columns}
    sources = {CELLS: ["x", "y", *columns], "the sessions": ["session", *by_session]}
    problems = {key: message for owner in (data, *spaces) for key, message in getattr(owner, "problems", {}).items()}
    tables = [space.covariates.assign(x=space.xy[:, 0], y=space.xy[:, 1]) for space in spaces]
    frame = pd.DataFrame(index=range(sum(sizes)))
    for variable in formula.variables:
        source, column = resolve(variable, sources, problems, formula.text)
        if source == CELLS:
            frame[variable] = as_column(np.concatenate([table[column].to_numpy() for table in tables]))
        else:
            values = by_session.get(column) or getattr(data, "sessions", ["1"])
            frame[variable] = as_column(np.repeat(pd.Series(values).to_numpy(), sizes))
    return predictor(name, formula, frame, [column for names in sources.values() for column in names], anchored=False)
