"""Which left and right flanks are likely to be one animal."""

import numpy as np
import pandas as pd

from scr_models.data.plotting import Axes, axes, legend_below, map_axes, plain
from scr_models.errors import DataError, positive
from scr_models.progress import shows_progress
from scr_models.results.fitted import Fitted, Result, any_result
from scr_models.tables.from_r import with_plain_text
from scr_models.zoo.identity.pairs import FlankSupport

LETTERS = "ABCDEFGHIJKL"  # of the likeliest pairs on a map
CORNERS = ((5, 5), (-12, -13), (5, -13), (-12, 5))


def _chances(member: Fitted, draws: np.ndarray) -> pd.Series:
    """The share of these draws that has each pair, by the rows of its two IDs."""
    if not isinstance(member.support, FlankSupport):
        raise DataError(
            "This fit has no flanks to match. Give read_captures a column named flank, with left and right IDs that "
            "could be one animal."
        )
    match, pairs = member.latent("match")[draws], member.support.pairs
    return pd.Series(np.bincount(match[match >= 0], minlength=len(pairs)), pd.MultiIndex.from_arrays(pairs.T))


def _table(fitted: Fitted) -> pd.DataFrame:
    each = (_chances(one, np.flatnonzero(fitted.source == place)) for place, one in enumerate(fitted.members))
    chances = pd.concat(each).groupby(level=[0, 1]).sum() / fitted.size
    return (
        chances.rename_axis(["left", "right"])
        .rename("probability")
        .sort_values(ascending=False, kind="stable")
        .reset_index()
    )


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
    table, animals = _table(fitted), fitted.description.data.animals
    if len(fitted.support.sessions) > 1:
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
    fitted = any_result(fit)
    table, data = _table(fitted), fitted.description.data
    likely = table[table["probability"] >= positive("least", least, zero=True)]
    title = f"Pairs of flanks with a probability of {least:g} or more"
    ax = map_axes(axes(ax, (8.5, 7)), data.units)
    ax.scatter(*data.traps[["x", "y"]].to_numpy().T, s=14, marker="s", color="0.75", label="camera")
    ax.set_title(title)
    places = pd.DataFrame(data.detection_xy).groupby(data.detections["animal"].to_numpy()).mean().to_numpy()
    # Flanks that were photographed only at one camera would hide each other.
    places = places + np.random.default_rng(0).normal(0, 0.08 * fitted.description.typical_sigma, places.shape)
    for side, (name, marker, colour) in enumerate([("left", "<", "tab:blue"), ("right", ">", "tab:orange")]):
        ax.scatter(
            *places[data.flanks.side == side].T,
            marker=marker,
            color=colour,
            zorder=3,
            label=f"{name} flank's mean place",
        )
    for rank, (left, right, chance) in enumerate(likely.itertuples(index=False)):
        ax.plot(*places[[left, right]].T, color="black", lw=4 * chance, alpha=0.3 + 0.7 * chance, zorder=2)
        if rank < len(LETTERS):
            ax.annotate(
                LETTERS[rank], places[[left, right]].mean(axis=0), CORNERS[rank % 4], textcoords="offset points"
            )
    names = data.animals["individual"].to_numpy()
    rows = zip(LETTERS, likely.itertuples(index=False), strict=False)
    key = [f"{letter}  {names[left]} + {names[right]}: {chance:.2f}" for letter, (left, right, chance) in rows]
    ax.text(
        1.03,
        1,
        plain("\n".join(["left + right: probability", *key])),
        transform=ax.transAxes,
        va="top",
        linespacing=1.6,
    )
    legend_below(ax)
    return ax
