"""How far animals were seen to shift between sessions."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from scr_models.data.captures import Captures
from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, FitWarning, figure, warn
from scr_models.surveys.traps.collars import Tracks
from scr_models.surveys.traps.movement import guess_sigma

DOUBTFUL_JUMP, IMPOSSIBLE_JUMP = 10.0, 40.0  # in the usual distance along an axis


class Shifts(NamedTuple):
    """Between each animal's mean places in one session with captures and in its next."""

    animal: np.ndarray
    session: np.ndarray  # the later
    distance: np.ndarray
    noise: np.ndarray  # its variance along an axis if centres stay, in sigma²


def shifts_of(data: Seasons) -> Shifts:
    captures = data.captures
    counts = captures.detections["count"].to_numpy()
    record = captures.detections["animal"].to_numpy()
    xy = captures.detection_xy
    seen = np.bincount(record, counts)
    means = np.column_stack([np.bincount(record, counts * axis) / seen for axis in xy.T])
    animal, session = np.nonzero(data.caught)
    again = np.flatnonzero(np.diff(animal) == 0)
    records = data.records[animal, session]
    a = records[again]
    b = records[again + 1]
    return Shifts(
        animal[again], session[again + 1], np.linalg.norm(means[a] - means[b], axis=1), 1 / seen[a] + 1 / seen[b]
    )


def check_jumps(data: Seasons, movement: str, sigma: float) -> None:
    """`sigma` is the spread of captures within sessions."""
    shifts = shifts_of(data)
    if movement == "independent" or not len(shifts.animal):
        return
    far = np.argmax(shifts.distance)
    others = np.delete(shifts.distance, far)
    usual = sigma if movement == "static" or not len(others) else max(sigma, np.sqrt(np.mean(others**2) / 2))
    usual *= 2 if movement == "exponential" else 1
    jump = shifts.distance[far] / usual
    if jump > DOUBTFUL_JUMP and (movement == "static" or len(others)):
        wider = {"static": "normal", "normal": "exponential"}.get(movement, "independent")
        message = (
            f"Animal {data.animals['individual'][shifts.animal[far]]!r} jumped {figure(shifts.distance[far])} "
            f"{data.units} "
            f"before session {data.sessions[shifts.session[far]]}, which {movement!r} movement cannot explain: animals "
            f"range about {figure(usual)} {data.units}. Check its ID and the traps' coordinates, or use "
            f"movement={wider!r}."
        )
        if jump > IMPOSSIBLE_JUMP:
            raise DataError(message)
        warn(message, FitWarning)


def excess_shift(data: Seasons, sigma: float, least: float, level: float) -> float:
    """How many times as far animals shift between sessions as static centres allow, or 0.

    It is 0 unless the ratio of the variances passes `least`, with a p-value below `level`.
    """
    shifts = shifts_of(data)
    freedom = 2 * (data.captures.detections["count"].sum() - data.captures.n)
    if not (len(shifts.noise) and freedom):
        return 0.0
    ratio = np.mean(shifts.distance**2 / (2 * shifts.noise)) / sigma**2
    return float(np.sqrt(ratio)) if ratio > least and stats.f.sf(ratio, 2 * len(shifts.noise), freedom) < level else 0.0


def typical_move(data: Seasons, sigma: float) -> float:
    """A first guess of dispersal."""
    shifts = shifts_of(data).distance
    return max(sigma, np.sqrt(shifts @ shifts / max(4 * len(shifts), 1)))


def check_fixes(data: Seasons, tracks: Tracks, movement: str) -> None:
    """Refuse fixes that a static centre cannot explain, and say which fixes show nothing of survival."""
    allowed: dict[int, np.ndarray] = {}
    for track in tracks.linked if movement == "static" else ():
        animal = data.animal_of_record[track.caught]
        allowed[animal] = np.intersect1d(allowed.get(animal, track.cells), track.cells)
        if not len(allowed[animal]):
            raise DataError(
                f"The fixes of animal {data.animals['individual'][animal]!r} show that it moved between sessions, "
                "which movement='static' rules out. Use 'normal' or 'exponential'."
            )
    collars = tracks.telemetry.animals[[track.caught < 0 for track in tracks.all]]
    if tracks.telemetry.linked and (uncaught := collars["individual"].isin(data.animals["individual"]).sum()):
        warn(
            f"In {uncaught} cases, a marked animal has fixes in a session in which it was not caught. Those fixes "
            "inform sigma, and not survival: a collar that stops may be a death or a fault, and to count only the "
            "living would bias survival upward. To use the collars for survival, add their fates with with_fates."
        )


def sigma_within_sessions(data: Seasons, fallback: float) -> float:
    """The pooled spread of each record's detections."""
    if isinstance(data.captures, Captures):
        return guess_sigma(data.captures, fallback)
    detections = data.captures.detections
    spread = detections[["x", "y"]] - detections.groupby("animal")[["x", "y"]].transform("mean")
    return float(np.sqrt((spread**2).to_numpy().sum() / max(2 * (len(detections) - data.captures.n), 1))) or fallback
