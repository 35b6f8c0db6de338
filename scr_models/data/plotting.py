"""Pictures of raw data, and what all plots share."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scr_models.data.layout import Layout
from scr_models.data.plane import METRES
from scr_models.data.searched import Searched

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.cm

type Axes = matplotlib.axes.Axes  # looked up only on demand, since importing it is slow


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
    return ax


def plain(label: object) -> str:
    """A user's name for something, safe from being typeset as mathematics, or left out of a legend."""
    return re.sub("^_", "\u200b_", str(label).replace("$", r"\$"))


def map_axes(ax: Axes | None, units: str) -> Axes:
    """Axes whose data are in these units, and whose ticks are in km."""
    from scr_models.data.ticks import KilometreLabels, KilometreTicks

    ax = axes(ax, (6.8, 6))
    ax.set(xlabel="x (km)", ylabel="y (km)", aspect="equal")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(KilometreTicks(METRES[units] / 1000))
        axis.set_major_formatter(KilometreLabels(METRES[units] / 1000))
    return ax


def legend_below(ax: Axes) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=3, frameon=False, fontsize="small")


def colour_bar(ax: Axes, artist: "matplotlib.cm.ScalarMappable", label: str, **options: object) -> None:
    ax.figure.colorbar(artist, cax=ax.inset_axes([1.03, 0, 0.04, 1]), label=label, **options)


def plot_searched(ax: Axes, searched: Searched, **style: object) -> "matplotlib.cm.ScalarMappable":
    from matplotlib.collections import LineCollection

    edges = searched.edges
    return ax.add_collection(
        LineCollection(list(np.stack([edges.at(0), edges.at(1)], axis=1)), capstyle="round", **style)
    )


def _effort(ax: Axes, layouts: Sequence[Layout]) -> "matplotlib.cm.ScalarMappable":
    traps = pd.concat([layout.traps[["x", "y"]].assign(effort=layout.effort.sum(axis=1)) for layout in layouts])
    traps = traps.groupby(["x", "y"], as_index=False).sum()
    if layouts[0].searched is None:
        size = float(np.clip(4000 / len(traps), 0.5, 36))
        return ax.scatter(traps["x"], traps["y"], s=size, c=traps["effort"], vmin=0, marker="s", lw=0, label="trap")
    for layout in layouts:
        assert layout.searched is not None
        effort = layout.traps[["x", "y"]].merge(traps, how="left")["effort"].to_numpy()[layout.searched.edges.trap]
        label = "searched" if layout is layouts[0] else None
        lines = plot_searched(
            ax, layout.searched, array=effort, clim=(0, 1.3 * traps["effort"].max()), lw=2.5, label=label
        )
    return lines


def plot_survey(
    layouts: Sequence[Layout],
    units: str,
    title: str,
    visits: pd.DataFrame,
    ax: Axes | None,
    fixes: np.ndarray | None = None,
) -> Axes:
    """Traps coloured by effort, and each animal joined from its mean location to its traps."""
    from matplotlib.collections import LineCollection

    ax = map_axes(ax, units)
    colour_bar(ax, _effort(ax, layouts), "effort, summed over occasions")
    if fixes is not None:
        ax.scatter(*fixes.T, s=7, lw=0, color="steelblue", alpha=0.7, label="telemetry fix")
    if len(visits):
        means = visits.groupby("animal")[["x", "y"]].transform("mean")
        spokes = np.stack([means.to_numpy(), visits[["x", "y"]].to_numpy()], axis=1)
        ax.add_collection(LineCollection(list(spokes), color="crimson", lw=0.8, label="to where it was detected"))
        ax.scatter(means["x"], means["y"], s=10, color="crimson", zorder=3, label="animal's mean location")
    ax.set_title(f"Survey: {title}")
    legend_below(ax)
    return ax


def plot_band(ax: Axes, x: np.ndarray, draws: np.ndarray, label: str) -> None:
    """Draw the median of some curves, with their 95% interval."""
    (line,) = ax.plot(x, np.median(draws, axis=0), label=label)
    ax.fill_between(x, *np.quantile(draws, [0.025, 0.975], axis=0), color=line.get_color(), alpha=0.25, lw=0)
