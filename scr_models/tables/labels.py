"""The one rule for labels: of animals, traps, sessions, strata, transects, species and levels.

Two spellings are the *same* if they differ only in ways that cannot be seen or meant: odd spaces,
full-width letters, 7 and 7.0. They are *alike* if they also differ in case, or in the spaces and
hyphens between words. Alike spellings are one thing, unless both may be meant, as two animals' IDs may.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import choose

MISSING = frozenset(["", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "null", "<na>", ".", "-", "--", "\\n"])
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u2060\u200e\u200f\u00ad"))
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_BETWEEN_WORDS = re.compile(r"(?<=[^\W\d_])[ _-]+(?=[^\W_])|(?<=\d)[ _-]+(?=[^\W\d_])")
_UNKNOWN = (
    r"unk|unkn|unknown|unid|unident|unidentified|unidentifiable|undet|undetermined|indet|indeterminate|unsure"
    r"|uncertain|unclear|unsexed|unrecorded|missing|not ?(?:known|recorded|identified|identifiable|determined)"
)
_UNKNOWN_VALUE = re.compile(rf"\?+|(?:{_UNKNOWN})[.?]?")
_NO_ID = (
    rf"(?:(?:marked|tagged|collared|banded|ringed)[ _,(/-]*(?:but )?)?(?:{_UNKNOWN})"
    r"|(?:un|not[ _-]?)(?:marked|tagged|collared|banded|ringed|assigned|named)|no[ _-]?(?:id|tag|mark|match|collar)"
)
# "Unknown male" names nobody, but "unknown 2" is how a second unnamed animal is told from the first.
_UNIDENTIFIED = re.compile(rf"\?+|none|(?:{_NO_ID})(?:[ _.?(/-]\D*)?")
_SCIENTIFIC = re.compile(r"\d(?:[.,](\d*))?[eE]\+(\d+)")
SPREADSHEET_DIGITS = 15


def as_label(value: object) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def same(label: str) -> str:
    """A key that is equal for spellings that are the same."""
    if not label.isascii():
        label = unicodedata.normalize("NFKC", label).translate(_INVISIBLE | _DASHES)
    return re.sub(r"^(-?\d+)[.,]00?$", r"\1", " ".join(label.split()))


def alike(label: str) -> str:
    """A key that is equal for spellings that are alike."""
    return _BETWEEN_WORDS.sub("", same(label).casefold())


def unpadded(label: str) -> str:
    """A key that is equal too where a spreadsheet dropped the leading zeros."""
    return alike(label).lstrip("0")


def is_unknown(label: str) -> bool:
    """Whether a covariate's value is a word for "not known"."""
    return bool(_UNKNOWN_VALUE.fullmatch(same(label).casefold()))


def is_unidentified(label: str) -> bool:
    """Whether an ID is a word for "could not tell which animal"."""
    return bool(_UNIDENTIFIED.fullmatch(same(label).casefold()))


def lost_digits(label: str) -> bool:
    """Whether a long tag number was certainly cut short, as in 9.85121E+14."""
    match = _SCIENTIFIC.fullmatch(label)
    return bool(match and int(match[2]) >= 11 and len(match[1] or "") < int(match[2]) - 2)


def looks_rounded(label: str) -> bool:
    """Whether a long tag number may have been rounded, as in 985121000000000."""
    if match := _SCIENTIFIC.fullmatch(label):
        return bool(match[1]) and len(match[1]) < int(match[2]) - 2
    return bool(re.fullmatch(rf"\d{{6,}}0{{6,}}|\d{{{SPREADSHEET_DIGITS}}}0+", label))


def natural(label: object) -> tuple[tuple[int | str, ...], str]:
    """A sort key under which A2 comes before A10."""
    parts = re.split(r"([0-9]{1,400})", str(label))
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts)), str(label)


def in_order[T](labels: Iterable[T]) -> list[T]:
    return sorted(set(labels), key=natural)


def spellings(labels: Iterable[str], key: Callable[[str], str]) -> list[list[str]]:
    """The groups of labels that share a key, each with its tidiest spelling first."""
    groups: dict[str, list[str]] = {}
    for label in labels:
        groups.setdefault(key(label), []).append(label)
    several = [group for group in groups.values() if len(group) > 1]
    return [sorted(group, key=lambda label: (label != same(label), len(label), label)) for group in several]


def unify(labels: np.ndarray, key: Callable[[str], str]) -> tuple[np.ndarray, list[list[str]]]:
    """The labels with one spelling for each key, and the groups of spellings that were joined. None stays None."""
    codes, distinct = pd.factorize(labels)
    groups = spellings(distinct, key)
    chosen = {label: group[0] for group in groups for label in group}
    return np.array([*(chosen.get(label, label) for label in distinct), None], dtype=object)[codes], groups


def spelt(groups: list[list[str]]) -> str:
    """Groups of spellings, for a message."""
    shown = [" and ".join(map(repr, group)) for group in groups[:6]]
    return "; ".join(shown) + (f"; and {len(groups) - 6} more" if len(groups) > 6 else "")


class Matches(NamedTuple):
    places: np.ndarray  # each label's place among the known, or -1
    respelt: list[list[str]]  # pairs of a label and the known spelling that it was taken for


def match(labels: np.ndarray, known: Iterable[str], keys: Iterable[Callable[[str], str]] = (same, alike)) -> Matches:
    """Find each label among the known ones: as it is, or else as the only one that is the same or alike."""
    known = list(known)
    codes, distinct = pd.factorize(labels)
    places, respelt = pd.Index(known, dtype=object).get_indexer(distinct), []
    for key in keys if (places < 0).any() else ():
        candidates: dict[str, list[int]] = {}
        for place, label in enumerate(known):
            candidates.setdefault(key(label), []).append(place)
        for code in np.flatnonzero(places < 0):
            if len(options := candidates.get(key(distinct[code]), [])) == 1:
                places[code] = options[0]
                respelt.append([distinct[code], known[options[0]]])
    return Matches(np.append(places, -1)[codes], respelt)


def find_label(label: object, known: Iterable[str]) -> str:
    """The known spelling of a label that a user typed in a call, or the label itself if there is none."""
    known, text = list(known), as_label(label)
    (place,) = match(np.array([text], dtype=object), known).places
    return text if place < 0 else known[place]


def place_of(what: str, label: object, known: Sequence[str]) -> int:
    """Where a label that a user typed stands among the known ones."""
    return known.index(choose(what, find_label(label, known), known))


def look_alike(label: str, known: Iterable[str]) -> str:
    """A sentence about a known label that this one may stand for."""

    def as_number(text: str) -> object:
        try:
            return float(text)
        except ValueError:
            return natural(alike(text))[0]

    for other in known:
        if alike(other) == alike(label):
            return f" It differs from {other!r} only in letter case or spaces; spell both alike."
        if as_number(other) == as_number(label):
            return f" It differs from {other!r} only in leading or trailing zeros. IDs are text; spell both alike."
    return ""
