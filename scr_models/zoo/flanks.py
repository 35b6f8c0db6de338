"""Which left and right flanks are likely to be one animal."""

import pandas as pd

from scr_models.data.plotting import Axes
from scr_models.engines.pairings.matches import match_table, matches_plot
from scr_models.errors import positive
from scr_models.progress import shows_progress
from scr_models.results.fitted import any_result
from scr_models.results.populations import Result
from scr_models.tables.from_r import with_plain_text


def matches(fit: Result) -> pd.DataFrame:
    """The probability that each left flank and each right flank are one animal.

    It rests on where and how often each was photographed, and on their sexes, and knows nothing of their coats.

    Args:
        fit: Of a survey with flanks, from `fit`, `average` or `load`.

    Returns:
        A row for each pair that could be one animal, the likeliest first: `left`, `right` and `probability`, after
        the `session` where there are several.

    Examples:
        >>> truth = {"N": 25, "p0": 0.3, "sigma": 700}
        >>> photos = scr.simulate_captures(data.traps, space, truth, occasions=5, flanks=True, seed=1)
        >>> paired = scr.fit(scr.scr_discrete(photos, space), 200, random_seed=1, progressbar=False)
        >>> list(scr.matches(paired).columns)
        ['left', 'right', 'probability']
    """
    fitted = any_result(fit)
    table = match_table(fitted)
    animals = fitted.specification.data.animals
    if len(fitted.states.sessions) > 1:
        table.insert(0, "session", animals["session"].to_numpy()[table["left"]])
    names = {side: animals["individual"].to_numpy()[table[side]] for side in ("left", "right")}
    return with_plain_text(table.assign(**names))


@shows_progress
def plot_matches(fit: Result, *, least: float = 0.2, ax: Axes | None = None) -> Axes:
    """Map the likely pairs of flanks, which are the photographs to look at again.

    Args:
        fit: Of a survey with flanks, from `fit`, `average` or `load`.
        least: The probability from which a pair is joined by a line. The likeliest dozen are named.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> truth = {"N": 25, "p0": 0.3, "sigma": 700}
        >>> photos = scr.simulate_captures(data.traps, space, truth, occasions=5, flanks=True, seed=1)
        >>> paired = scr.fit(scr.scr_discrete(photos, space), 200, random_seed=1, progressbar=False)
        >>> scr.plot_matches(paired).get_title()
        'Pairs of flanks with a probability of 0.2 or more'
    """
    return matches_plot(any_result(fit), ax, positive("least", least, zero=True))
