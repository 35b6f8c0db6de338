"""The table of real parameters: each on its natural scale, for every session, class and state that differs."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial, reduce

import numpy as np
import pandas as pd
from scipy.stats import t

from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.errors import DataError, FitWarning, listing, warn
from scr_models.formulas.blocks import Grouping
from scr_models.formulas.cells import session_covariates
from scr_models.formulas.expressions import level_names
from scr_models.formulas.new_rows import design_at
from scr_models.formulas.parsing import is_coded
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.spellings import SESSION_TREND
from scr_models.model.notes import Estimate, Quantity, Statistic
from scr_models.model.predictions import levels_of, link_of, predictor_of
from scr_models.model.quantities import trait_summaries
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.progress import shows_progress
from scr_models.results.display import RealParameters
from scr_models.results.fitted import Estimated, Fitted, any_result
from scr_models.results.populations import Result, by_population
from scr_models.results.predict import predicted
from scr_models.results.summary import interval, of_estimates
from scr_models.results.units import unit_of
from scr_models.tables.from_r import with_plain_text
from scr_models.tables.labels import as_label

NUMBERS = ["estimate", "se", "lower", "upper"]
MOST_LEVELS = 60  # of a random effect, past which a typical level stands for all
MOST_ROWS = 5000
DRAWS_OF_DETECTION = 500  # each costs a pass of the likelihood
COUNTED_IN_STEPS = ("T", "age", "time_since_marking")


def _by_session(fitted: Fitted, name: str) -> pd.DataFrame:
    """The terms that have one value in each session, or in each that opens an interval."""
    spec = fitted.specification
    timeline = spec.population.timeline
    if timeline and (table := timeline.intervals(name)) is not None:
        return table
    sessions = spec.states.sessions
    covariates = session_covariates(spec.data) if len(sessions) > 1 else {}
    return pd.DataFrame({"session": sessions, SESSION_TREND: range(len(sessions))} | covariates)


def _mean(fitted: Fitted, variable: str, along: np.ndarray) -> float:
    """Over the cells, traps, occasions or animals that have this covariate; or else the middle of its range."""
    surveys = [survey.data for survey in fitted.specification.surveys]
    layouts = [layout for data in surveys for layout in data.layouts]
    for tables in (
        [space.covariates.assign(x=space.xy[:, 0], y=space.xy[:, 1]) for space in fitted.states.spaces],
        [data.transects for data in surveys if isinstance(data, Distances)],
        [data.occasions.query("effort > 0") for data in surveys if isinstance(data, Histories)],
        [layout.traps for layout in layouts],
        [{name: values[one.effort > 0] for name, values in one.covariates.items()} for one in layouts],
        [data.animals for data in surveys],
    ):
        found = [np.asarray(table[variable]) for table in tables if variable in table]
        if found and found[0].dtype.kind in "iuf" and along[0] <= np.nanmean(np.concatenate(found)) <= along[-1]:
            mean = float(np.nanmean(np.concatenate(found)))
            return mean if abs(mean) > 1e-5 * (along[-1] - along[0]) else 0.0  # a centred one's, but for rounding
    return float(along[0] + along[-1]) / 2


def _that_occur(predictor: Predictor, table: pd.DataFrame) -> pd.DataFrame:
    """Without the combinations that the design lacks, such as an age that no animal had reached."""
    weights = np.random.default_rng(0).random(predictor.width) / np.maximum(np.abs(predictor.matrix).max(axis=0), 1e-9)
    known, asked = ((matrix @ weights).round(8) for matrix in (predictor.matrix, design_at(predictor, table, "")))
    occurs = np.isin(asked, known)
    return table[occurs] if occurs.any() else table


def _joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Every pair of rows that agree in the columns that they share."""
    shared = [column for column in first if column in second]
    if not shared:
        return first.merge(second, how="cross")
    keys = [table[shared].astype(object).map(as_label).agg("|".join, axis=1) for table in (first, second)]
    return first.assign(_key=keys[0]).merge(second.drop(columns=shared).assign(_key=keys[1])).drop(columns="_key")


def _rows(fitted: Fitted, name: str) -> pd.DataFrame:
    """What one model's formula tells apart. A measured covariate is at its mean."""
    predictor = predictor_of(fitted.specification, name)
    sessions = _by_session(fitted, name)
    groups = {variable for block in predictor.blocks_of(Grouping) for variable in block.variables}
    of_sessions = [variable for variable in predictor.effects if variable in sessions]
    parts = [pd.DataFrame(index=[0])]
    is_exact = True
    if "session" in predictor.effects:  # nothing is recaptured in the first session of a cjs
        sessions = sessions[np.isin(level_names(sessions["session"]), level_names(predictor.effects["session"].values))]
    if of_sessions or (name == "D" and fitted.specification.population.timeline):
        parts.append(sessions[list(dict.fromkeys(["session", *of_sessions]))].astype({"session": object}))
    for variable, effect in predictor.effects.items():
        values = effect.values
        if variable in groups and len(values) > MOST_LEVELS:
            values = np.array([None])
            is_exact = False
        elif (
            values.dtype.kind == "f"
            and len(values) > 2
            and not (variable in groups or is_coded(variable, predictor.formula))
        ):
            in_steps = variable in COUNTED_IN_STEPS and values[-1] - values[0] <= MOST_LEVELS
            values = np.arange(values[0], values[-1] + 0.5) if in_steps else np.array([_mean(fitted, variable, values)])
            is_exact &= in_steps or variable in of_sessions
        parts += [] if variable in of_sessions else [pd.DataFrame({variable: values})]
    if (levels := levels_of(fitted.specification, name)) is not None:
        return reduce(_joined, [levels, *parts])
    table = reduce(_joined, parts)
    return _that_occur(predictor, table) if is_exact and predictor.width and len(table) <= MOST_ROWS else table


def _of_formula(fitted: Fitted, name: str, prob: float) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        table = reduce(_joined, [_rows(member, name) for member in fitted.members]).reset_index(drop=True)
        if len(table) > MOST_ROWS:
            raise DataError(f"Its formula tells {len(table):,} cases apart. Choose among them with scr.predict.")
        values = fitted.gathered(lambda member, draws: predicted(member, name, table, draws))
    numbers = pd.DataFrame(fitted.summarised(values, link_of(fitted.specification, name), prob), columns=NUMBERS)
    return pd.concat([table.astype(object), numbers], axis=1).assign(parameter=name)


def _draws_of(name: str, member: Fitted, draws: np.ndarray) -> np.ndarray:
    return member.draws(name)[draws].reshape(len(draws), -1)


def _without_formula(fitted: Fitted, prob: float) -> Iterator[pd.DataFrame]:
    """The parameters that take no formula, such as the share of each sex; and the expected N."""
    spec = fitted.specification
    of_formulas = {*spec.predictors}
    for predictor in spec.predictors.values():
        of_formulas |= {predictor.anchor, predictor.slopes, *(pool.z for pool in predictor.pools)}
    plain = [one for one in spec.parameters if one.name not in of_formulas or one.name in spec.borrowed]
    rows = {one.name: (one.link.replace("simplex", "logit"), one.labels) for one in plain if not one.inner}
    for name, (_, dims, link) in trait_summaries(fitted.states, fitted.members[0].values(0), np).items():
        rows |= {} if "session" in dims else {name: (link, spec.coords[dims[0]] if dims else ())}
    for name, (link, labels) in rows.items():
        if name in fitted.posterior and not name.startswith("transition_from_"):
            values = fitted.gathered(partial(_draws_of, name))
            table = pd.DataFrame(fitted.summarised(values, link, prob), columns=NUMBERS).assign(parameter=name)
            yield table.assign(level=list(labels)) if len(labels) == len(table) > 1 else table
    if "E_N" in fitted.posterior:
        values = fitted.draws("E_N").reshape(fitted.size, -1)
        table = pd.DataFrame(fitted.summarised(values, "log", prob), columns=NUMBERS).assign(parameter="E_N")
        yield table.assign(session=fitted.states.sessions) if len(table) > 1 else table


def _detectability(spec: Specification, values: Values) -> dict[str, Quantity]:
    return {name: one for note in spec.notes(Estimate) for name, one in note.quantities(spec, values).items()}


def _of_detection(fitted: Fitted, prob: float) -> Iterator[pd.DataFrame]:
    quantities = _detectability(fitted.specification, fitted.members[0].values(0))

    def of_member(member: Fitted, draws: np.ndarray) -> np.ndarray:
        each = (_detectability(member.specification, member.values(draw)) for draw in draws)
        return np.array([[row[name].value for name in quantities] for row in each])

    if quantities and "E_N" in fitted.posterior:
        for (name, one), values in zip(
            quantities.items(), fitted.gathered(of_member, DRAWS_OF_DETECTION).T, strict=True
        ):
            table = pd.DataFrame(fitted.summarised(values[:, None], one.link, prob), columns=NUMBERS)
            yield table.assign(parameter=name)


def _headline(fitted: Fitted, prob: float) -> Iterator[pd.DataFrame]:
    for name in fitted.specification.population.extent.headline:
        if isinstance(fitted, Estimated) and name in fitted.result.table.index:
            yield of_estimates(fitted, prob).loc[[name], NUMBERS].assign(parameter=name)
        elif name in fitted.posterior:
            numbers = fitted.summarised(fitted.draws(name)[:, None], "log", prob)
            yield pd.DataFrame(numbers, columns=NUMBERS).assign(parameter=name)


def _of_survey(fitted: Fitted, prob: float) -> Iterator[pd.DataFrame]:
    typical = fitted.members[0].typical()
    totals = (total for note in fitted.specification.notes(Statistic) for total in note.totals(typical).items())
    for name, (value, variance, freedom, _) in totals:
        factor = np.exp(t.ppf((1 + prob) / 2, freedom) * np.sqrt(np.log1p(variance)))
        numbers = value * np.array([[1, np.sqrt(variance), 1 / factor, factor]])
        yield pd.DataFrame(numbers, columns=NUMBERS).assign(parameter=name)


def _with_formulas(spec: Specification) -> list[str]:
    """The parameters that take one. Given each first capture, the formula of D gives only relative weights."""
    if spec.population.extent.areas is not None:
        return [*spec.predictors, "D"]
    return [name for name in spec.predictors if name != "D" or not spec.population.timeline]


def _by_population(fit: Result, each: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(each, names=["population", None]).reset_index("population").reset_index(drop=True)
    labels = [column for column in table if column not in (*NUMBERS, "units")]
    return table[[*labels, *NUMBERS, "units"]].fillna(dict.fromkeys(labels, ""))


@shows_progress
@by_population(_by_population)
def estimates(fit: Result, *, prob: float = 0.95) -> pd.DataFrame:
    """Every parameter on its natural scale, for each session, class and state that the formulas tell apart.

    This is the table of real parameters that MARK and secr print. A measured covariate is held at its mean, which its
    column shows; `predict` takes other values. A rate between sessions is named by the session that opens it.
    `p_detected` is the mean chance that an animal is detected at all. From it follows the `effective_area` of spatial
    capture-recapture, and the `effective_strip_width` (of one side) or `effective_radius` of distance sampling, which
    also has its `encounter_rate` and the groups' `mean_size`, and leads with the individuals in the study area.

    Args:
        fit: From `fit`, `mle`, `average` or `load`.
        prob: The probability between `lower` and `upper`.

    Returns:
        A row for each case: the `parameter`, a column for each variable of the formulas, and `estimate`, `se`,
        `lower`, `upper` and `units`. For a posterior, the estimate is the median and `se` is the standard deviation.
        `D` is the expected density, which `summary` calls `E_D`.

    Examples:
        >>> list(scr.estimates(idata)["parameter"])
        ['p0', 'sigma', 'D', 'E_N', 'p_detected', 'effective_area']
    """
    fitted = any_result(fit)
    interval(np.zeros(2), prob)
    tables = list(_headline(fitted, prob))
    names = [_with_formulas(member.specification) for member in fitted.members]
    for name in dict.fromkeys(names[0]):
        if predictor_of(fitted.specification, name).anchor in fitted.specification.borrowed:
            continue
        try:
            if all(name in others for others in names):
                tables.append(_of_formula(fitted, name, prob))
        except DataError as reason:
            warn(f"The estimates leave out {name}. {reason}", FitWarning)
    if unshared := sorted({name for some in names for name in some if not all(name in others for others in names)}):
        warn(f"The estimates leave out {listing(unshared)}, which only some of the models have.", FitWarning)
    table = pd.concat(
        [*tables, *_without_formula(fitted, prob), *_of_detection(fitted, prob), *_of_survey(fitted, prob)],
        ignore_index=True,
    )
    labels = [column for column in table if column not in ("parameter", *NUMBERS)]
    table[labels] = table[labels].astype(object).map(_as_text)
    units = [unit_of(name, fitted.specification) for name in table["parameter"]]
    is_density = table["parameter"] == "D"
    units = [f"{unit}, expected" if is_D else unit for unit, is_D in zip(units, is_density, strict=True)]
    return RealParameters(with_plain_text(table[["parameter", *labels, *NUMBERS]].assign(units=units)))


def _as_text(value: object) -> str:
    if pd.isna(value):  # type: ignore[call-overload]
        return ""
    return f"{value:.7g}" if isinstance(value, float) else as_label(value)
