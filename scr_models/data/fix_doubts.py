"""Signs that fixes are not draws from a home range."""

import numpy as np
import pandas as pd

from scr_models.data.telemetry import Telemetry
from scr_models.errors import warn

STILL, LONGEST_STILL = 0.05, 20  # a step in spreads that is no move, and how many in a row are doubtful
STRAY, MOST_INFLUENCE = 7, 1.03  # a fix's distance in spreads, and the factor by which it may widen the spread
LEAST_FREEDOM = 20  # with fewer degrees of it, chance alone gives strays and repeats


def _point_out_standstill(telemetry: Telemetry, name: str) -> None:
    steps = np.linalg.norm(np.diff(telemetry.xy, axis=0), axis=1)
    moves = (steps > STILL * telemetry.spread) | (np.diff(telemetry.animal) != 0)
    starts = np.flatnonzero(np.concatenate([[True], moves, [True]]))
    if (longest := np.diff(starts).max()) > LONGEST_STILL:
        animal = telemetry.animals["individual"].iloc[telemetry.animal[starts[np.diff(starts).argmax()]]]
        warn(
            f"{name}: animal {animal!r} stays in one place for {longest} fixes, as in a den or when a collar "
            "has dropped. That makes sigma too small, so leave them out."
        )


def _point_out_stray(telemetry: Telemetry, name: str) -> None:
    places = pd.DataFrame(telemetry.xy)
    away = np.linalg.norm(places - places.groupby(telemetry.animal).transform("median"), axis=1)
    usual, far = np.median(away) / np.sqrt(2 * np.log(2)), away.argmax()
    if telemetry.freedom < LEAST_FREEDOM or not away[far] > STRAY * usual > 0:
        return
    if (widening := np.linalg.norm(away) / np.linalg.norm(np.delete(away, far))) > MOST_INFLUENCE:
        animal, (x, y) = telemetry.animals["individual"].iloc[telemetry.animal[far]], telemetry.xy[far]
        warn(
            f"{name}: the fix of animal {animal!r} at ({x:.7g}, {y:.7g}) is so far from its others that it "
            f"alone widens sigma by about {widening - 1:.0%}. If it is an error or an excursion, leave it out."
        )


def point_out_fixes(telemetry: Telemetry, fixes: pd.DataFrame, name: str) -> None:
    _point_out_standstill(telemetry, name)
    _point_out_stray(telemetry, name)
    if telemetry.freedom >= LEAST_FREEDOM and "time" not in fixes and (fixes.value_counts() % 2 == 0).all():
        warn(f"{name}: every fix is listed twice, so sigma will seem surer than it is. Drop the repeats.")
