"""How often a fit took each pair of flanks for one animal."""

import numpy as np
import pandas as pd

from scr_models.data.plotting import Axes, axes, label_points, legend_below, map_axes, plain
from scr_models.errors import DataError
from scr_models.model.draws import Draws
from scr_models.surveys.traps.survey import TrapSurvey

LETTERS = "ABCDEFGHIJKL"  # of the likeliest pairs on a map


def _chances(member: Draws, draws: np.ndarray) -> pd.Series:
    """The share of these draws that has each pair, by the rows of its two IDs."""
    survey = member.specification.surveys[0]
    if not isinstance(survey, TrapSurvey) or survey.pairs is None:
        raise DataError(
            "This fit has no flanks to match. Give read_captures a column named flank, with left and right IDs that "
            "could be one animal."
        )
    match = member.latent("match")[draws]
    pairs = survey.pairs
    return pd.Series(np.bincount(match[match >= 0], minlength=len(pairs)), pd.MultiIndex.from_arrays(pairs.T))


def match_table(fitted: Draws) -> pd.DataFrame:
    each = (_chances(one, np.flatnonzero(fitted.source == place)) for place, one in enumerate(fitted.members))
    chances = pd.concat(each).groupby(level=[0, 1]).sum() / fitted.size
    return (
        chances.rename_axis(["left", "right"])
        .rename("probability")
        .sort_values(ascending=False, kind="stable")
        .reset_index()
    )


def matches_plot(fitted: Draws, ax: Axes | None, least: float = 0.2) -> Axes:
    table = match_table(fitted)
    data = fitted.specification.data
    likely = table[table["probability"] >= least]
    title = f"Pairs of flanks with a probability of {least:g} or more"
    ax = map_axes(axes(ax, (8.5, 7)), data.units)
    ax.scatter(*data.traps[["x", "y"]].to_numpy().T, s=14, marker="s", color="0.75", label="camera")
    ax.set_title(title)
    places = pd.DataFrame(data.detection_xy).groupby(data.detections["animal"].to_numpy()).mean().to_numpy()
    # Flanks that were photographed only at one camera would hide each other.
    places = places + np.random.default_rng(0).normal(0, 0.08 * fitted.specification.typical_sigma, places.shape)
    for side, (name, marker, colour) in enumerate([("left", "<", "tab:blue"), ("right", ">", "tab:orange")]):
        ax.scatter(
            *places[data.flanks.side == side].T,
            marker=marker,
            color=colour,
            zorder=3,
            label=f"{name} flank's mean place",
        )
    for left, right, chance in likely.itertuples(index=False):
        ax.plot(*places[[left, right]].T, color="black", lw=4 * chance, alpha=0.3 + 0.7 * chance, zorder=2)
    middles = places[likely[["left", "right"]].to_numpy()[: len(LETTERS)]].mean(axis=1)
    label_points(ax, middles, LETTERS[: len(middles)])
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
