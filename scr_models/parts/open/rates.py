"""Which rates an open population has, and their designs."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, chose, listing
from scr_models.formulas.blocks import Grouping
from scr_models.formulas.cells import cell_predictor
from scr_models.formulas.intervals import rate_columns
from scr_models.formulas.life_terms import COHORT, OF_AGE, is_users_own, without_individual
from scr_models.formulas.matrices import predictor
from scr_models.formulas.parsing import Formula, Formulas, formula_texts, has_formula, split_formulas, warn_of_columns
from scr_models.formulas.predictors import Predictor, constant
from scr_models.formulas.profiles import ANIMALS
from scr_models.likelihood.encounters import BETWEEN_SESSIONS
from scr_models.limits import within_limit
from scr_models.model.cohorts import Cohorts
from scr_models.model.life_tables import rate_design
from scr_models.parameters.priors import is_given
from scr_models.parts.open.options import EMIGRATION, RECRUITMENT, LifeOptions
from scr_models.populations.open.rates import DENSITY
from scr_models.populations.open.transitions import with_own_odds
from scr_models.space.statespace import StateSpace
from scr_models.surveys.traps.shifts import excess_shift, sigma_within_sessions

SHIFTING = 0.02  # the p-value below which centres are taken to move
UNKNOWN_AGE = (
    "{} cannot be known for the animals that were never caught, which this model counts too. For survival by age, "
    "fit cjs, or scr_open with given='first_capture'. For a response to capture, write marked or caught_last."
)
NEEDS = {
    "leave": "the model has only with emigration='random' or 'markov'. Pass that.",
    "stay_away": "the model has only with emigration='markov'. Pass that.",
    "transient": "the model has only with transients=True, in cjs or given the first capture. Pass that.",
    "entry": "the model has only with recruitment='entry'. Pass that.",
}
OF_RECORDS = {
    "recovery": "Add them with with_recoveries, or read them with layout='live_dead'.",
    "transition": "Read it with states=.",
    "p_classified": "Read it with states= and unknown_state=.",
}
_DENSITY_TERM = re.compile(rf"(?<=[~+])\s*{DENSITY}\s*(?=\+|$)")


def usual_movement(data: Seasons, space: StateSpace, formula: Formulas) -> str:
    """Static, unless the animals are seen to shift, and the cells are such that they can."""
    if has_formula(formula, "dispersal") or is_given("dispersal"):
        return "normal"
    ratio = excess_shift(data, sigma_within_sessions(data, space.spacing), 1.15, SHIFTING)
    if not ratio or space.relative_areas is not None or not space.lattice.is_rectangular(space.xy):
        return "static"
    chose(f"Animals shifted {ratio:.1f} times as far between sessions as static centres allow, so their centres moved.")
    return "normal"


def rate_names(data: Seasons, life: LifeOptions, formula: Formulas) -> list[str]:
    has = {
        "phi": True,
        RECRUITMENT[life.recruitment]: not life.is_conditional,
        "dispersal": life.movement in ("normal", "exponential"),
        "recovery": data.recoveries,
        "transition": data.states,
        **dict.fromkeys(EMIGRATION.get(life.emigration or "", ()), True),
        "transient": life.transients,
        "p_classified": data.classified is not None,
    }
    names = [name for name, holds in has.items() if holds]
    for name in (*NEEDS, *OF_RECORDS):
        if name not in names and has_formula(formula, name):
            why = (
                f"which {NEEDS[name]}"
                if name in NEEDS
                else f"but the survey has no records of that. {OF_RECORDS[name]}"
            )
            raise DataError(f"There is a formula for {name}, {why}")
    return names


def without_density(
    texts: Sequence[str], data: Seasons, space: StateSpace | None, life: LifeOptions
) -> tuple[list[str], tuple[str, ...]]:
    """The formulas without the term of density, which has a slope of its own; and the rates that had it."""
    of_cells = map(str.casefold, space.covariates if space else ())
    if life.is_conditional or is_users_own(data, DENSITY) or DENSITY in of_cells:
        return list(texts), ()
    following = [rate for rate in ("phi", "f") for text in split_formulas(texts, rate)[0] if _DENSITY_TERM.search(text)]
    plain = [
        _DENSITY_TERM.sub(" 1 ", text) if any(has_formula(text, one) for one in following) else text for text in texts
    ]
    return plain, tuple(following)


def individual_effects(formula: Formulas, formulas: Mapping[str, Formula], allowed: tuple[str, ...]) -> dict[str, str]:
    """The name of the sd of each parameter whose formula has (1 | individual)."""
    effects = {}
    for text in formula_texts(formula):
        if without_individual(text) != text:
            if (name := text.partition("~")[0].strip()) not in allowed:
                can = f"only {listing(allowed)}" if allowed else "no parameter"
                raise DataError(
                    f"In this model {can} can have (1 | individual), and {name} has it. Write h2 for classes."
                )
            has_others = any(isinstance(block, Grouping) for block in formulas[name].blocks)
            effects[name] = f"{name}_individual_sd" if has_others else f"{name}_sd"
    return effects


def problems_of_terms(data: Seasons) -> dict[str, str]:
    """Why a formula may not name some built-in terms, where it has not been given them."""
    problems = {name: UNKNOWN_AGE.format(name) for name in (*OF_AGE, COHORT)}
    for name in BETWEEN_SESSIONS:
        problems[name] = f"{name} is a response to capture, so it goes in a formula of detection."
    if not data.has_places:
        problems["marked_here"] = "marked_here needs the traps' places. Fit scr_open, or write marked."
    problems[DENSITY] = (
        f"{DENSITY} is a term of its own, as in 'f ~ {DENSITY} + sex', and only for phi and f in a model that has f."
    )
    return problems


def classes_in_rates(
    cohorts: Cohorts, formulas: Mapping[str, Formula], space: StateSpace | None
) -> dict[str, str | None]:
    """The columns of the animals that these formulas name, as `covariates=` takes them."""
    classes: dict[str, str | None] = {}
    for rate, formula in formulas.items():
        plain = [name for name in formula.variables if name not in cohorts.life_terms.get(rate, {})]
        for variable, column in rate_columns(cohorts.data, rate, plain, formula.text, space).items():
            if column.source == ANIMALS:
                classes[column.name] = "categorical" if formula.as_factor(variable) else classes.get(column.name)
            else:
                warn_of_columns([cohorts.data, *([space] if space else [])], [column.name])
    return classes


def rate_predictor(
    cohorts: Cohorts, rate: str, formula: Formula | None, space: StateSpace | None, available: Sequence[str]
) -> Predictor:
    rows = rate_design(cohorts, rate, formula.variables if formula else (), formula.text if formula else "", space)
    is_anchored = rate != "transition"
    if formula is None:
        return constant(rate, len(rows.frame), anchored=is_anchored)
    result = predictor(rate, formula, rows, available, anchored=is_anchored)
    return result if is_anchored else with_own_odds(cohorts, result.at_zero())


def limit_life_spans(cohorts: Cohorts) -> None:
    n_sessions = len(cohorts.data.times)
    kinds = np.prod([float(trait.n_nodes) for trait in cohorts.classes.traits])
    fix = (
        f"That is the square of the {n_sessions} sessions, times the combinations of the animals' covariates "
        f"({kinds:,.0f}). Join sessions, group a continuous covariate into classes, or fit cjs."
    )
    within_limit("life spans", 0 if cohorts.is_conditional else kinds * n_sessions**2, fix)


def settling_predictor(formula: Formula | None, data: Seasons, spaces: tuple[StateSpace, ...]) -> Predictor:
    """Where entrants settle, which is the same in every session."""
    of_cells = {name.casefold() for name in ("x", "y", *spaces[0].covariates, *spaces[0].problems)}
    if formula and (others := [name for name in formula.variables if name.casefold() not in of_cells]):
        raise DataError(
            f"In an open model, {formula.text!r} says where entrants settle, so it takes the cells' covariates "
            f"({listing(['x', 'y', *spaces[0].covariates])}), and not {listing(others)}. Numbers change through "
            "phi and f."
        )
    return cell_predictor("D", formula, data, spaces)
