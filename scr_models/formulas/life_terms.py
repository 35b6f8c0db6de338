"""The terms of a formula that change through an animal's life: its age, its state, and covariates known by session."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from scr_models.data.seasons import Seasons
from scr_models.errors import DataError
from scr_models.formulas.cells import session_covariates
from scr_models.formulas.intervals import OF_INTERVALS, n_intervals
from scr_models.formulas.parsing import Formula
from scr_models.tables.labels import as_label
from scr_models.tables.roles import key

STATE, TO = "state", "to"
OF_AGE = ("age", "time_since_marking", "newly_marked")
COHORT = "cohort"  # the session of an animal's first capture
BY_SESSION = "by session: "  # begins the meaning of a covariate that has a column for each session
_MARKING = r"(?:first)?(?:initial|first|start|mark|marking|marked|ring|ringing|banding|tagging|release|capture)"
_AGE_AT_MARKING = re.compile(rf"{_MARKING}age|age(?:at|when|on)?{_MARKING}")
_INDIVIDUAL = re.compile(r"\(\s*1\s*\|\s*individual\s*\)")


def is_users_own(data: Seasons, name: str) -> bool:
    """A column of the user's keeps its meaning, even with the name of a built-in term."""
    layout = data.layouts[0]
    return name.casefold() in map(str.casefold, (*data.animals, *layout.traps, *layout.covariates, *data.problems))


def without_individual(text: str) -> str:
    """A formula without its random effect of the animal, which is integrated out apart from the other terms."""
    return _INDIVIDUAL.sub("1", text) if isinstance(text, str) else text


def session_columns(data: Seasons, stem: str) -> list[str | None]:
    """The column of the animals for each session, such as mass_2019 or mass3; an empty list if there are none."""
    pattern = re.compile(rf"{re.escape(stem)}[_. ]?(.+)", re.IGNORECASE)
    endings = {found[1]: name for name in data.animals.columns[2:] if (found := pattern.fullmatch(name))}
    years = [values for name, values in session_covariates(data).items() if key(name) in ("year", "yr")]
    options: list[Iterable[object]] = [data.sessions, *years, range(1, len(data.sessions) + 1)]
    best = max(
        ([endings.get(as_label(label)) for label in labels] for labels in options), key=lambda one: -one.count(None)
    )
    return best if len(best) - best.count(None) > 1 else []


def life_terms(data: Seasons, rate: str, formula: Formula, conditional: bool) -> dict[str, str]:
    """What each such variable of a formula stands for."""
    terms = {}
    for variable in formula.variables:
        name = variable.casefold()
        is_taken = is_users_own(data, variable)
        if name in (STATE, TO) and not is_taken:
            if not data.states:
                raise DataError(
                    f"{formula.text!r} names {variable}, but the survey has no states. Read it with states=."
                )
            if rate in ("f", "entry") or (name == TO and rate != "transition"):
                fix = (
                    "Recruits are counted from all the animals"
                    if name == STATE
                    else "Only transition has a destination"
                )
                raise DataError(f"{formula.text!r} cannot name {variable}. {fix}, so leave it out.")
            terms[variable] = name
        elif name == "age" and conditional and variable in data.animals and data.animals[variable].dtype.kind == "f":
            raise DataError(
                f"{formula.text!r} names {variable}, a column with one number for each animal, which would never grow "
                "older. If it is the age at first capture, rename it age_at_marking; if it is a class that an animal "
                "keeps for life, rename it age_class."
            )
        elif name in (*OF_AGE, COHORT) and not is_taken and conditional:
            terms[variable] = name
        elif (not is_taken or variable in data.problems) and session_columns(data, variable):
            if not conditional:
                raise DataError(
                    f"{variable} changes from session to session, and cannot be known for the animals that were never "
                    "caught, which this model counts too. Fit cjs, or pass given='first_capture'."
                )
            terms[variable] = BY_SESSION + variable
    return terms


def _age_at_marking(data: Seasons) -> np.ndarray:
    fix = "Give every animal its age at first capture, in the unit of the sessions' times, or use time_since_marking."
    for name in (name for name in data.problems if _AGE_AT_MARKING.fullmatch(key(name))):
        raise DataError(f"{data.problems[name]} {fix}")
    for name in (name for name in data.animals if _AGE_AT_MARKING.fullmatch(key(name))):
        ages = pd.to_numeric(data.animals[name], errors="coerce").to_numpy(dtype=float)
        for animal in np.flatnonzero(~(ages >= 0))[:1]:
            who = data.animals["individual"][animal]
            given = data.animals[name][animal]
            stated = "missing" if pd.isna(given) else repr(as_label(given))
            raise DataError(f"The age of animal {who!r} cannot be known, since its {name} is {stated}. {fix}")
        return ages
    return np.zeros(data.n)


def _at_risk(data: Seasons, rate: str) -> np.ndarray:
    """As (animal, session): where the rate bears on an animal's history."""
    marked = data.caught.cumsum(axis=1) > 0
    removed = data.removed.cumsum(axis=1) > 0
    alive = marked & (data.found.cumsum(axis=1) == data.found)
    if rate == "transient":
        alive &= marked.cumsum(axis=1) == 1
    if rate in OF_INTERVALS:
        return alive & ~removed & (np.arange(len(data.times)) < n_intervals(data, rate))
    has_repeats = np.array([np.count_nonzero(layout.effort) > 1 for layout in data.layouts])
    return alive & (removed == data.removed) & ((marked.cumsum(axis=1) > 1) | has_repeats)


def _covariate_by_session(data: Seasons, stem: str, rate: str) -> np.ndarray:
    columns = session_columns(data, stem)
    table = pd.DataFrame(
        {k: data.animals[name] if name else np.nan for k, name in enumerate(columns)}, data.animals.index
    )
    for animal, session in np.argwhere(table.isna().to_numpy() & _at_risk(data, rate))[:1]:
        raise DataError(
            f"{stem} is not known for animal {data.animals['individual'][animal]!r} in session "
            f"{data.sessions[session]}, where {rate} needs it. A covariate that changes must be known in every session "
            "from an animal's first capture on, even where it was missed. Fill it in, or make it a state."
        )
    # The values that are filled in here bear on no animal's history.
    codes, values = pd.factorize(table.to_numpy().ravel())
    filled = pd.DataFrame(codes.reshape(table.shape)).where(lambda one: one >= 0).ffill(axis=1).bfill(axis=1)
    return pd.Series(values).infer_objects().to_numpy()[filled.fillna(0).to_numpy(dtype=int)]


def term_values(data: Seasons, terms: Mapping[str, Mapping[str, str]]) -> dict[str, np.ndarray]:
    """The value of each term that differs between animals, as (animal, session), by its meaning."""
    since = np.maximum(data.times - data.times[data.caught.argmax(axis=1), None], 0).round(9)
    values = {}
    for rate, meaning in ((rate, meaning) for rate, named in terms.items() for meaning in named.values()):
        if meaning.startswith(BY_SESSION):
            values[meaning] = _covariate_by_session(data, meaning.removeprefix(BY_SESSION), rate)
        elif meaning == "age":
            values[meaning] = (since + _age_at_marking(data)[:, None]).round(9)
        elif meaning == COHORT:
            first = np.array(data.sessions, dtype=object)[data.caught.argmax(axis=1)]
            values[meaning] = first[:, None].repeat(len(data.times), axis=1)
        elif meaning in OF_AGE:
            values[meaning] = since if meaning == "time_since_marking" else 1.0 * (since == 0)
    return values


def columns_used(data: Seasons, terms: Mapping[str, Mapping[str, str]]) -> list[str]:
    """The animals' columns that these terms read, though no formula names them."""
    meanings = {meaning for named in terms.values() for meaning in named.values()}
    stems = [meaning.removeprefix(BY_SESSION) for meaning in meanings if meaning.startswith(BY_SESSION)]
    ages = [name for name in data.animals if _AGE_AT_MARKING.fullmatch(key(name)) and "age" in meanings]
    return [*ages, *(name for stem in stems for name in session_columns(data, stem) if name)]
