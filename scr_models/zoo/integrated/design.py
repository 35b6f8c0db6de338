"""Which survey each formula is of, and the design of each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from scr_models.data.surveys import Surveys
from scr_models.errors import DataError, choose, listing, unknown, warn
from scr_models.formulas.cells import cell_predictor, classes_in
from scr_models.formulas.matrices import Rows, predictor
from scr_models.formulas.parsing import Formula, Formulas, parse_formulas
from scr_models.formulas.predictors import Predictor, constant
from scr_models.formulas.profiles import Profiles
from scr_models.likelihood.bursts import COUNTS
from scr_models.likelihood.detection import RULES
from scr_models.modelling.description import Description, SurveyDesign
from scr_models.parameters.covariates import Covariates, Trait
from scr_models.space.statespace import StateSpace
from scr_models.zoo.integrated.joining import in_survey
from scr_models.zoo.integrated.options import IntegratedOptions
from scr_models.zoo.integrated.part import Marked, Part

type Detections = str | Mapping[str, str] | None


class Detecting(NamedTuple):
    """How one survey detects animals."""

    function: str
    names: dict[str, str]  # each of its parameters' names in the model
    formulas: dict[str, Formula]  # by the parameters' names within the survey


def functions_of(parts: Sequence[Part], detection: Detections) -> dict[str, tuple[str, list[str]]]:
    if isinstance(detection, Mapping):
        if strange := [name for name in detection if name not in (part.name for part in parts)]:
            raise unknown("survey in detection=", strange[0], [part.name for part in parts])
        given = dict(detection)
    else:
        given = {part.name: detection for part in [part for part in parts if part.shared] or parts if detection}
    functions = {}
    for part in parts:
        with in_survey(part.name):
            functions[part.name] = part.detection(given.get(part.name))
    return functions


def detecting(
    parts: Sequence[Part], detection: Detections, formula: Formulas
) -> tuple[dict[str, Detecting], Formula | None]:
    """Each survey's detection function and formulas, and the formula of density.

    A formula of a plain `lam0` or `p0` is of each survey that has no formula of its own for that parameter.
    """
    functions = functions_of(parts, detection)
    own = [f"{role}_{name}" for name, (_, roles) in functions.items() for role in roles]
    common = [role for part in parts if part.shared for role in functions[part.name][1]]
    formulas, result, used = parse_formulas(formula, list(dict.fromkeys(["D", *common, *own]))), {}, {"D"}
    for part in parts:
        function, roles = functions[part.name]
        keys = {
            role: role if part.shared and f"{role}_{part.name}" not in formulas else f"{role}_{part.name}"
            for role in roles
        }
        names = {role: key if role in part.shared else f"{role}_{part.name}" for role, key in keys.items()}
        result[part.name] = Detecting(
            function, names, {role: formulas[key] for role, key in keys.items() if key in formulas}
        )
        used |= set(keys.values())
    if unused := [formula.text for name, formula in formulas.items() if name not in used]:
        raise DataError(f"{unused[0]!r} is of no survey, since each has a formula of its own for that. Leave it out.")
    sharing = {name: one.function for name, one in result.items() if "sigma" in one.names.values()}
    if len({RULES[function].falloff for function in sharing.values()}) > 1:
        warn(
            f"The surveys {listing(sharing)} share sigma, but their detection functions differ in shape, and sigma "
            f"means another thing in each. To give one its own, add the formula 'sigma_{list(sharing)[-1]} ~ 1'."
        )
    return result, formulas.get("D")


def _profiles(
    parts: Sequence[Part],
    plans: Mapping[str, Detecting],
    animals: pd.DataFrame,
    problems: dict[str, str],
    covariates: Covariates,
    classes: Mapping[str, str | None],
) -> dict[str, Profiles]:
    """An animal's covariate that one survey's formulas name has a distribution in all of them."""

    def each(named: Mapping[str, str | None]) -> dict[str, Profiles]:
        found = {}
        for part in parts:
            with in_survey(part.name):
                formulas = list(plans[part.name].formulas.values())
                found[part.name] = part.profiles(
                    animals, formulas, problems=problems, covariates=covariates, classes=named
                )
        return {name: profiles for name, profiles in found.items() if profiles}

    profiles = each(classes)
    traits = {trait.name: trait.distribution for one in profiles.values() for trait in one.traits}
    return profiles if all(len(one.traits) == len(traits) for one in profiles.values()) else each(traits)


def _stacked(rows: Sequence[Rows], variables: Sequence[str]) -> Rows:
    """Several surveys' rows, one below another."""
    frame = pd.DataFrame(index=range(sum(len(one.frame) for one in rows)))
    for variable in variables:
        columns = [one.frame[variable] for one in rows]
        if len({column.dtype.name for column in columns}) > 1:
            raise DataError(f"The surveys conflict over {variable}: it is text in one and a number in another.")
        frame[variable] = union_categoricals(columns) if columns[0].dtype == "category" else np.concatenate(columns)
    masks = ([np.isin(np.arange(len(one.frame)), np.arange(len(one.frame))[one[k]]) for one in rows] for k in (1, 2))
    return Rows(frame, *map(np.concatenate, masks))


def _predictors(plans: Mapping[str, Detecting], profiles: Mapping[str, Profiles]) -> dict[str, dict[str, Predictor]]:
    """For each survey. One that several share is fitted to the rows of them all, and each is given its own."""
    owners: dict[tuple[str, str], list[str]] = {}
    for survey in profiles:
        for role, name in plans[survey].names.items():
            owners.setdefault((role, name), []).append(survey)
    predictors: dict[str, dict[str, Predictor]] = {survey: {} for survey in profiles}
    for (role, name), surveys in owners.items():
        formula, each = plans[surveys[0]].formulas.get(role), [profiles[survey].rows for survey in surveys]
        rows, available = _stacked(each, formula.variables if formula else ()), profiles[surveys[0]].available
        with in_survey(" and ".join(surveys)):
            whole = (predictor(role, formula, rows, available) if formula else constant(role, len(rows.frame))).named(
                name
            )
        matrices = np.split(whole.matrix, np.cumsum([len(one.frame) for one in each]))
        for survey, matrix in zip(surveys, matrices, strict=False):
            predictors[survey][role] = replace(whole, matrix=matrix)
    return predictors


def _of_rows(traits: Sequence[Trait], rows: np.ndarray) -> tuple[Trait, ...]:
    return tuple(replace(trait, code=trait.code[rows]) for trait in traits)


def _pooled_sigma(parts: Sequence[Marked], fallback: float) -> float:
    guesses = [(part.first_sigma(fallback), part.moves + 1e-3) for part in parts if part.shared]
    return (
        float(np.average([sigma for sigma, _ in guesses], weights=[moves for _, moves in guesses]))
        if guesses
        else fallback
    )


class Everyone(NamedTuple):
    """The animals whose covariates the design is made for, and the rows among them of each survey's own."""

    animals: pd.DataFrame
    rows: dict[str, np.ndarray]
    of_members: np.ndarray


def _checked_counts(parts: Sequence[Part], counts: str | None) -> str | None:
    counting = any(part.has_counts for part in parts)
    if counts is not None and choose("counts", counts, COUNTS) != "poisson" and not counting:
        raise DataError("counts= is of transects and count detectors, and none of these surveys has any. Leave it out.")
    return counts if counting else None


def described(
    parts: Sequence[Part],
    data: Surveys,
    spaces: tuple[StateSpace, ...],
    roster: Everyone,
    plans: Mapping[str, Detecting],
    density: Formula | None,
    covariates: Covariates,
    counts: str | None,
) -> Description:
    classes = classes_in(density, data, spaces, roster.animals.columns[2:])
    profiles = _profiles(parts, plans, roster.animals, data.problems, covariates, classes)
    if (classes or covariates) and not profiles:
        raise DataError("Covariates of the animals need a survey of captures or searches. Leave them out.")
    traits, predictors = next((one.traits for one in profiles.values()), ()), _predictors(plans, profiles)
    marked, fallback = [part for part in parts if isinstance(part, Marked)], 3 * spaces[0].spacing
    if len(marked) > len(data.members) and (
        measured := [one.name for one in traits if one.distribution != "categorical"]
    ):
        raise DataError(
            f"With linked=False, formulas can name classes of animal, but {measured[0]} is a measurement. Group it."
        )
    sharing = [part for part in marked if "sigma" in plans[part.name].names.values()]
    population = Description(
        "integrated",
        data,
        plans[sharing[0].name].function if sharing else "halfnormal",
        {"D": cell_predictor("D", density, data, spaces, traits)},
        settings=tuple(np.zeros(layout.effort.shape, dtype=np.int32) for layout in data.layouts),
        typical_sigma=_pooled_sigma(sharing or marked, fallback),
        spaces=spaces,
        traits=_of_rows(traits, roster.of_members),
    )
    designs, counts = {}, _checked_counts(parts, counts)
    for part in parts:
        plan = plans[part.name]
        if own := profiles.get(part.name):
            design = SurveyDesign(plan.function, predictors[part.name], own.settings, behaviours=own.behaviours)
        else:
            with in_survey(part.name):
                design = part.own_design(plan.function, plan.formulas, population)
        if isinstance(part, Marked):
            design = replace(
                design, traits=_of_rows(traits, roster.rows[part.name]), typical_sigma=part.first_sigma(fallback)
            )
        with in_survey(part.name):
            designs[part.name] = part.allowing(design, plan.formulas, population, counts)
    of_surveys = {one.name: one for design in designs.values() for one in design.predictors.values()}
    return replace(
        population,
        predictors=of_surveys | population.predictors,
        options=IntegratedOptions(designs, counts=counts),
    )
