"""A survey's captures in the forms that its likelihood takes."""

from collections.abc import Sequence

import numpy as np

from scr_models.data.captures import Captures
from scr_models.likelihood.encounters import Animal
from scr_models.model.observations import Observations, digest
from scr_models.surveys.traps.replicates import Detections


def observed_detections(data: Captures) -> Detections:
    animal, occasion, count = (data.detections[name].to_numpy(dtype=int) for name in ("animal", "occasion", "count"))
    return Detections(animal, data.trap_rows, occasion, count)


def trapped_animals(data: Captures, kinds: Sequence[np.ndarray]) -> list[Animal]:
    animals = []
    sessions = data.animal_sessions
    columns = data.detections[["trap", "occasion", "count", "removed"]].to_numpy(dtype=int)
    xy = data.detection_xy if data.layouts[0].searched else None
    for index, rows in sorted(data.detections.groupby("animal").indices.items()):
        trap, occasion, count, removed = columns[rows].T
        present = occasion.max() + 1 if removed.any() else data.layouts[sessions[index]].effort.shape[1]
        animals.append(
            Animal(
                int(sessions[index]),
                trap,
                occasion,
                count.astype(float),
                present,
                kinds[index],
                xy=None if xy is None else xy[rows],
            )
        )
    return animals


def trapped_observations(data: Captures) -> Observations:
    kind = ("detections in searches, " if data.layouts[0].searched else "captures at traps, ") + (
        "summed over occasions" if data.totals else "by occasion"
    )
    rows = data.captures.filter(["session", "individual", "trap", "occasion", "count", "removed"])
    trials = data.totals and data.detector == "proximity"
    running = [
        (layout.session, name, effort.tolist() if trials else digest(np.flatnonzero(effort).tolist()))
        for layout in data.layouts
        for name, effort in zip(layout.traps["trap"], layout.effort, strict=True)
        if effort.any()
    ]
    if data.layouts[0].searched:
        rows = rows.assign(x=data.detection_xy[:, 0].round(6), y=data.detection_xy[:, 1].round(6))
        running += [
            (layout.session, "", digest(sorted(layout.searched.outlines))) for layout in data.layouts if layout.searched
        ]
    detections = digest(sorted(rows.to_numpy().tolist()))
    if fixes := data.telemetry:
        kind += f", with {len(fixes.xy)} fixes{'' if fixes.linked else ' that are not linked'}"
        detections = digest(detections, sorted(fixes.xy.round(6).tolist()))
    return Observations(kind, data.n, detections, digest(sorted(running)), f"{data.fitted_as} detectors")


def by_animal_and_trap(rows: Detections, shape: tuple[int, int]) -> np.ndarray:
    totals = np.zeros(shape, dtype=np.int32)
    np.add.at(totals, (rows.animal, rows.trap), rows.count)
    return totals
