"""Read capture histories, in any of their usual forms."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.histories import SESSION, Histories
from scr_models.data.layout import ONE_SESSION
from scr_models.errors import DataError, listing, warn
from scr_models.limits import within_limit
from scr_models.readers import leftovers
from scr_models.readers.animals import identified_rows, read_animals, read_individuals
from scr_models.readers.history_forms import Caught, read_caught
from scr_models.readers.sessions import (
    occasion_numbers,
    point_out_empty_occasions,
    settle_sessions,
    stated_occasions,
)
from scr_models.tables.covariates import read_covariates
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader, reading_of
from scr_models.tables.roles import key
from scr_models.tables.several import parts_of
from scr_models.tables.table import Columns, Table

FEWER = "Check the frequencies, or use longer occasions."
LIKELY_DEATHS, CERTAINLY_DEATHS = 5, 15  # animals whose histories end in an even column


def _from_captures(data: Captures) -> Histories:
    if data.totals:
        raise DataError("Totals do not say on which occasions an animal was caught. Read the captures by occasion.")
    if data.telemetry:
        warn("Capture histories have no places, so the telemetry is not used. To use it, fit a spatial model.")
    if len(data.layouts) > 1:
        raise DataError(
            f"Histories are made of one session. Choose one of {listing(data.sessions)} with data.session(...), or "
            "give the captures themselves to the model."
        )
    layout, rows = data.layouts[0], data.detections
    within_limit("animal-occasions", data.n * layout.effort.shape[1], "Use longer occasions.")
    matrix = np.zeros((data.n, layout.effort.shape[1]), dtype=int)
    matrix[rows["animal"], rows["occasion"]] = 1
    shared = {name: values[0] for name, values in layout.covariates.items() if (values == values[0]).all()}
    occasions = pd.DataFrame({"effort": layout.effort.sum(axis=0), **shared})
    removed = rows.groupby("animal")["removed"].any().to_numpy()
    return Histories(data.animals, matrix, removed, occasions, data.problems, reading=data.reading)


def _read_occasions(table: Table) -> tuple[pd.DataFrame, dict[str, str]]:
    numbers, effort = occasion_numbers(table, table.need("occasion")), table.find("effort")
    if sorted(numbers) != list(range(1, len(table) + 1)):
        raise DataError(f"{table.name} needs one row for each occasion, numbered from 1.")
    used = np.ones(len(table)) if effort is None else table.numbers(effort, least=0)
    covariates, problems = read_covariates(table, reserved=["effort"], gaps=True)
    for name in (name for name in problems if re.fullmatch(rf"{SESSION}|year|yr", key(name))):
        raise DataError(problems[name])  # the models use these with no formula to name them
    return pd.DataFrame({"effort": used, **covariates}).iloc[np.argsort(numbers)].reset_index(drop=True), problems


def _with_stated(caught: Caught, stated: pd.DataFrame | int | None, name: str) -> pd.DataFrame:
    """The occasions as the histories show them, with what `occasions=` adds."""
    shown = caught.occasions
    if stated is None:
        return shown
    number, surveyed = stated if isinstance(stated, int) else len(stated), np.flatnonzero(shown["effort"])
    if number == len(surveyed) < len(shown) and "year" in shown:  # it speaks of the years that have columns
        stated = len(shown) if isinstance(stated, int) else stated.set_axis(surveyed).reindex(shown.index)
    elif number != len(shown):
        raise DataError(f"occasions= gives {number}, but the histories in {name} have {len(shown)}.")
    if isinstance(stated, int):
        return shown
    return shown.assign(**dict(stated.items())).assign(effort=stated["effort"].where(shown["effort"] > 0, 0))


def _as_table(source: object, columns: Columns) -> Table:
    are_files = any(not isinstance(part, str) or Path(part).suffix[1:].isalpha() for part in parts_of(source))
    if isinstance(source, list | tuple | np.ndarray | pd.Series) and not are_files:
        try:
            strings = [row if np.isscalar(row) else "".join(f"{value:g}" for value in row) for row in source]
        except (TypeError, ValueError):
            raise DataError("Each history must be a string such as '0101', or a row of 0 and 1.") from None
        source = pd.DataFrame({"history": strings})
    table = read_table(source, columns=columns, name="histories")
    if not len(table):
        raise DataError(f"{table.name} has no captures. An estimate needs at least one animal; check the file.")
    settle_sessions(table)
    return table


def _point_out_leftovers(table: Table) -> None:
    by_role = {"removed": [leftovers.REMOVAL], "detected": [leftovers.NOT_DETECTED]}
    by_role["frequency"] = [] if "occasion" in table.roles else [leftovers.FREQUENCY]
    suspicions = [suspicion for role, group in by_role.items() if role not in table.roles for suspicion in group]
    leftovers.point_out(table, leftovers.SPECIES, leftovers.SESSIONS, leftovers.NO_HEADER, *suspicions)


def _point_out_oddities(name: str, matrix: np.ndarray, occasions: pd.DataFrame, *, effort_is_stated: bool) -> None:
    after = np.cumsum(matrix[:, ::-1], axis=1)[:, ::-1] - matrix
    deaths, first = matrix[:, 1::2] > 0, matrix.argmax(axis=1)
    if matrix.shape[1] % 2 == 0 and not (first % 2).any() and not after[:, 1::2][deaths].any():
        message = (
            f"{name} looks like MARK's live-dead pairs (LDLD): no animal is first seen in an even column, or seen "
            "after one. Dead recoveries and known fates are not offered. For the live recaptures alone, keep the "
            "odd columns."
        )
        # The last column proves nothing, since nothing can follow it.
        if (evidence := deaths[:, :-1].sum()) >= CERTAINLY_DEATHS:
            raise DataError(message)
        if evidence >= LIKELY_DEATHS:
            warn(message)
    if not effort_is_stated:
        fix = "If it was not surveyed, write a dot for it in every history, or give it effort 0 in occasions=."
        point_out_empty_occasions(name, matrix.sum(axis=0), occasions["effort"].to_numpy(), fix)


@reader
def read_histories(table: object, *, occasions: object = None, columns: Columns = None) -> Histories:
    """Read capture histories without locations.

    Args:
        table: A row for each capture (`individual` with `occasion`, `year`, or `session` and `occasion`); or a row for
            each animal, with a 0/1 column for each occasion or year, or a `history` such as `0101`; or a list of such
            strings, a 0/1 array, or `Captures`. An occasion with a dot or NA for every animal was not surveyed.
            `removed` and `frequency` are optional, and other columns are covariates.
        occasions: Their number, or a table of `occasion` and optionally `effort`, `session`, `year` and covariates.
            By default, the last seen.
        columns: Your names for the columns, as in `{"individual": "Bear"}`.

    Examples:
        >>> scr.read_histories(["0110", "1000", "0011"]).n
        3
    """
    if isinstance(table, Histories | Captures):
        if occasions is not None:
            raise DataError("This survey already has its occasions. Leave occasions= out.")
        return table if isinstance(table, Histories) else _from_captures(table)
    rows, by_occasion, problems = _as_table(table, columns), None, dict[str, str]()
    stated: pd.DataFrame | int | None
    if occasions is None or isinstance(occasions, int | float | np.number):
        stated = stated_occasions(occasions, ONE_SESSION)  # type: ignore[arg-type]
    else:
        by_occasion = read_table(occasions, columns=columns, name="occasions")
        stated, problems = _read_occasions(by_occasion)
    check_columns(columns, rows, by_occasion)
    individual, frequency, removal = (rows.find(role) for role in ("individual", "frequency", "removed"))
    if individual is not None:
        rows = rows.subset(identified_rows(rows, individual))
        if not len(rows):
            raise DataError(f"{rows.name} has no captures of an identified animal. An estimate needs at least one.")
    caught = read_caught(rows, stated if isinstance(stated, int | None) else len(stated))
    frame = _with_stated(caught, stated, rows.name)

    numbered = np.arange(1, len(rows) + 1).astype(str).astype(object)
    names = numbered if individual is None else read_individuals(rows, individual)
    times = np.ones(len(rows), dtype=int)
    if "occasion" not in rows.roles:
        rows.refuse(pd.Index(names).duplicated(), "animal {} has two histories. Merge or rename them.", names)
        times = times if frequency is None else rows.integers(frequency, least=None)
    lost, times = times < 0, np.abs(times)  # MARK's way to write a loss on capture
    animals, of_row, faulty = read_animals(rows, ONE_SESSION, names)
    copies = pd.Series(times).groupby(of_row).first().to_numpy()
    within_limit("animals", copies.sum(), "Check the frequencies.")
    within_limit("animal-occasions", max(copies.sum(), len(animals)) * len(frame), FEWER)
    if not copies.sum():
        raise DataError(f"{rows.name} has no captures: every frequency is 0. Check the file.")
    matrix = np.zeros((len(animals), len(frame)), dtype=int)
    matrix[of_row[caught.row], caught.occasion] = 1
    message = "the history of animal {} is all zero. Delete it; the model adds the animals never caught."
    rows.refuse(~matrix.any(axis=1)[of_row] & (times > 0), message, names)
    removed = lost if removal is None else lost | rows.flags(removal)
    last = pd.Series(caught.occasion).groupby(caught.row).max().reindex(range(len(rows)))
    late = last > last.where(removed).groupby(of_row).transform("min")
    rows.refuse(late, "animal {} was caught after its removal. Correct the row.", names)
    _point_out_leftovers(rows)

    chosen = np.repeat(np.arange(len(animals)), copies)
    animals = animals.iloc[chosen].reset_index(drop=True)
    numbers = animals.groupby("individual").cumcount() + 1
    pairs = zip(animals["individual"], numbers, strict=True)
    animals["individual"] = [name if number == 1 else f"{name}#{number}" for name, number in pairs]
    if "year" in animals and by_occasion is None:  # the animals' own keeps the name
        frame = frame.drop(columns="year", errors="ignore")
    _point_out_oddities(
        rows.name, matrix[chosen], frame, effort_is_stated=bool(by_occasion and by_occasion.find("effort"))
    )
    removed, reading = np.bincount(of_row, removed)[chosen] > 0, reading_of(rows, by_occasion)
    return Histories(animals, matrix[chosen], removed, frame, problems | faulty, reading=reading)
