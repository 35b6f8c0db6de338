"""Numbers as people write them: with decimal commas, with separators between thousands, and as no-data codes."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

DRESSED = re.compile(r"\([\d.,]+\)|[\d.,]+ ?[-%]|[$€£] ?[\d.,]+")  # as a spreadsheet formats them
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"
_SPACED = re.compile(_GROUPED.format(" '\u2019") + r"(?:[.,]\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_OTHER_MARK = {".": ",", ",": "."}
_FRACTION = {mark: rf"{re.escape(mark)}\d+(?:[eE][+-]?\d+)?" for mark in _OTHER_MARK}
_THOUSANDS = {
    mark: re.compile(f"{_GROUPED.format(other)}(?:{_FRACTION[mark]})?") for mark, other in _OTHER_MARK.items()
}
_PROOF = {mark: re.compile(rf"[+-]?\d*{_FRACTION[mark]}|{_THOUSANDS[mark].pattern}") for mark in _OTHER_MARK}

CERTAIN_CODES = (-9999, -99999, -999999, -32768, -2147483648)
LIKELY_CODES = (-9, -99, -999, -32767, 99, 999, 9999, 99999, 999999, 32767, 65535)


def _tidy(text: str) -> str:
    if not text.isascii():
        # Only spaces and full-width forms: a superscript is no digit.
        text = "".join(c if c in "²³¹" else unicodedata.normalize("NFKC", c) for c in text).replace("\u2212", "-")
    return re.sub("[ '\u2019]", "", text) if _SPACED.fullmatch(text) else text


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves; 1,234 proves nothing."""
    telling = [text for text in (_tidy(cell) for cell in cells if "." in cell or "," in cell) if not is_unclear(text)]
    return {mark for mark, proof in _PROOF.items() if any(map(proof.fullmatch, telling))}


def is_unclear(cell: str) -> bool:
    """Whether a cell could be a decimal or a number of thousands."""
    return bool(_EITHER.fullmatch(_tidy(cell)))


def parse(cell: str, mark: str = ".") -> float:
    """NaN where a cell is no number."""
    text = _tidy(cell)
    if _THOUSANDS[mark].fullmatch(text):
        text = text.replace(_OTHER_MARK[mark], "")
    text = text.replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else math.nan


def is_number(cell: str) -> bool:
    return any(math.isfinite(parse(cell, mark)) for mark in _OTHER_MARK)


class NoData(NamedTuple):
    certain: np.ndarray
    likely: np.ndarray


def no_data_codes(values: np.ndarray) -> NoData:
    """Where values are codes such as -9999 or 999. A code that could be a value must stand far from the rest."""
    certain = np.isin(values, CERTAIN_CODES) | (np.abs(values) > 1e30)
    likely = np.isin(values, LIKELY_CODES)
    rest = values[np.isfinite(values) & ~certain & ~likely] if (certain | likely).any() else values[:0]
    if not len(rest):
        return NoData(certain, np.zeros_like(likely))
    low, high = rest.min(), rest.max()
    gap = np.maximum(low - values, values - high)
    apart = (gap > 3 * (high - low)) & (np.abs(values) > 3 * max(abs(low), abs(high)))
    apart |= (values <= -99) & (low >= 0)
    return NoData(certain & (gap > 0), likely & apart)
