"""Which survey each formula is of, and which parameters the surveys share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from scr_models.errors import DataError, listing, silenced, warn
from scr_models.formulas.matrices import Rows
from scr_models.formulas.parsing import Formula, Formulas, formula_texts, has_formula, parse_formulas
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Profiles, profile_predictor
from scr_models.likelihood.detection import RULES
from scr_models.model.joining import in_survey
from scr_models.model.protocols import ended
from scr_models.parts.declaration import Declaration
from scr_models.parts.given import by_element
from scr_models.surveys.traps.stretching import STRETCHED


class Roles(NamedTuple):
    """One survey's parameters that take a formula."""

    names: dict[str, str]  # each one's name in the model
    formulas: dict[str, Formula]


def _own_terms(name: str, part: Declaration) -> dict[str, str]:
    """The right side of each of a named survey's own formulas."""
    with silenced(), in_survey(name):
        formulas = parse_formulas(part.formula, part.roles(with_use=has_formula(part.formula, "use")))
    return {role: formula.text.partition("~")[2].strip() for role, formula in formulas.items()}


def _in_model_terms(surveys: Mapping[str, Declaration], common: Formulas) -> list[Any]:
    """The surveys' own formulas under the model's names.

    Surveys share a parameter where all were given the same value or formula for it, or none was given any.
    """
    if "" in surveys:
        return formula_texts(surveys[""].formula)
    terms = {name: _own_terms(name, part) for name, part in surveys.items()}
    texts = []
    for name, own in terms.items():
        texts += [f"{role}_{name} ~ {right}" for role, right in own.items() if role not in surveys[name].shared]
    for role in dict.fromkeys(role for part in surveys.values() for role in part.shared):
        stated: dict[str, object] = {}
        for name, part in surveys.items():
            with in_survey(name):
                has_role = role in part.shared and role in part.roles(
                    with_use="use" in terms[name] or has_formula(common, "use")
                )
            if has_role and role in part.given:
                stated[name] = (
                    (name,) if by_element({role: part.given[role]}, part.data.animals) else id(part.given[role])
                )
            elif has_role:
                stated[name] = terms[name].get(role)
        if len(set(stated.values())) == 1:
            texts += {f"{role} ~ {terms[name][role]}" for name in stated if role in terms[name]}
            continue
        for name, value in stated.items():
            has_its_own = (
                role not in STRETCHED and not has_formula(common, role) and not has_formula(common, f"{role}_{name}")
            )
            texts += [f"{role}_{name} ~ {terms[name].get(role, 1)}"] if value is not None or has_its_own else []
    return texts


def _point_out_unlike_shapes(surveys: Mapping[str, Declaration], roles: Mapping[str, Roles]) -> None:
    sharing = [name for name, own in roles.items() if own.names.get("sigma") == "sigma"]
    functions = [vars(surveys[name]).get("detection") or "halfnormal" for name in sharing]
    if len({RULES[function].falloff for function in functions}) > 1:
        warn(
            f"The surveys {listing(sharing)} share sigma, but their detection functions differ in shape, and sigma "
            f"means another thing in each. To give one its own, add the formula 'sigma_{sharing[-1]} ~ 1'."
        )


def _refuse_beside_uncertain(surveys: Mapping[str, Declaration], roles: Mapping[str, Roles]) -> None:
    (lead, part), *others = surveys.items()
    if not (part.is_uncertain and lead):
        return
    for role, name in roles[lead].names.items():
        if role in ("sigma", "shape") and name != role and others:
            raise DataError(
                f"The {role} of {lead} is plain {role}, so write '{role} ~ ...'. To keep another survey's apart from "
                f"it, give that survey its own, as in '{role}_{others[0][0]} ~ 1'."
            )
    for name, own in roles.items():
        for role in STRETCHED:
            if own.names.get(role) == role and role in own.formulas and role not in roles[lead].names:
                raise DataError(
                    f"The anonymous animals of {lead} cannot take {role}. Give it to one survey, as in "
                    f"'{role}_{name} ~ ...'."
                )


def roles_of(
    surveys: Mapping[str, Declaration], common: Formulas, of_population: Sequence[str]
) -> tuple[dict[str, Roles], dict[str, Formula]]:
    """Each survey's parameters and formulas, and the formulas of these parameters of the population.

    A formula of a plain `lam0` or `p0` is of each survey at traps that has no formula of its own for that parameter.
    """
    texts = [*_in_model_terms(surveys, common), *formula_texts(common)]
    of_survey = {}
    for name, part in surveys.items():
        with in_survey(name):
            of_survey[name] = part.roles(with_use=has_formula(texts, "use") or has_formula(texts, ended("use", name)))
    takes_plain = {name: bool(part.shared) or not name or len(surveys) == 1 for name, part in surveys.items()}
    plain = [role for name, roles in of_survey.items() if takes_plain[name] for role in roles]
    own = [ended(role, name) for name, roles in of_survey.items() for role in roles]
    formulas = parse_formulas(texts, list(dict.fromkeys([*plain, *of_population, *own])))
    used = set(of_population)
    result = {}
    for name, roles in of_survey.items():
        keys = {
            role: role if takes_plain[name] and ended(role, name) not in formulas else ended(role, name)
            for role in roles
        }
        names = {role: key if role in surveys[name].shared else ended(role, name) for role, key in keys.items()}
        result[name] = Roles(names, {role: formulas[key] for role, key in keys.items() if key in formulas})
        used |= set(keys.values())
    if unused := [formula.text for name, formula in formulas.items() if name not in used]:
        raise DataError(f"{unused[0]!r} is of no survey, since each has a formula of its own for that. Leave it out.")
    _point_out_unlike_shapes(surveys, result)
    _refuse_beside_uncertain(surveys, result)
    return result, {name: formulas[name] for name in of_population if name in formulas}


def _stacked(rows: Sequence[Rows], variables: Sequence[str]) -> Rows:
    """Several surveys' rows, one below another."""
    frame = pd.DataFrame(index=range(sum(len(one.frame) for one in rows)))
    for variable in variables:
        columns = [one.frame[variable] for one in rows]
        if len({column.dtype.name for column in columns}) > 1:
            raise DataError(f"The surveys conflict over {variable}: it is text in one and a number in another.")
        frame[variable] = union_categoricals(columns) if columns[0].dtype == "category" else np.concatenate(columns)
    masks = ([np.isin(np.arange(len(one.frame)), np.arange(len(one.frame))[one[k]]) for one in rows] for k in (1, 2))
    observed, possible = map(np.concatenate, masks)
    return Rows(frame, observed, possible)


def shared_predictors(roles: Mapping[str, Roles], profiles: Mapping[str, Profiles]) -> dict[str, dict[str, Predictor]]:
    """For each survey, by role. One that several share is fitted to the rows of them all, and each is given its own."""
    owners: dict[tuple[str, str], list[str]] = {}
    for survey in profiles:
        for role, name in roles[survey].names.items():
            if role not in STRETCHED and (role != "p_identified" or role in roles[survey].formulas):
                owners.setdefault((role, name), []).append(survey)
    predictors: dict[str, dict[str, Predictor]] = {survey: {} for survey in profiles}
    for (role, name), surveys in owners.items():
        formula = roles[surveys[0]].formulas.get(role)
        each = [profiles[survey].rows for survey in surveys]
        rows = _stacked(each, formula.variables if formula else ()) if len(each) > 1 else each[0]
        with in_survey(" and ".join(surveys)):
            whole = profile_predictor(role, formula, profiles[surveys[0]]._replace(rows=rows)).named(name)
        matrices = np.split(whole.matrix, np.cumsum([len(one.frame) for one in each]))
        for survey, matrix in zip(surveys, matrices, strict=False):
            predictors[survey][role] = replace(whole, matrix=matrix)
    return {
        survey: {role: own[role] for role in roles[survey].names if role in own} for survey, own in predictors.items()
    }
