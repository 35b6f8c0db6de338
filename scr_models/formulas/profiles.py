"""Which rows the detection formulas are evaluated on: a profile for each kind, behavioural state and setting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.layout import Schedule
from scr_models.data.survey import Roster, Survey
from scr_models.errors import DataError, listing, warn
from scr_models.formulas.matrices import Rows, predictor
from scr_models.formulas.parsing import Column, Formula, as_column, resolve, warn_of_columns
from scr_models.formulas.predictors import Predictor, constant
from scr_models.formulas.spellings import SESSION_TREND
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.encounters import BEHAVIOURS, BETWEEN_SESSIONS, WITHIN_SESSIONS, behaviour_states
from scr_models.limits import within_limit
from scr_models.parameters.covariates import (
    CHANGING,
    HIDDEN_CLASSES,
    MEASURED,
    Covariates,
    Kinds,
    Trait,
    categorical,
    is_skewed,
    kinds_of,
    make_trait,
    usual_shape,
)
from scr_models.tables.roles import key

ANIMALS, TRAPS, EFFORT, BUILT_IN = "the animals", "the traps", "the effort", "the built-in terms"
FEWEST_ALIKE = 10  # animals that share their session's value, for that to be no chance
BY_OCCASION = ("t", "T", *WITHIN_SESSIONS)


@dataclass(frozen=True)
class Vocabulary:
    """What a kind of survey lets its detection formulas name."""

    built_in: tuple[str, ...]
    trap_columns: bool = False
    n_nodes: int = 129  # for each continuous covariate of the animal
    most_levels: int = 2  # up to this many distinct numbers are classes, not a measurement
    most_counts: int = 0  # and up to this many, if they are skewed whole numbers
    by_trap: bool = False  # whether traps differ, whatever these formulas say
    has_places: bool = True


class Settings(NamedTuple):
    of_session: list[np.ndarray]  # each (trap, occasion)'s
    distinct: pd.DataFrame
    later: np.ndarray  # whether each occurs after a first occasion
    in_later_session: np.ndarray


def _usual_distribution(name: str, observed: pd.Series, words: Vocabulary) -> str:
    """A survey may let a skewed count, such as a group's size, have a share for each value."""
    counted = (observed.dropna() % 1 == 0).all() and observed.min() >= 0
    if counted and observed.nunique() <= words.most_counts and is_skewed(observed, 0.5):
        return "categorical"
    return usual_shape(name, observed)


def _traits(
    animals: pd.DataFrame, distributions: Mapping[str, str | Tensor], hidden: bool, factors: set[str], words: Vocabulary
) -> tuple[Trait, ...]:
    traits, n_nodes = [], words.n_nodes if len(distributions) < 2 else 33
    for name in sorted(distributions):
        observed, distribution = animals[name].set_axis(animals["individual"]), distributions[name]
        if distribution is None:
            measured = pd.api.types.is_numeric_dtype(observed) and observed.nunique() > words.most_levels
            distribution = (
                _usual_distribution(name, observed, words) if measured and name not in factors else "categorical"
            )
        elif isinstance(distribution, str) and distribution == MEASURED:
            distribution = usual_shape(name, observed)
        traits.append(make_trait(name, observed, distribution, n_nodes))
    if hidden:
        traits.append(categorical(HIDDEN_CLASSES, pd.Series([None] * len(animals), dtype=object), ["1", "2"]))
    return tuple(traits)


def _while_running(layout: Schedule, number: int, column: Column) -> np.ndarray:
    """A column's value at each trap and occasion with effort, in the session of this number."""
    trap, occasion = np.nonzero(layout.effort)
    if column.source == TRAPS:
        return layout.traps[column.name].to_numpy()[trap]
    if column.source == EFFORT:
        return layout.covariates[column.name][trap, occasion]
    session = np.full(len(trap), layout.session, dtype=object)
    return {"t": occasion + 1, "T": occasion, "session": session, SESSION_TREND: np.full(len(trap), number)}[
        column.name
    ]


def _settings(layouts: Sequence[Schedule], columns: Mapping[str, Column]) -> Settings:
    settings = [np.zeros(layout.effort.shape, dtype=np.int32) for layout in layouts]
    if not columns:
        return Settings(settings, pd.DataFrame(index=[0]), *np.ones((2, 1), dtype=bool))
    rows = pd.DataFrame()
    for variable, column in columns.items():
        parts = [_while_running(layout, number, column) for number, layout in enumerate(layouts)]
        for layout, part in zip(layouts, parts, strict=True):
            if pd.isna(part).any():
                occasion = np.nonzero(layout.effort)[1][pd.isna(part)][0] + 1
                raise DataError(
                    f"{column.name} is missing on occasion {occasion} of session {layout.session}. Fill it in."
                )
        values = np.concatenate(parts)
        order = (
            {"t": sorted(set(values)), "session": [layout.session for layout in layouts]}
            if column.source == BUILT_IN
            else {}
        )
        rows[variable] = as_column(values, order.get(column.name))
    codes = rows.groupby(list(columns), observed=True).ngroup().to_numpy()
    occasions = [np.nonzero(layout.effort)[1] for layout in layouts]
    parts = np.split(codes, np.cumsum([len(occasion) for occasion in occasions]))
    for setting, layout, part in zip(settings, layouts, parts, strict=False):
        setting[layout.effort > 0] = part
    later = np.concatenate([occasion > occasion.min() for occasion in occasions])
    distinct = rows.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)
    in_later_session = np.arange(len(codes)) >= len(occasions[0])
    return Settings(settings, distinct, np.bincount(codes, later) > 0, np.bincount(codes, in_later_session) > 0)


def _through_sessions(
    data: Roster, layouts: Sequence[Schedule], words: Vocabulary
) -> tuple[list[Schedule], Vocabulary]:
    """Where animals are followed, they may respond to earlier sessions, unless a user's column has that name.

    Where each session has one occasion, `t` and `T` then run over the sessions, as they do in MARK.
    """
    assert data.times is not None
    taken = {*data.animals, *layouts[0].traps, *layouts[0].covariates}
    responses = [name for name in BETWEEN_SESSIONS if name not in map(str.casefold, taken)]
    responses = [name for name in responses if words.has_places or name != "marked_here"]
    words = replace(words, built_in=(*words.built_in, *responses, *(trait.name for trait in data.changing)))
    if data.totals or any(layout.effort.any(axis=0).sum() > 1 for layout in layouts):
        return list(layouts), words
    timed = []
    for layout, time in zip(layouts, data.times, strict=True):
        terms = {name: value for name, value in {"t": layout.session, "T": time}.items() if name not in taken}
        timed.append(replace(layout, traps=layout.traps.assign(**terms)))
    return timed, words


def _sources(
    data: Survey, layouts: Sequence[Schedule], words: Vocabulary
) -> tuple[dict[str, Sequence[str]], dict[str, str]]:
    """The names that a formula may use, by table, and why it may not use some others."""
    problems, built_in = dict(data.problems), words.built_in
    built_in += (SESSION_TREND,) if "session" in built_in else ()
    if data.totals:
        message = "The term {} needs captures and effort by occasion, but these are totals."
        problems |= {name: message.format(name) for name in BY_OCCASION}
        built_in = tuple(name for name in built_in if name not in BY_OCCASION)
    elif all(layout.effort.any(axis=0).sum() == 1 for layout in layouts):
        message = (
            "The term {} acts within a session, and each session here has one occasion, so it would be constant. "
            "Leave it out, or group the occasions into sessions. For a response between sessions, write caught_last "
            "or marked."
        )
        problems |= {name: message.format(name) for name in BY_OCCASION if name in built_in}
        built_in = tuple(name for name in built_in if name not in BY_OCCASION)
    sources = {
        BUILT_IN: built_in,
        ANIMALS: list(data.animals.columns[2:]),
        TRAPS: list(layouts[0].traps.columns) if words.trap_columns else [],
        EFFORT: [name for name in layouts[0].covariates if all(name in layout.covariates for layout in layouts)],
    }
    return sources, problems


def _of_sessions(data: Survey, layouts: Sequence[Schedule], name: str, stated: bool) -> list[object] | None:
    """Each session's value of a column of the animals', if it is constant within sessions and so belongs to them.

    As a class of animal, it would put undetected animals of the wet season in the dry one.
    """
    known = data.animals[["session", name]].dropna()
    pairs = known.drop_duplicates()
    if pairs["session"].duplicated().any() or pairs[name].nunique() < 2:
        return None
    proven = len(known) - len(pairs) >= FEWEST_ALIKE
    if stated or (key(name) == "sex" and not proven):
        if proven:
            warn(f"{name} has one value in each session, but covariates= makes it a class of animal in all of them.")
        return None
    by_session = dict(pairs.itertuples(index=False))
    if lacking := [layout.session for layout in layouts if layout.session not in by_session]:
        raise DataError(
            f"{name} has one value in each session, but no animal gives it for session {listing(lacking)}. Move it to "
            f"the table of sessions=; or, if it is the animals' own, name it in covariates=."
        )
    if not proven:
        warn(f"{name} has one value in each session, and is taken to be theirs. If it is not, name it in covariates=.")
    return [by_session[layout.session] for layout in layouts]


def profile_rows(
    traits: Sequence[Trait],
    kinds: Kinds,
    behaviours: tuple[str, ...],
    settings: Settings,
    of_animal: Mapping[str, str],
) -> Rows:
    """`of_animal` gives the trait that each of its variables names."""
    states = behaviour_states(behaviours)[0]
    shape = (len(kinds.table), len(states), len(settings.distinct))
    within_limit("detection profiles", np.prod(shape, dtype=float), "Use fewer continuous covariates of detection.")
    kind, state, setting = np.indices(shape).reshape(3, -1)
    frame = settings.distinct.iloc[setting].reset_index(drop=True)
    for name in behaviours:
        frame[name] = (states[state] & BEHAVIOURS[name] > 0).astype(float)
    observed = np.ones(len(frame), dtype=bool)
    for trait, codes in zip(traits, kinds.table[kind].T, strict=True):
        observed &= (codes >= trait.n_nodes) | (trait.distribution in ("categorical", CHANGING))
        levels = list(trait.values) if trait.values.dtype == object else None
        for variable in (variable for variable, name in of_animal.items() if name == trait.name):
            frame[variable] = as_column(trait.values[codes], levels)
    # Knots and scales come from real measurements, unless that would leave out a factor's level.
    complete = all(frame[name][observed].nunique() == frame[name].nunique() for name in frame.select_dtypes("category"))
    possible = (states[state] & sum(WITHIN_SESSIONS.values()) == 0) | settings.later[setting]
    possible &= (states[state] & sum(BETWEEN_SESSIONS.values()) == 0) | settings.in_later_session[setting]
    return Rows(frame, observed if complete and observed.any() else slice(None), possible)


class Profiles(NamedTuple):
    """The rows that a survey's detection formulas are evaluated on, and what tells them apart."""

    traits: tuple[Trait, ...]
    behaviours: tuple[str, ...]
    settings: tuple[np.ndarray, ...]
    rows: Rows
    available: list[str]  # the names that a formula could use


def detection_profiles(
    data: Roster,
    layouts: Sequence[Schedule],
    used: Sequence[Formula],
    covariates: Covariates,
    words: Vocabulary,
    classes: Mapping[str, str | None] = {},
) -> Profiles:
    """`classes` are further covariates of the animal, with their distributions where those are settled."""
    if covariates is not None and not isinstance(covariates, Mapping):
        raise DataError("covariates must be a dict of distributions, as in covariates={'mass': 'lognormal'}.")
    if data.times is not None:
        layouts, words = _through_sessions(data, layouts, words)
    sources, problems = _sources(data, layouts, words)
    columns = {name: resolve(name, sources, problems, formula.text) for formula in used for name in formula.variables}
    stated = {
        resolve(name, {ANIMALS: sources[ANIMALS]}, problems, "covariates=").name: distribution
        for name, distribution in (covariates or {}).items()
    }
    warn_of_columns([data], [*(column.name for column in columns.values()), *classes, *stated])

    for variable, (source, name) in columns.items():
        if source == ANIMALS and (values := _of_sessions(data, layouts, name, name in stated)):
            pairs = zip(layouts, values, strict=True)
            layouts = [replace(layout, traps=layout.traps.assign(**{name: value})) for layout, value in pairs]
            columns[variable] = Column(TRAPS, name)
    hidden = Column(BUILT_IN, HIDDEN_CLASSES)
    unseen = [hidden, *(Column(BUILT_IN, trait.name) for trait in data.changing)]
    of_animal = {name: column.name for name, column in columns.items() if column.source == ANIMALS or column in unseen}
    named = dict.fromkeys(column.name for column in columns.values() if column.source == ANIMALS)
    distributions = {**named, **classes, **stated}
    factors = {column.name for name, column in columns.items() if any(formula.as_factor(name) for formula in used)}
    has_hidden = distributions.pop(HIDDEN_CLASSES, None) is not None or hidden in columns.values()
    traits = _traits(data.animals, distributions, has_hidden, factors, words) + data.changing
    behaviours = tuple(name for name in BEHAVIOURS if (BUILT_IN, name) in columns.values())
    responses = {name: one.name for name, one in columns.items() if one.source == BUILT_IN and one.name in behaviours}
    of_setting = {name: column for name, column in columns.items() if name not in (*of_animal, *responses)}
    of_setting |= {"(session)": Column(BUILT_IN, "session"), "(trap)": Column(TRAPS, "trap")} if words.by_trap else {}
    settings = _settings(layouts, of_setting)
    rows = profile_rows(traits, kinds_of(traits, data.n), behaviours, settings, of_animal)
    rows = rows._replace(frame=rows.frame.assign(**{name: rows.frame[term] for name, term in responses.items()}))
    available = [name for names in sources.values() for name in names]
    return Profiles(traits, behaviours, tuple(settings.of_session), rows, available)


def profile_predictor(parameter: str, formula: Formula | None, profiles: Profiles) -> Predictor:
    if formula is None:
        return constant(parameter, len(profiles.rows.frame))
    return predictor(parameter, formula, profiles.rows, profiles.available)
