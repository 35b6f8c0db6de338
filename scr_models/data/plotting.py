"""Pictures of raw data, and what all plots share."""

import itertools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scr_models.data.layout import Layout
from scr_models.data.plane import METRES
from scr_models.data.searched import Searched
from scr_models.errors import choose, figure, positive

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.cm
    import matplotlib.image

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


def has_pattern(values: np.ndarray) -> bool:
    """Whether a map of these values would have more than one colour."""
    return bool(np.nanmax(values) - np.nanmin(values) > 1e-6 * np.nanmax(np.abs(values)))


def colour_key(
    ax: Axes, image: "matplotlib.image.AxesImage", label: str, is_shared: bool = False, **options: object
) -> None:
    """A colour bar; or for a map of one colour, its value in words, unless its scale `is_shared` with others."""
    if image.colorbar:
        image.colorbar.remove()
    for text in [text for text in ax.texts if text.get_gid() == "key"]:
        text.remove()
    values = np.ma.compressed(np.ma.masked_invalid(image.get_array()))
    if is_shared or has_pattern(values):
        colour_bar(ax, image, label, **options)
    else:
        words = f"The same everywhere: {figure(values[0], 3)}\n{label}"
        box = {"fc": "white", "ec": "none", "alpha": 0.85}
        ax.text(0.5, 0.97, words, transform=ax.transAxes, ha="center", va="top", size="small", bbox=box, gid="key")


def label_points(ax: Axes, xy: np.ndarray, labels: Sequence[str]) -> None:
    """Each label goes to the nearest free place about its point, with a line to it if that is far."""
    frame = ax.get_position(original=True).size * ax.figure.get_figure(root=True).get_size_inches() * 72
    places = xy * min(frame / np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1))  # in points
    taken = [(place, np.array([3.0, 3.0])) for place in places]
    turns = np.exp(2j * np.pi * (np.arange(12) + 1) / 12)
    for point, place, label in zip(xy, places, labels, strict=True):
        half = np.array([2.4 * len(label) + 1, 4.5])
        for reach, turn in itertools.product(range(4, 84, 8), turns):
            offset = (half + reach) * [turn.real, turn.imag]
            if all((np.abs(place + offset - middle) > half + size).any() for middle, size in taken):
                break
        taken.append((place + offset, half))
        line = {"arrowstyle": "-", "lw": 0.4, "shrinkA": 0, "shrinkB": 2} if reach > 4 else None
        style = {"ha": "center", "va": "center", "size": "x-small", "zorder": 5, "bbox": {"pad": 0, "alpha": 0}}
        ax.annotate(plain(label), point, offset, textcoords="offset points", arrowprops=line, **style)


def plot_searched(ax: Axes, searched: Searched, **style: object) -> "matplotlib.cm.ScalarMappable":
    from matplotlib.collections import LineCollection

    edges = searched.edges
    return ax.add_collection(
        LineCollection(list(np.stack([edges.at(0), edges.at(1)], axis=1)), capstyle="round", **style)
    )


def _plot_detectors(ax: Axes, layouts: Sequence[Layout]) -> None:
    """Coloured by their effort, where that differs."""
    traps = pd.concat([layout.traps[["x", "y"]].assign(effort=layout.effort.sum(axis=1)) for layout in layouts])
    traps = traps.groupby(["x", "y"], as_index=False).sum()
    most = traps["effort"].max()
    varies = np.ptp(traps["effort"]) > 1e-9 * most
    words = ", coloured by effort" if varies else f", effort {figure(most, 3)}"
    key = {"color": "0.45"}

    def colours(name: str, effort: np.ndarray) -> dict[str, object]:
        return {name: effort, "clim": (0, 1.1 * most)} if varies else {**key}

    if layouts[0].searched is None:
        size = float(np.clip(4000 / len(traps), 0.5, 36))
        drawn = ax.scatter(traps["x"], traps["y"], s=size, marker="s", lw=0, **colours("c", traps["effort"].to_numpy()))
        ax.plot([], [], "s", label=f"trap{words}", **key)
    else:
        for layout in layouts:
            assert layout.searched is not None
            effort = layout.traps[["x", "y"]].merge(traps, how="left")["effort"].to_numpy()
            drawn = plot_searched(ax, layout.searched, lw=2.5, **colours("array", effort[layout.searched.edges.trap]))
        ax.plot([], [], lw=2.5, label=f"searched{words}", **key)
    if varies:
        colour_bar(ax, drawn, "effort, summed over occasions")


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
    _plot_detectors(ax, layouts)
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


def plot_band(ax: Axes, x: np.ndarray, draws: np.ndarray, label: str, colour: str | None = None) -> None:
    """Draw the median of some curves, with their 95% interval."""
    (line,) = ax.plot(x, np.median(draws, axis=0), label=label, color=colour)
    ax.fill_between(x, *np.quantile(draws, [0.025, 0.975], axis=0), color=line.get_color(), alpha=0.25, lw=0)


def checked_cmap(cmap: object) -> object:
    from matplotlib import colormaps
    from matplotlib.colors import Colormap

    return cmap if cmap is None or isinstance(cmap, Colormap) else choose("cmap", cmap, colormaps)


def checked_vmax(vmax: float | None) -> float | None:
    return None if vmax is None else positive("vmax", vmax)
