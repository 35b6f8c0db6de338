"""Which animal each row is of, and the table of animals with their covariates."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, warn
from scr_models.tables import labels
from scr_models.tables.covariates import read_covariates
from scr_models.tables.roles import key
from scr_models.tables.table import Table

RESERVED = ("session", "individual", "trap", "occasion", "count", "removed")
SEVERAL = r"\s*(?:[,;&+/|]|\band\b)\s*|\s+"


class AnimalTable(NamedTuple):
    animals: pd.DataFrame  # session, individual, then covariates
    of_row: np.ndarray
    problems: dict[str, str]


def identified_rows(table: Table, column: str, advice: str = "") -> np.ndarray:
    """False, with a warning, for the rows whose ID is a word such as "unknown"."""
    unidentified = table.coded(column).each(labels.is_unidentified, False, bool)
    message = f"{column} is {{}}, which names no individual, so the row is set aside. {advice}".strip()
    table.warn(unidentified, message, table.frame[column])
    return ~unidentified


def _apart_by_species(table: Table, names: np.ndarray) -> np.ndarray:
    """One tag number on two species is two animals. The column stays a covariate."""
    stated = table.roles.pop("species", None)
    for column in [stated] if stated else table.candidates("species")[:1]:
        species = pd.Series(labels.unify(table.coded(column).each(str, None), labels.alike)[0], dtype=object)
        shared = (species.groupby(names).transform("nunique") > 1).to_numpy()
        table.refuse(
            shared & species.isna(), "the ID {} is on several species, and this row has none. Fill it in.", names
        )
        if shared.any():
            warn(f"{table.name}: the IDs {listing(set(names[shared]))} are on several species, each its own animal.")
            names = np.where(shared, names + " (" + species.fillna("").to_numpy() + ")", names)
    return names


def _refuse_several(table: Table, column: str, names: np.ndarray) -> None:
    """A photograph of two animals may list both in one cell, and then some are on other rows too."""
    parts = {name: re.split(SEVERAL, name) for name in pd.unique(names)}
    several = {
        name for name, some in parts.items() if len(some) > 1 and all(some) and not parts.keys().isdisjoint(some)
    }
    # Spaces and slashes are common within one ID.
    several = {name for name in several if re.search(r"[,;&]|\band\b", name) or parts.keys() >= set(parts[name])}
    message = f"{column} is {{}}, which lists several animals. Give each its own row."
    table.refuse(pd.Index(names).isin(several), message, names)


def read_individuals(table: Table, column: str) -> np.ndarray:
    """Each row's ID. Marks such as colour rings use case, so IDs that are only alike stay apart, with a warning."""
    names = table.labels(column, labels.same)
    _refuse_several(table, column, names)
    if alike := labels.spellings(pd.unique(names), lambda name: labels.alike(name).rstrip("? ")):
        warn(
            f"{table.name}: these IDs differ only in letter case, spaces or a question mark, and count as different "
            f"animals: {labels.spelt(alike)}. If they are one, spell them alike."
        )
    return _apart_by_species(table, names)


def read_animals(
    table: Table, sessions: np.ndarray | str, individuals: np.ndarray, in_turn: Sequence[str] = ()
) -> AnimalTable:
    """The order depends on the labels alone, so that two fits of one survey pair their animals."""
    keys = pd.DataFrame({"session": sessions, "individual": individuals}, dtype=object)
    codes = keys.groupby(["session", "individual"], sort=False).ngroup().to_numpy()
    distinct = list(keys.drop_duplicates().itertuples(index=False, name=None))
    order = sorted(range(len(distinct)), key=lambda code: tuple(map(labels.natural, distinct[code])))
    rank = {session: place for place, session in enumerate(in_turn)}
    order.sort(key=lambda code: rank.get(distinct[code][0], 0))
    of_row = np.argsort(order).astype(int)[codes]
    animals = pd.DataFrame([distinct[code] for code in order], columns=keys.columns, dtype=object)

    # Such as the names of a million pictures, which need not be parsed to see that they are no animal's.
    of_records = [column for column in table.spare if table.frame[column].nunique() > 10 * len(animals) + 1000]
    table.take(of_records, "unused")
    covariates, problems = read_covariates(table, reserved=RESERVED, gaps=True, may_be_unknown=True)
    problems |= {name: f"{table.name}: {name} differs between the rows of one animal." for name in of_records}
    for name, values in covariates.items():
        column = pd.Series(values, dtype=values.dtype)
        first = column.groupby(of_row).first()
        clashes = np.flatnonzero(column.notna().to_numpy() & (values != first.to_numpy()[of_row]))
        if not len(clashes):
            animals[name] = first.to_numpy()
            continue
        row = clashes[0]
        problems[name] = (
            f"{table.where(row)}: animal {individuals[row]!r} has two values of {name}, "
            f"{labels.as_label(first[of_row[row]])!r} and {labels.as_label(values[row])!r}. "
            "Give each animal one, or NA if it is unknown."
        )
        table.uses.pop(name, None)
        # Dates and notes differ between captures, and matter only if a formula names them. Sex may not.
        if key(name) == "sex":
            raise DataError(problems[name])
    return AnimalTable(animals, of_row, problems)
