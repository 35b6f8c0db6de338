"""secr's mark-resight data, which keep the marking and the sighting as occasions of one survey."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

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


class Stages(NamedTuple):
    """Of one session."""

    is_marking: np.ndarray  # for each occasion
    detectors: dict[bool, str]  # while marking, and while sighting


def per_occasion(detector: str | Sequence[str], markocc: ArrayLike) -> Stages:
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
    return Stages(is_marking, {stage: kinds.pop() for stage, kinds in stages.items()})


def read_sightings(source: object, data: Captures, what: str) -> list[np.ndarray]:
    """A file with a row for each detector: the session or the detector, and then a count for each occasion."""
    sheet, width = read_sheet_of(source, 1, what), data.layouts[0].effort.shape[1]
    if len(sheet.rows[0].cells) <= width:
        raise DataError(f"{sheet.name} needs the session and then {width} counts in each row, one for each occasion.")
    rows = [row._replace(cells=row.cells[: width + 1]) for row in sheet.rows]
    traps = data.traps["trap"].tolist()
    rows = rows[1:] if len(rows) == len(traps) + 1 and rows[0].cells[0] not in (*traps, *data.sessions) else rows
    table = from_rows(rows, ["session", *(f"occasion {k + 1}" for k in range(width))], sheet.name, sheet.delimiter)
    counts, names = (
        np.column_stack([table.integers(column) for column in table.frame.columns[1:]]),
        table.labels("session"),
    )
    if sorted(names) == sorted(set(traps)) and len(names) > len(data.sessions):
        return [counts[pd.Index(names).get_indexer(layout.traps["trap"])] for layout in data.layouts]
    if len(set(names)) != len(data.sessions):
        raise DataError(
            f"{sheet.name} has the sessions {listing(pd.unique(names))}, and the captures {listing(data.sessions)}."
        )
    theirs = dict(zip(secr_order(data.sessions), secr_order(list(names)), strict=True))
    return [counts[names == theirs[session]] for session in data.sessions]


def _stage(data: Captures, occasions: list[np.ndarray], detector: str) -> Captures:
    """The survey on these occasions of each session alone, with the animals that it detected then."""
    chosen, session = stacked([one[None] for one in occasions]), data.animal_sessions[data.detections["animal"]]
    is_kept = chosen[session, data.detections["occasion"]]
    rows = data.detections[is_kept]
    kept, animal = np.unique(rows["animal"], return_inverse=True)
    rows = rows.assign(animal=animal, occasion=(np.cumsum(chosen, axis=1) - 1)[session[is_kept], rows["occasion"]])
    if detector == "proximity" and (rows["count"] > 1).any():
        warn("Some detections are repeated, and at proximity detectors each counts once. To count all, use 'count'.")
        rows = rows.assign(count=1)
    layouts = tuple(
        replace(
            one,
            effort=one.effort[:, here],
            covariates={name: values[:, here] for name, values in one.covariates.items()},
        )
        for one, here in zip(data.layouts, occasions, strict=True)
    )
    animals = data.animals.iloc[kept].reset_index(drop=True)
    return replace(data, layouts=layouts, animals=animals, detections=rows.reset_index(drop=True), detector=detector)


def _counts(sightings: Captures, matrices: list[np.ndarray], stages: list[Stages], what: str) -> Counts:
    parts = []
    for layout, matrix, (is_marking, _) in zip(sightings.layouts, matrices, stages, strict=True):
        if matrix.shape != (len(layout.traps), len(is_marking)):
            raise DataError(
                f"The {what} need a count for each of {len(layout.traps)} detectors on each of {len(is_marking)} "
                f"occasions, but have {matrix.size}. Totals do not say where the animals were."
            )
        if matrix[:, is_marking].any():
            raise DataError(f"The {what} have counts on an occasion of marking. Correct them, or markocc.")
        parts.append(matrix[:, ~is_marking].astype(int))
    # At proximity detectors, secr records only whether any such animal was seen.
    is_presence = sightings.detector == "proximity" and max(part.max() for part in parts) <= 1
    return Counts(sightings.layouts, stacked(parts), sightings.plane, detector="presence" if is_presence else "count")


def _detector(stages: list[Stages], while_marking: bool) -> str:
    if len(kinds := {one.detectors.get(while_marking, "none") for one in stages}) > 1:
        raise DataError(f"At one stage the sessions' detectors differ: {listing(sorted(kinds))}. Read each alone.")
    return kinds.pop()


def in_stages(
    data: Captures, stages: list[Stages], unmarked: list[np.ndarray] | None, non_id: list[np.ndarray] | None
) -> PartlyMarked:
    """`data` has the marked animals on every occasion, as counts. The lists have an entry for each of its sessions."""
    if unmarked is None:
        raise DataError(
            "Mark-resight data need the counts of unmarked animals, secr's Tu. Pass their file as unmarked=."
        )
    for layout, (is_marking, _) in zip(data.layouts, stages, strict=True):
        if layout.effort.shape[1] != len(is_marking):
            raise DataError(f"markocc has {len(is_marking)} values. Every session needs as many occasions.")
    sightings = _stage(data, [~one.is_marking for one in stages], _detector(stages, False))
    if non_id is not None and any(matrix.any() for matrix in non_id):
        sightings = sightings.with_unidentified(_counts(sightings, non_id, stages, "unidentified sightings"))
    detector = _detector(stages, True)
    marking = None if detector == "none" else _stage(data, [one.is_marking for one in stages], detector)
    return PartlyMarked(sightings, _counts(sightings, unmarked, stages, "unmarked sightings"), marking)
