"""Formulas, and the columns that they name."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.survey import Survey
from scr_models.errors import DataError, listing, unknown, warn
from scr_models.formulas.blocks import Block, Grouping
from scr_models.formulas.special_terms import split_terms
from scr_models.formulas.spellings import QUOTED, SESSION_TREND, TERM_ADVICE, from_r, refuse_bare_powers
from scr_models.tables.from_r import formula_text
from scr_models.tables.labels import in_order

if TYPE_CHECKING:
    from formulaic.parser.types import Term

type Formulas = str | Sequence[str] | None


@dataclass(frozen=True)
class Formula:
    text: str
    terms: str
    variables: tuple[str, ...]
    blocks: tuple[Block, ...] = ()

    def as_factor(self, variable: str) -> bool:
        groups = any(isinstance(block, Grouping) and variable in block.variables for block in self.blocks)
        return groups or is_coded(variable, self.terms)


def is_coded(variable: str, terms: str) -> bool:
    """Whether C() makes a factor of it."""
    return bool(re.search(rf"\bC\(\s*`?{re.escape(variable)}`?\s*[,)]", from_r(terms)))


def has_formula(formula: Formulas, parameter: str) -> bool:
    return any(str(text).partition("~")[0].strip() == parameter for text in formula_texts(formula))


def formula_texts(formula: Formulas) -> list[Any]:
    """One formula or several as a list, with R's written out."""
    given = [] if formula is None else formula if isinstance(formula, list | tuple) else [formula]
    return [formula_text(one) for one in given]


def parse_formulas(formula: Formulas, parameters: Sequence[str]) -> dict[str, Formula]:
    import formulaic

    formulas: dict[str, Formula] = {}
    for text in formula_texts(formula):
        if not isinstance(text, str) or text.count("~") != 1:
            raise DataError(
                f"A formula is a string that reads 'parameter ~ terms', not {text!r}. "
                f"The parameters are {listing(parameters)}."
            )
        name, terms = (part.strip() for part in text.split("~"))
        if name not in parameters:
            raise unknown(f"parameter in the formula {text!r}:", name, parameters)
        if name in formulas:
            raise DataError(f"{name} has two formulas. Join their terms with +.")
        terms, blocks = split_terms(from_r(terms), text)
        refuse_bare_powers(terms, text)
        try:
            parsed = formulaic.Formula(terms)
            intercept = any(str(term) == "1" for term in parsed)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            raise DataError(f"The formula {text!r} cannot be read: {str(error).splitlines()[0]}") from None
        if not intercept and name not in ("D", "cost", "use"):
            raise DataError(f"The formula {text!r} drops the intercept, which is {name} itself. Leave out the 0 or -1.")
        variables = dict.fromkeys([*variables_of(parsed), *(column for block in blocks for column in block.variables)])
        _point_out_subtraction(terms, variables, text)
        formulas[name] = Formula(text, " + ".join(["1", *(map(_source, parsed))]), tuple(variables), blocks)
    return formulas


def _point_out_subtraction(terms: str, variables: Collection[str], text: str) -> None:
    for subtracted in re.findall(r"-\s*([^\W\d][\w.]*)\s*(?:[-+]|$)", re.sub(QUOTED, "", terms)):
        if subtracted not in variables:
            warn(f"In {text!r}, {subtracted} is not used: a minus takes a term out. For a difference, write I(a - b).")


def _source(term: "Term") -> str:
    quoted = {"lookup": "`{}`", "python": "{{{}}}"}
    return ":".join(quoted.get(factor.eval_method.value, "{}").format(factor.expr) for factor in term.factors)


def variables_of(parsed: Iterable["Term"]) -> tuple[str, ...]:
    """The columns that a formula names, inside functions such as bs() too."""
    from formulaic.transforms import TRANSFORMS

    names = []
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            code = re.sub(r"'[^']*'|\"[^\"]*\"", "", factor.expr)
            for quoted, bare in re.findall(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:\(|=(?!=)))", code):
                if quoted or bare not in (*TRANSFORMS, "True", "False", "None", "and", "or", "not", "in", "if", "else"):
                    names.append(quoted or bare)
    return tuple(dict.fromkeys(names))


class Column(NamedTuple):
    source: str  # the table that has it
    name: str


def _point_out_secr(variable: str, column: Column, text: str) -> None:
    """In secr, a capital makes another term of these two."""
    if (variable, column.name) == ("Bk", "bk"):
        raise DataError(f"In {text!r}: {TERM_ADVICE[variable]}")
    if (variable, column.name) == ("Session", "session"):
        warn(
            f"In {text!r}, Session is read as session, which has a level for each. For secr's Session, a trend with "
            f"one slope, write {SESSION_TREND}."
        )


def resolve(variable: str, sources: Mapping[str, Sequence[str]], problems: Mapping[str, str], text: str) -> Column:
    """The column that a variable names. Case matters only where it must."""
    for same in (str.__eq__, lambda a, b: len(a) > 1 and a.casefold() == b.casefold()):
        columns = [Column(source, name) for source, names in sources.items() for name in names if same(variable, name)]
        if len(columns) > 1:
            tables = " or ".join(column.source for column in columns)
            raise DataError(f"In {text!r}, {variable} could be from {tables}. Rename one.")
        if columns:
            _point_out_secr(variable, columns[0], text)
            return columns[0]
        for name, message in problems.items():
            if same(variable, name):
                raise DataError(message)
    error = unknown(f"term in the formula {text!r}:", variable, [name for names in sources.values() for name in names])
    raise DataError(f"{error} {TERM_ADVICE[variable]}") if variable in TERM_ADVICE else error


def warn_of_columns(owners: Iterable[Survey], columns: Collection[str]) -> None:
    """Warn of what a reader doubted in a column, now that a model uses it."""
    doubts = [owner.reading.doubts for owner in owners]
    for message in dict.fromkeys(doubt[column] for doubt in doubts for column in columns if column in doubt):
        warn(message)


def as_column(values: np.ndarray, levels: Sequence[object] | None = None) -> np.ndarray | pd.Categorical:
    """Numbers as they are, and text as a factor with its levels in order."""
    if levels is None and np.asarray(values).dtype.kind in "biuf":
        return np.asarray(values, dtype=float)
    return pd.Categorical(values, categories=in_order(values) if levels is None else levels)


def split_formulas(formula: Formulas, parameter: str) -> tuple[list[Any], list[Any]]:
    """Those of one parameter, and the others."""
    texts = formula_texts(formula)
    return [one for one in texts if has_formula(one, parameter)], [
        one for one in texts if not has_formula(one, parameter)
    ]
