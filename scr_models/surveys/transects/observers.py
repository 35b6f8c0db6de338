"""Two observers. `p0` is one's chance of seeing a group, given its distance and covariates.

Its design has a row for each set of detection covariates, step of distance and observer; and then one for each trial.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.data.distances import Distances
from scr_models.errors import DataError, choose, listing
from scr_models.formulas.matrices import Rows, predictor
from scr_models.formulas.parsing import Formula, as_column, parse_formulas
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Profiles
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.limits import within_limit
from scr_models.model.protocols import Mark, Observed, Terms, unmarked
from scr_models.parameters.algebra import Values, from_link

STEPS = 128  # over the width. Between them the design is interpolated, which is exact for terms linear in distance.
OWN_TERMS = ("distance", "observer")
USUAL = "p0 ~ distance"


def checked_independence(data: Distances, independence: str | None) -> str | None:
    if data.observers:
        return choose("independence", "point" if independence is None else independence, ("point", "full"))
    if independence is not None:
        raise DataError(
            "independence= is of two observers. Read the survey with observers='independent', 'removal' or 'trial'."
        )
    return None


def formula_of_p0(formulas: Mapping[str, Formula]) -> Formula:
    return formulas.get("p0") or parse_formulas(USUAL, ["p0"])["p0"]


def columns_of_each(variable: str, groups: Mapping[Any, pd.Series]) -> list[str]:
    """For a covariate of the observers, such as experience, the groups' column for each; otherwise none."""
    columns = {name.casefold(): name for name in groups}
    names = [columns.get(f"{variable.casefold()}_{number}", "") for number in (1, 2)]
    return names if all(names) and variable.casefold() not in columns else []


def of_covariates(formula: Formula, groups: Mapping[Any, pd.Series], n_counting: int) -> Formula:
    """As far as it names the groups' and the transects' columns. One observer's own may well be constant."""
    variables = []
    for name in (name for name in formula.variables if name.casefold() not in OWN_TERMS):
        of_each = columns_of_each(name, groups)[:n_counting]
        variables += [one for one in of_each if groups[one].nunique() > 1] if of_each else [name]
    return replace(formula, variables=tuple(variables))


def _by_observer(groups: Mapping[Any, pd.Series], columns: list[str], rows: pd.DataFrame, observer: np.ndarray) -> Any:
    """Each row's value of its own observer's covariate."""
    each = [rows[one] if one in rows else groups[one].dropna().iloc[[0] * len(rows)] for one in columns]
    return as_column(
        pd.Series(np.choose(observer, [one.to_numpy(dtype=object) for one in each])).infer_objects().to_numpy()
    )


def _of_trials(data: Distances, variable: str, like: pd.Series) -> np.ndarray | pd.Categorical:
    assert data.observers is not None
    trials = data.observers.trials
    on_transects = data.transects.iloc[trials["transect"]]
    columns = {
        name.casefold(): values for table in (on_transects, trials.iloc[:, 3:]) for name, values in table.items()
    }
    values = columns.get(variable.casefold(), on_transects["stratum"]).to_numpy()  # a stratum goes by several names
    levels = list(like.cat.categories) if isinstance(like.dtype, pd.CategoricalDtype) else None
    if (unknown := pd.isna(values) if levels is None else ~np.isin(values, levels)).any():
        raise DataError(
            f"The trials at the distances {listing(trials['distance'][unknown], 4)} have no {variable}, or a level of "
            "it that the first observer never saw. Fill it in, or leave it out of the formula of p0."
        )
    return as_column(values, levels)


def p0_predictor(data: Distances, groups: Mapping[Any, pd.Series], formula: Formula, profiles: Profiles) -> Predictor:
    observers = data.observers
    frame = profiles.rows.frame
    assert observers is not None
    own = {name: name.casefold() for name in formula.variables if name.casefold() in OWN_TERMS}
    if observers.are_trials and "observer" in own.values():
        raise DataError(f"In trials, p0 is of the first observer alone, so {formula.text!r} cannot name observer.")
    if observers.are_removing and "observer" in own.values():
        raise DataError(
            f"Under removal, the two observers' own chances cannot be told apart, so {formula.text!r} cannot name "
            "observer. If people changed places, give each row its person in another column, and name that."
        )
    shape = len(frame), STEPS + 1, observers.n_counting
    within_limit("detection profiles", np.prod(shape, dtype=float), "Use fewer continuous covariates of detection.")
    profile, step, observer = np.indices(shape).reshape(3, -1)
    rows = (
        frame[list(of_covariates(formula, groups, observers.n_counting).variables)].iloc[profile].reset_index(drop=True)
    )
    terms = {"distance": step * data.width / STEPS, "observer": pd.Categorical.from_codes(observer, observers.names)}
    rows = rows.assign(**{name: terms[term] for name, term in own.items()})
    is_real = np.isin(profile, np.arange(len(frame))[profiles.rows.observed])
    if len(observers.trials):
        trials = {name: _of_trials(data, name, rows[name]) for name in rows if name not in own}
        trials |= dict.fromkeys(own, observers.trials["distance"])
        rows = pd.concat([rows, pd.DataFrame(trials, observers.trials.index)], ignore_index=True)
    observer = np.append(observer, np.zeros(len(rows) - len(observer), dtype=int))
    for name in formula.variables:
        if columns := columns_of_each(name, groups)[: observers.n_counting]:
            rows[name] = _by_observer(groups, columns, rows, observer)
            if observers.are_removing and rows[name].groupby(observer).nunique().max() == 1:
                raise DataError(
                    f"Under removal, {name} must change within each observer's place for its effect to be estimated. "
                    f"Leave it out of {formula.text!r}."
                )
    is_real = np.append(is_real, np.ones(len(rows) - len(is_real), dtype=bool))
    return predictor("p0", formula, Rows(rows, is_real), [*OWN_TERMS, *profiles.available])


class Chances(NamedTuple):
    seen: Array
    missed: Array  # apart, since 1 - seen has no digits left where seen is near 1


class TwoObservers:
    """In each method, `distance` and `profiles` broadcast together."""

    def __init__(self, data: Distances, p0: Predictor, independence: str | None) -> None:
        assert data.observers is not None
        self.observers = data.observers
        self.width = data.width
        self.p0 = p0
        self.are_fully_independent = independence == "full"
        self.n_counting = self.observers.n_counting
        on_steps = len(self.p0.matrix) - len(self.observers.trials)
        shape = on_steps // ((STEPS + 1) * self.n_counting), STEPS + 1, self.n_counting, self.p0.width
        self._steps = self.p0.matrix[:on_steps].reshape(shape)
        self._on_transect = self.design(np.zeros(1), np.arange(len(self._steps)))
        self._trials = self.p0.matrix[on_steps:]

    def chances(self, values: Values, matrix: np.ndarray, xp: Backend) -> Chances:
        *shape, width = matrix.shape
        logit = self.p0.linked(values, xp, matrix.reshape(math.prod(shape), width)).reshape(tuple(shape))
        return Chances(from_link("logit", logit, xp), from_link("logit", -logit, xp))

    def design(self, distance: np.ndarray, profiles: np.ndarray) -> list[np.ndarray]:
        """The rows of `p0` for each observer who counts."""
        place = distance * STEPS / self.width
        low = np.minimum(place.astype(int), STEPS - 1)
        rows = self._steps[profiles, low]
        if place.any():
            rows = rows + (place - low)[..., None, None] * (self._steps[profiles, low + 1] - rows)
        return [np.ascontiguousarray(rows[..., observer, :]) for observer in range(self.n_counting)]

    def counted(self, values: Values, design: Sequence[np.ndarray], xp: Backend) -> Array:
        """The chance that an observer who counts sees a group, were the two independent."""
        first, *others = (self.chances(values, rows, xp) for rows in design)
        return first.seen + first.missed * others[0].seen if others else first.seen

    def log_factor(self, values: Values, distance: np.ndarray, profiles: np.ndarray, xp: Backend) -> Array:
        """What multiplies the key. Under point independence, that is the chance on the transect itself."""
        if self.are_fully_independent:
            return xp.log(self.counted(values, self.design(distance, profiles), xp) + 1e-300)
        return xp.log(self.counted(values, self._on_transect, xp) + 1e-300)[as_data(profiles, xp)]

    def outcomes(self, values: Values, distance: np.ndarray, profiles: np.ndarray, xp: Backend) -> list[Array]:
        """The chances that only the first, only the second, or both saw a group that either saw."""
        first, second = (self.chances(values, rows, xp) for rows in self.design(distance, profiles))
        each = [first.seen * second.missed, first.missed * second.seen, first.seen * second.seen]
        each = [first.seen, each[1], 0 * each[2]] if self.observers.are_removing else each
        either = sum(each) + 1e-300
        return [chance / either for chance in each]

    def of_trials(self, values: Values, xp: Backend) -> Chances:
        return self.chances(values, self._trials, xp)


class Trials:
    """Whether the first observer saw each group that the second set as a trial."""

    def __init__(self, two: TwoObservers) -> None:
        self.two = two
        trials = two.observers.trials
        self.observed = {"trials": Observed(("trial",), trials["seen"].to_numpy("int32"))}
        self.coords: dict[str, ArrayLike] = {}
        self.units = {"trials": [f"trial {k + 1}" for k in trials.index]}

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        chances = self.two.of_trials(values, xp)
        seen = 1.0 * self.observed["trials"].value
        return Terms({"trials": xp.log(chances.seen * seen + chances.missed * (1 - seen) + 1e-300)})

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.binomial(1, self.two.of_trials(values, np).seen))
