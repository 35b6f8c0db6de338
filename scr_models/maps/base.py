"""What every map has: the habitat's outline, the detectors, a scale, and a layer of colour."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scr_models.data.plane import METRES
from scr_models.data.plotting import Axes, checked_cmap, colour_key, has_pattern, legend_below, map_axes, plot_searched
from scr_models.maps.colours import DENSITY, Colours
from scr_models.maps.surfaces import Canvas
from scr_models.model.facts import habitat_of, landmarks
from scr_models.model.notes import Landmarks
from scr_models.results.fitted import Fitted
from scr_models.space.statespace import StateSpace


def panels_for(sessions: Sequence[str]) -> list[tuple[str, Axes]]:
    import matplotlib.pyplot as plt

    rows = -(-len(sessions) // 3)
    columns = min(len(sessions), 3)
    figure = plt.figure(figsize=(5.6 * columns, 5.6 * rows), layout="constrained")
    return [(name, figure.add_subplot(rows, columns, place)) for place, name in enumerate(sessions, 1)]


def _scale_bar(ax: Axes, space: StateSpace) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    west, east, south, north = space.extent()
    metres = float(f"{(east - west) * space.plane.metres / 5:.0e}")
    label = f"{metres / 1000:g} km" if metres >= METRES["km"] else f"{metres:g} m"
    bar = AnchoredSizeBar(
        ax.transData, metres / space.plane.metres, label, "lower left", pad=0.3, size_vertical=(north - south) / 200
    )
    bar.patch.set(alpha=0.8, edgecolor="none")
    ax.add_artist(bar)


def _mark(ax: Axes, landmarks: Landmarks) -> None:
    from matplotlib.patheffects import withStroke

    label, xy, searched, _ = landmarks
    if searched:
        plot_searched(ax, searched, color="black", lw=2.4, zorder=3)
        plot_searched(ax, searched, color="white", lw=1, zorder=3)
        ax.plot([], [], color="white", lw=1, path_effects=[withStroke(linewidth=2.4, foreground="black")], label=label)
    elif len(xy) > 2000:
        ax.scatter(*xy.T, marker="s", fc="0.6", s=0.3, lw=0, alpha=0.25, label=f"{label}s (faint)", zorder=3)
    else:
        marker, size = ("^", float(np.clip(2500 / len(xy), 4, 18))) if label == "trap" else ("o", 6)
        ax.scatter(*xy.T, marker=marker, fc="white", ec="black", s=size, lw=0.5, label=label, zorder=3)


def habitat_map(space: StateSpace, marks: Landmarks, ax: Axes | None, title: str, caption: str) -> tuple[Axes, Canvas]:
    """Axes with the habitat's outline, the detectors and a scale."""
    ax = map_axes(ax, space.plane.unit)
    canvas = Canvas([space], [])
    west, east, south, north = space.extent()
    habitat = np.pad(np.isfinite(canvas.paint(np.ones(len(canvas.pixels)))), 1).repeat(2, axis=0).repeat(2, axis=1)
    width = (east - west) / len(canvas.x)
    height = (north - south) / len(canvas.y)
    ax.contour(
        habitat,
        [0.5],
        extent=(west - width, east + width, south - height, north + height),
        origin="upper",
        colors="0.3",
        linewidths=0.7,
    )
    label, xy, searched, _ = marks
    in_view = ((xy > [2 * west - east, 2 * south - north]) & (xy < [2 * east - west, 2 * north - south])).all(axis=1)
    if in_view.any():
        _mark(ax, Landmarks(label, xy[in_view], searched))
    _scale_bar(ax, space)
    ax.set_title(title, y=1, pad=20)  # a given y spares laying the axes out twice
    ax.annotate(
        caption,
        (0.5, 1),
        (0, 5),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        fontsize="small",
        color="0.3",
    )
    return ax, canvas


def base_map(
    fitted: Fitted, index: int, ax: Axes | None, title: str, caption: str, space: StateSpace | None = None
) -> tuple[Axes, Canvas]:
    """That of one session of a fit."""
    space = space or habitat_of(fitted.specification).spaces[index]
    marks = landmarks(fitted.specification, index)
    if not fitted.states.spaces and marks.label == "trap":  # such a survey's one trap stands for it all
        marks = marks._replace(xy=marks.xy[:0])
    return habitat_map(space, marks, ax, title, caption)


def draw_layer(
    ax: Axes, space: StateSpace, image: np.ndarray, label: str, bar: Mapping[str, Any] = {}, **style: object
) -> None:
    limits = ax.get_xlim(), ax.get_ylim()
    colour_key(ax, ax.imshow(image, extent=space.extent(), interpolation="nearest", **style), label, **bar)
    ax.set(xlim=limits[0], ylim=limits[1])
    if ax.get_legend_handles_labels()[0]:
        legend_below(ax)


def draw_scaled(ax: Axes, space: StateSpace, image: np.ndarray, label: str, quantity: str, colours: Colours) -> None:
    """Without a `vmax`, the maps of one quantity in a figure share one scale, so that they can be compared by eye."""
    scale = colours.scale(image)
    cmap = checked_cmap(colours.cmap)
    draw_layer(ax, space, image, label + scale.note, scale.bar, cmap=cmap, norm=scale.norm)
    if colours.vmax is None:
        ax.images[-1].set(gid=quantity, label=label)
        panels = ax.figure.get_figure(root=True).axes
        alike = [drawn for panel in panels for drawn in panel.images if drawn.get_gid() == ax.images[-1].get_gid()]
        if alike[1:]:
            values = [np.ma.filled(drawn.get_array(), np.nan) for drawn in alike]
            for drawn in alike:
                rescale(drawn.axes, values, colours)


def rescale(ax: Axes, images: Sequence[ArrayLike], colours: Colours = DENSITY) -> Axes:
    """Put the map on these axes on a scale that suits all these images."""
    values = np.concatenate([np.ravel(image) for image in images])
    scale = colours.scale(values)
    drawn = ax.images[-1]
    drawn.set_norm(scale.norm)
    colour_key(ax, drawn, drawn.get_label() + scale.note, is_shared=has_pattern(values), **scale.bar)
    return ax


def image_of(canvas: Canvas, values: np.ndarray) -> np.ndarray:
    return canvas.paint(np.bincount(canvas.place, values) / np.bincount(canvas.place))
