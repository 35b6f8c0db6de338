"""The columns that fill no role, as covariates."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError
from scr_models.tables import labels, numbers
from scr_models.tables.roles import key
from scr_models.tables.table import FLAGS, TEXT, UNNAMED, Table


class ColumnValues(NamedTuple):
    values: dict[str, np.ndarray]
    problems: dict[str, str]  # why each faulty column cannot be used, raised if a formula names it


def _without_codes(table: Table, column: str, values: np.ndarray) -> np.ndarray:
    codes = numbers.no_data_codes(values)
    table.refuse(codes.certain, f"{column} is {{}}, a code for no data. Write the value, or NA.", values)
    table.doubt(
        column, codes.likely, f"{column} is {{}}, which looks like a code for no data. If so, write NA.", values
    )
    return values


def read_covariate(table: Table, column: str, *, may_be_unknown: bool = False) -> np.ndarray:
    """Floats if the column is numeric, and otherwise text; NaN or None where missing."""
    factor = isinstance(table.frame[column].dtype, pd.CategoricalDtype)
    if pd.api.types.is_numeric_dtype(table.frame[column]) and not factor:
        return _without_codes(table, column, table.numbers(column, gaps=True))

    def known(text: str) -> str | None:
        unknown = labels.is_unknown(text) or (key(column) == "sex" and text.casefold() == "u")
        return None if may_be_unknown and unknown else text

    texts = table.coded(column).each(known, None)
    if not factor:
        values, wrong = replace(table, frame=table.frame.assign(**{column: texts})).parsed(column)
        # A few words among numbers are typing errors, and would turn a measurement into a factor.
        if wrong.sum() <= np.isfinite(values).sum() or all(map(numbers.DRESSED.fullmatch, set(texts[wrong]))):
            table.refuse(wrong, f"{column} is {{}} in a column of numbers. Write a plain number, or NA.", texts)
            return _without_codes(table, column, values)
        words = pd.Series(texts, dtype=TEXT).str.casefold()
        if words.dropna().isin(["true", "false"]).all():
            return words.map(FLAGS).to_numpy(dtype=float)
    levels, joined = labels.unify(texts, labels.alike)
    if joined:
        table.doubts[column] = (
            f"{table.name}: {column} has spellings that look alike, and each set is one level: {labels.spelt(joined)}."
        )
    return levels


def read_covariates(
    table: Table, *, reserved: Collection[str] = (), gaps: bool = False, may_be_unknown: bool = False
) -> ColumnValues:
    """The spare columns. One whose name is `reserved` for a role gets the ending `_covariate`."""
    covariates = ColumnValues({}, {})
    for column in dict.fromkeys([*table.taken("covariates"), *table.spare]):
        if column.startswith(UNNAMED) or table.holds_row_numbers(column):
            continue
        name = f"{column}_covariate" if column in reserved else column
        if name != column:
            table.doubts[column] = f"{table.name}: its covariate {column} is named {name}, since {column} has a role."
        try:
            values = read_covariate(table, column, may_be_unknown=may_be_unknown)
            table.refuse(pd.isna(values) & (not gaps), f"the covariate {column} is missing. Fill it in.")
        except DataError as error:
            covariates.problems[name] = str(error)
        else:
            covariates.values[name] = values
            table.take([column], "covariates")
    return covariates
