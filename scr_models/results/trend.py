"""Change in density between sessions."""

import itertools

import numpy as np
import pandas as pd

from scr_models.errors import DataError, FitWarning, choose, warn
from scr_models.results.fitted import Estimated, Result, any_result
from scr_models.results.summary import interval


def trend(fit: Result, *, kind: str = "expected", prob: float = 0.95) -> pd.DataFrame:
    """The ratio of density in each session to that in the one before, and last of all to that in the first.

    Args:
        fit: Of several sessions, from `fit`, `average` or `mle`. Its model must let density change, as
            `"D ~ session"` does.
        kind: `"expected"` compares `E_D`, the process; `"realised"` compares `D`, the animals that were there.
        prob: The probability between `lower` and `upper`.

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
    fitted, kind = any_result(fit), choose("kind", kind.replace("realized", "realised"), ("expected", "realised"))
    sessions = fitted.support.sessions
    if len(sessions) < 2:
        raise DataError("A trend needs two sessions or more, and this fit has one. Fit the years together.")
    if kind == "realised" and isinstance(fitted, Estimated):
        raise DataError("mle has no realised density. Use kind='expected', or scr.fit.")
    if not fitted.family.whole_population:
        raise DataError(
            f"{fitted.description.model} has no abundance, so it has no trend. Use jolly_seber or scr_open."
        )
    name = "N" if fitted.support.areas is None else "D"
    expected = fitted.draws(f"E_{name}")
    if np.allclose(expected, expected[:, :1], rtol=1e-9, atol=0):
        warn(
            "This model holds density the same in every session, so it cannot show a trend, whatever the survey "
            "found. Fit 'D ~ session'.",
            FitWarning,
        )
    density, pairs = (
        expected if kind == "expected" else fitted.draws(name),
        list(itertools.pairwise(range(len(sessions)))),
    )
    earlier, later = np.transpose(pairs + ([(0, len(sessions) - 1)] if len(pairs) > 1 else []))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.nan_to_num(density[:, later] / density[:, earlier], nan=1).round(12)
    ratios = fitted.uncertain(ratios, "log", "pair").to_numpy().reshape(-1, len(later))
    (lower, upper), names = interval(ratios, prob).T, np.array(sessions, dtype=object)
    table = {"from": names[earlier], "to": names[later], "ratio": np.median(ratios, axis=0)}
    table |= {"lower": lower, "upper": upper, "p_decline": np.mean(ratios < 1, axis=0)}
    return pd.DataFrame(table, index=names[earlier] + " to " + names[later])
