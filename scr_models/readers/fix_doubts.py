"""Signs that fixes are not independent draws from a home range."""

import numpy as np
import pandas as pd

from scr_models.data.telemetry import Telemetry
from scr_models.errors import warn

MOST_CORRELATION = 0.5  # between one fix and the next
LEAST_GAP = pd.Timedelta(hours=1)
STILL, LONGEST_STILL = 0.05, 20  # a step in spreads that is no move, and how many in a row are doubtful
STRAY, MOST_INFLUENCE = 7, 1.03  # a fix's distance in spreads, and the factor by which it may widen the spread
LEAST_FREEDOM = 20  # with fewer degrees of it, chance alone gives strays and repeats


def _point_out_dependence(telemetry: Telemetry, fixes: pd.DataFrame, name: str) -> None:
    residuals, follows = telemetry.residuals(), np.diff(telemetry.animal) == 0
    correlation = np.sum((residuals[1:] * residuals[:-1])[follows]) / max(np.sum(residuals**2), 1e-300)
    gap = fixes["time"].diff().iloc[1:][follows].median() if "time" in fixes and follows.any() else LEAST_GAP
    if gap < LEAST_GAP or correlation > max(MOST_CORRELATION, 3 / np.sqrt(follows.sum() + 1)):
        apart = f" are about {gap.total_seconds() / 60:,.0f} minutes apart and" if "time" in fixes else ""
        warn(
            f"{name}: successive fixes{apart} have a correlation of {correlation:.2f}. The model takes them to be "
            "independent, so sigma and density will seem surer than they are. Thin them, as with thin='24h' or thin=10."
        )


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
    _point_out_dependence(telemetry, fixes, name)
    _point_out_standstill(telemetry, name)
    _point_out_stray(telemetry, name)
    if telemetry.freedom >= LEAST_FREEDOM and "time" not in fixes and (fixes.value_counts() % 2 == 0).all():
        warn(f"{name}: every fix is listed twice, so sigma will seem surer than it is. Drop the repeats.")
