"""What single cameras make of simulated visits: flanks in place of animals, and detections that are not identified."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.flanks import Flanks
from scr_models.data.layout import Layout, stacked
from scr_models.data.plane import Plane
from scr_models.errors import DataError, positive
from scr_models.likelihood import bursts
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.parameters.algebra import Values, from_link
from scr_models.surveys.traps.array import TrapArray
from scr_models.tables.signs import BOTH, LEFT, RIGHT

SHARES = ("p_identified", "both_share", "both_flanks_known")
NOT_IDENTIFIED = 3  # a stream after the three sides


def share(parameters: Mapping[str, object], name: str, usual: float) -> float:
    if (value := positive(name, parameters.get(name, usual), zero=True)) > 1:
        raise DataError(f"{name} is a share, so it must be between 0 and 1, not {value}.")
    return value


def identified_by_setting(array: TrapArray, values: Values, xp: Backend) -> Array:
    """The chance that a detection of a marked animal is identified."""
    if predictor := array.predictors.get("p_identified"):
        return from_link("logit", predictor.linked(values, xp)[: array.n_settings], xp)
    has_unidentified = not isinstance(array.data, Counts) and array.data.unidentified
    return as_data(np.ones(array.n_settings), xp) * (values["p_identified"] if has_unidentified else 1.0)


def in_streams(
    visits: pd.DataFrame, identified: np.ndarray, both: float, shape: float | None, rng: np.random.Generator
) -> pd.DataFrame:
    """Each visit falls in one stream, as its `side`, and then gives its burst of photographs if there is a `shape`."""
    shares = np.column_stack([np.outer(identified, [(1 - both) / 2, (1 - both) / 2, both]), 1 - identified])
    counts = rng.multinomial(visits["count"].to_numpy(dtype=int), shares)
    counts = bursts.draw_counts(counts, shape, rng) if shape else counts
    row, side = np.nonzero(counts)
    return visits.iloc[row].assign(side=side, count=counts[row, side]).reset_index(drop=True)


def trap_rows(rows: pd.DataFrame, sessions: np.ndarray, survey: Captures) -> np.ndarray:
    """The place of each detection's trap among those of all sessions. `sessions` has each animal's."""
    starts = np.cumsum([0, *(len(one.traps) for one in survey.layouts)])
    return starts[sessions[rows["animal"]]] + rows["trap"].to_numpy()


def no_counts(layouts: tuple[Layout, ...], plane: Plane) -> Counts:
    return Counts(layouts, np.zeros(stacked([layout.effort for layout in layouts]).shape, dtype=int), plane)


def unidentified_counts(rows: pd.DataFrame, sessions: np.ndarray, survey: Captures) -> Counts:
    rows = rows[rows["side"] == NOT_IDENTIFIED]
    matrix = no_counts(survey.layouts, survey.plane).matrix.copy()
    np.add.at(matrix, (trap_rows(rows, sessions, survey), rows["occasion"]), rows["count"])
    return Counts(survey.layouts, matrix, survey.plane)


def merged(rows: pd.DataFrame, detector: str) -> pd.DataFrame:
    """One row for each animal, trap and occasion."""
    how = {"count": "sum" if detector == "count" else "max", "removed": "any"}
    return rows.groupby(["animal", "trap", "occasion"], as_index=False).agg(how)


def split_by_flank(data: Captures, rows: pd.DataFrame, known_share: float, rng: np.random.Generator) -> Captures:
    """An animal that never showed both sides at once, and is not known otherwise, gets an ID for each side."""
    whole = (np.bincount(rows["animal"], rows["side"] == BOTH, data.n) > 0) | (rng.random(data.n) < known_share)
    keys = np.column_stack([rows["animal"], np.where(whole[rows["animal"]], BOTH, rows["side"])])
    animal, side = (parts := np.unique(keys, axis=0, return_inverse=True))[0].T
    number = parts[1].ravel()
    animals = data.animals.iloc[animal].reset_index(drop=True)
    animals["individual"] += pd.Series(side).map({LEFT: "L", RIGHT: "R", BOTH: ""}).astype(object)
    rows = rows.assign(animal=number).sort_values(["animal", "trap", "occasion"], ignore_index=True)
    flanks = Flanks(rows.drop(columns="removed"), side).of_animals(np.ones(len(side), dtype=bool), animals)
    return replace(data, animals=animals, detections=merged(rows, data.detector), flanks=flanks)
