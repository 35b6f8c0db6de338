"""secr's mark-resight data, which keep the marking and the sighting as occasions of one survey."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import stacked
from scr_models.data.resightings import PartlyMarked
from scr_models.errors import DataError, listing, warn
from scr_models.formats.secr_files import read_sheet_of, secr_order
from scr_models.tables.read import from_rows


def per_occasion(detector: str | Sequence[str], markocc: ArrayLike) -> tuple[np.ndarray, dict[bool, str]]:
    """Whether each occasion is of marking, and the detector at each of the two stages."""
    codes, detectors = np.ravel(markocc), np.ravel(detector)
    if not np.isin(codes, (0, 1)).all() or codes.all():
        raise DataError(
            "markocc needs a 1 for each occasion of marking and a 0 for each of sighting, with at least one 0. "
            "Sightings whose mark could not be seen, secr's -1, are not modelled."
        )
    if (np.diff(codes) > 0).any():
        raise DataError("markocc has marking after sighting, but mark_resight takes the marks to be on throughout.")
    if len(detectors) not in (1, len(codes)):
        raise DataError(f"detector has {len(detectors)} values, and markocc {len(codes)}. Give one, or one for each.")
    is_marking, each = codes == 1, np.broadcast_to(detectors, codes.shape)
    stages = {bool(stage): set(each[is_marking == stage].tolist()) for stage in np.unique(is_marking)}
    if any(len(kinds) > 1 for kinds in stages.values()):
        raise DataError(
            f"The detectors {listing(each)} change within the marking or the sighting. Give each stage one."
        )
    return is_marking, {stage: kinds.pop() for stage, kinds in stages.items()}


def read_sightings(source: object, data: Captures, what: str) -> list[np.ndarray]:
    """A file with a row for each detector: the session, and then a count for each occasion."""
    sheet, width = read_sheet_of(source, 1, what), data.layouts[0].effort.shape[1]
    if len(sheet.rows[0].cells) <= width:
        raise DataError(f"{sheet.name} needs the session and then {width} counts in each row, one for each occasion.")
    rows = [row._replace(cells=row.cells[: width + 1]) for row in sheet.rows]
    table = from_rows(rows, ["session", *(f"occasion {k + 1}" for k in range(width))], sheet.name, sheet.delimiter)
    counts, names = (
        np.column_stack([table.integers(column) for column in table.frame.columns[1:]]),
        table.labels("session"),
    )
    if len(set(names)) != len(data.sessions):
        raise DataError(
            f"{sheet.name} has the sessions {listing(pd.unique(names))}, and the captures {listing(data.sessions)}."
        )
    theirs = dict(zip(secr_order(data.sessions), secr_order(list(names)), strict=True))
    return [counts[names == theirs[session]] for session in data.sessions]


def _stage(data: Captures, occasions: np.ndarray, detector: str) -> Captures:
    """The survey on these occasions alone, with the animals that it detected then."""
    rows = data.detections[occasions[data.detections["occasion"]]]
    kept, animal = np.unique(rows["animal"], return_inverse=True)
    rows = rows.assign(animal=animal, occasion=(np.cumsum(occasions) - 1)[rows["occasion"]])
    if detector == "proximity" and (rows["count"] > 1).any():
        warn("Some detections are repeated, and at proximity detectors each counts once. To count all, use 'count'.")
        rows = rows.assign(count=1)
    layouts = tuple(
        replace(
            one,
            effort=one.effort[:, occasions],
            covariates={name: values[:, occasions] for name, values in one.covariates.items()},
        )
        for one in data.layouts
    )
    animals = data.animals.iloc[kept].reset_index(drop=True)
    return replace(data, layouts=layouts, animals=animals, detections=rows.reset_index(drop=True), detector=detector)


def _counts(sightings: Captures, matrices: list[np.ndarray], is_marking: np.ndarray, what: str) -> Counts:
    for layout, matrix in zip(sightings.layouts, matrices, strict=True):
        if matrix.shape != (len(layout.traps), len(is_marking)):
            raise DataError(
                f"The {what} need a count for each of {len(layout.traps)} detectors on each of {len(is_marking)} "
                f"occasions, but have {matrix.size}. Totals do not say where the animals were."
            )
        if matrix[:, is_marking].any():
            raise DataError(f"The {what} have counts on an occasion of marking. Correct them, or markocc.")
    return Counts(sightings.layouts, stacked([one[:, ~is_marking].astype(int) for one in matrices]), sightings.plane)


def in_stages(
    data: Captures,
    is_marking: np.ndarray,
    detectors: dict[bool, str],
    unmarked: list[np.ndarray] | None,
    non_id: list[np.ndarray] | None,
) -> PartlyMarked:
    """`data` has the marked animals on every occasion, as counts."""
    if unmarked is None:
        raise DataError(
            "Mark-resight data need the counts of unmarked animals, secr's Tu. Pass their file as unmarked=."
        )
    if {layout.effort.shape[1] for layout in data.layouts} != {len(is_marking)}:
        raise DataError(f"markocc has {len(is_marking)} values. Every session needs as many occasions.")
    sightings = _stage(data, ~is_marking, detectors[False])
    if non_id is not None and any(matrix.any() for matrix in non_id):
        sightings = sightings.with_unidentified(_counts(sightings, non_id, is_marking, "unidentified sightings"))
    marking = _stage(data, is_marking, detectors[True]) if is_marking.any() else None
    return PartlyMarked(sightings, _counts(sightings, unmarked, is_marking, "unmarked sightings"), marking)
