"""Numbers as people write them: with decimal commas, or with separators between thousands."""

import re

import pandas as pd

_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"
DRESSED = r"\([\d.,]+\)|[\d.,]+ ?[-%]|[$€£] ?[\d.,]+"  # as a spreadsheet formats them
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def _tidy(cells: pd.Series) -> pd.Series:
    cells = cells.dropna().str.replace("\u2212", "-")
    spaces = " \u00a0\u202f\u2009'\u2019"
    grouped = cells.str.fullmatch(_GROUPED.format(spaces) + r"(?:[.,]\d+)?")
    return cells.where(~grouped, cells.str.replace(f"[{spaces}]", "", regex=True))


def decimal_marks(cells: pd.Series) -> set[str]:
    """The decimal marks that some cell proves; 1,234 proves nothing."""
    cells = _tidy(cells)
    cells = cells[~cells.str.fullmatch(_EITHER)]
    marks = set()
    for mark, other in (",.", ".,"):
        fraction = rf"{re.escape(mark)}\d+(?:[eE][+-]?\d+)?"
        if cells.str.fullmatch(rf"[+-]?\d*{fraction}|{_GROUPED.format(other)}(?:{fraction})?").any():
            marks.add(mark)
    return marks


def unclear(cells: pd.Series) -> pd.Series:
    """The cells that could be a decimal or a number of thousands."""
    cells = _tidy(cells)
    return cells[cells.str.fullmatch(_EITHER)]


def parse(cells: pd.Series, mark: str) -> pd.Series:
    """Floats, with NaN where a cell is no number."""
    text, other = _tidy(cells), "." if mark == "," else ","
    grouped = text.str.fullmatch(_GROUPED.format(other) + rf"(?:{re.escape(mark)}\d+)?")
    text = text.where(~grouped, text.str.replace(other, "")).str.replace(mark, ".")
    valid = text.str.fullmatch(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
    return text[valid].astype(object).astype(float).reindex(cells.index)
