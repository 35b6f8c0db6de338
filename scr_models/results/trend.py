"""Change in density between sessions."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scr_models.errors import DataError, FitWarning, choose, listing, unknown, warn
from scr_models.model.facts import landmarks
from scr_models.progress import shows_progress
from scr_models.results.fitted import Estimated, Fitted, any_result
from scr_models.results.populations import Result
from scr_models.results.summary import interval
from scr_models.tables.labels import find_label

ELSEWHERE = 4.0  # sigmas, past which two traps catch different animals
UNDETERMINED = 1e6  # one end of an interval over the other
ENDLESS = 1e100  # the ratio to no animals at all, as a number that quantiles can be taken of


def _tell_their_order(labels: Sequence[str]) -> bool:
    """Whether they differ only in one number or letter, or in the parts of a date that starts with its year."""
    parts = [re.findall(r"\d+|\D+", label) for label in labels]
    if len({len(one) for one in parts}) > 1:
        return False
    varying = [column for column in zip(*parts, strict=True) if len(set(column)) > 1]
    if all(part.isdecimal() for column in varying for part in column):
        return len(varying) == 1 or all(len(part) == 4 for part in varying[0])
    return len(varying) == 1 and all(len(part) == 1 for part in varying[0])


def _in_order(fitted: Fitted, order: Sequence[object] | None) -> list[int]:
    """The places of the sessions to compare, from first to last."""
    sessions = fitted.states.sessions
    if order is not None:
        names = [find_label(name, sessions) for name in ([order] if isinstance(order, str) else order)]
        if absent := [name for name in names if name not in sessions]:
            raise unknown("session", absent[0], sessions)
        if len(set(names)) < max(len(names), 2):
            raise DataError(f"order= takes two or more of the sessions {listing(sessions)}, each once.")
        return [sessions.index(name) for name in names]
    if fitted.specification.population.timeline:
        return list(range(len(sessions)))
    if (numbers := pd.to_numeric(pd.Series(sessions), errors="coerce")).notna().all():
        return np.argsort(numbers.to_numpy()).tolist()
    if not _tell_their_order(sessions):
        warn(
            f"The sessions' names do not tell which came first, and they are taken in the order {listing(sessions)}. "
            "State it with trend(fit, order=[...]), or name the sessions by their years.",
            FitWarning,
        )
    return list(range(len(sessions)))


def _are_different_sites(fitted: Fitted, first: int, second: int) -> bool:
    """Whether most of each session's detectors are out of reach of all the other's."""
    if not fitted.states.spaces:
        return False
    a, b = (landmarks(fitted.specification, session).xy for session in (first, second))
    gaps = [np.median(KDTree(one).query(other)[0]) for one, other in ((a, b), (b, a))]
    return min(gaps) > ELSEWHERE * fitted.specification.typical_sigma


def _pairs_to_report(fitted: Fitted, expected: np.ndarray, places: list[int]) -> list[tuple[int, int]]:
    """Without those that the model ties, unless it ties them all."""
    pairs = list(itertools.pairwise(places)) + [(places[0], places[-1])] * (len(places) > 2)
    names = {(a, b): f"{fitted.states.sessions[a]} to {fitted.states.sessions[b]}" for a, b in pairs}
    tied = [(a, b) for a, b in pairs if np.allclose(expected[:, a], expected[:, b], rtol=1e-9, atol=0)]
    if tied == pairs:
        warn(
            "This model holds density the same in every session, so it cannot show a trend, whatever the survey "
            "found. Fit 'D ~ session'.",
            FitWarning,
        )
        return pairs
    if tied:
        warn(
            f"This model holds density the same from {listing(map(names.get, tied))}, so it cannot show a trend "
            "there, and those rows are left out. Fit 'D ~ session'.",
            FitWarning,
        )
    pairs = [pair for pair in pairs if pair not in tied]
    if apart := [names[pair] for pair in pairs if _are_different_sites(fitted, *pair)]:
        warn(
            f"From {listing(apart)} the detectors are at different sites, so the ratio compares places, and is not a "
            "change over time. Pass one site's sessions as order=.",
            FitWarning,
        )
    return pairs


def _with_upper_limits(table: pd.DataFrame) -> pd.DataFrame:
    """Without the ratios to a session that may well have had no animals."""
    endless = table["upper"] > np.sqrt(ENDLESS)
    if endless.any():
        problem = (
            f"There may have been no animals at all in {listing(table['from'][endless].unique())}, so a ratio to that "
            "has no upper limit"
        )
        if endless.all():
            raise DataError(f"{problem}. Use kind='expected', or compare N in scr.summary.")
        warn(f"{problem}, and those rows are left out. Use kind='expected' for them.", FitWarning)
    return table[~endless]


@shows_progress
def trend(
    fit: Result, *, kind: str = "expected", prob: float = 0.95, order: Sequence[object] | None = None
) -> pd.DataFrame:
    """The ratio of density in each session to that in the one before, and last of all to that in the first.

    Args:
        fit: Of several sessions, from `fit`, `average` or `mle`. Its model must let density change, as
            `"D ~ session"` does.
        kind: `"expected"` compares `E_D`, the process; `"realised"` compares `D`, the animals that were there.
        prob: The probability between `lower` and `upper`.
        order: The sessions to compare, from first to last; by default all, in the order of their names.

    Returns:
        The sessions `from` and `to`, the median `ratio`, its interval, and `p_decline`, the probability that it is
        below 1.

    Examples:
        >>> truth = {"N": 200, "p0": 0.2, "sigma": 700, "D_coef": -0.7}
        >>> years = scr.simulate_captures(
        ...     data.traps, space, truth, occasions={2023: 5, 2024: 5}, formula="D ~ session", seed=1
        ... )
        >>> list(scr.trend(scr.mle(scr.scr_discrete(years, space, formula="D ~ session"))).columns)
        ['from', 'to', 'ratio', 'lower', 'upper', 'p_decline']
    """
    fitted = any_result(fit)
    kind = choose("kind", kind.replace("realized", "realised"), ("expected", "realised"))
    sessions = fitted.states.sessions
    if len(sessions) < 2:
        raise DataError("A trend needs two sessions or more, and this fit has one. Fit the years together.")
    if kind == "realised" and isinstance(fitted, Estimated):
        raise DataError("mle has no realised density. Use kind='expected', or scr.fit.")
    if not fitted.specification.population.extent.bounded:
        raise DataError(
            f"{fitted.specification.name} has no abundance, so it has no trend. Use jolly_seber or scr_open."
        )
    name = "N" if fitted.specification.population.extent.areas is None else "D"
    expected = fitted.draws(f"E_{name}")
    density = expected if kind == "expected" else fitted.draws(name)
    earlier, later = np.transpose(_pairs_to_report(fitted, expected, _in_order(fitted, order)))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.nan_to_num(density[:, later] / density[:, earlier], nan=1, posinf=ENDLESS).round(12)
    ratios = fitted.uncertain(ratios, "log", "pair").to_numpy().reshape(-1, len(later))
    lower, upper = interval(ratios, prob).T
    names = np.array(sessions, dtype=object)
    table = {"from": names[earlier], "to": names[later], "ratio": np.median(ratios, axis=0)}
    table |= {"lower": lower, "upper": upper, "p_decline": np.mean(ratios < 1, axis=0)}
    rows = pd.DataFrame(table, index=names[earlier] + " to " + names[later])
    if isinstance(fitted, Estimated) and (vague := rows["upper"] > UNDETERMINED * rows["lower"]).any():
        warn(
            f"mle does not determine the ratio from {listing(rows.index[vague])}, as when a session has no detections, "
            "so its interval and p_decline mean nothing. Use scr.fit.",
            FitWarning,
        )
    return _with_upper_limits(rows) if kind == "realised" else rows
