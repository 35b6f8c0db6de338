"""Pictures of the terms that no single curve shows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scr_models.data.plotting import Axes, axes, colour_bar, map_axes, plain
from scr_models.errors import DataError
from scr_models.formulas.blocks import Block, Smooth
from scr_models.formulas.predictors import Predictor
from scr_models.results.fitted import Fitted
from scr_models.results.summary import interval

MOST_LABELS = 25


def plot_levels(ax: Axes, labels: Sequence[str], draws: np.ndarray) -> None:
    middle = np.median(draws, axis=0)
    places = np.arange(len(labels))
    many = len(labels) > 8
    ax.errorbar(
        places, middle, np.abs(interval(draws, 0.95).T - middle), fmt="o", ms=3 if many else 6, capsize=0 if many else 4
    )
    shown = slice(None, None, -(-len(labels) // MOST_LABELS))
    ax.set_xticks(places[shown], [plain(label) for label in labels[shown]], rotation=90 if many else 0)
    ax.set_xlim(-0.5, len(places) - 0.5)


def _plot_surface(ax: Axes, predictor: Predictor, smooth: Smooth, weights: np.ndarray, units: str | None) -> None:
    across, up = (predictor.effects[name].values for name in smooth.variables)
    grid = pd.DataFrame(dict(zip(smooth.variables, map(np.ravel, np.meshgrid(across, up)), strict=True)))
    draws = (weights @ smooth.columns(grid).T).reshape(-1, len(up), len(across))
    middle = np.median(draws, axis=0)
    reach = np.abs(np.median(draws, axis=0)).max()
    drawn = ax.pcolormesh(across, up, middle, cmap="RdBu_r", vmin=-max(reach, 0.5), vmax=max(reach, 0.5))
    colour_bar(ax, drawn, f"added to {predictor.link} {predictor.name}, median")
    above = np.mean(draws > 0, axis=0)
    if levels := [level for level in (0.025, 0.975) if above.min() < level < above.max()]:
        ax.contour(across, up, above, levels, colors="black", linewidths=0.8)
    ax.set(xlabel=plain(smooth.variables[0]), ylabel=plain(smooth.variables[1]))
    if tuple(smooth.variables) == ("x", "y") and units:
        map_axes(ax, units)
    else:
        ax.set(aspect="equal" if sorted(smooth.variables) == ["x", "y"] else "auto")
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.locator_params(nbins=4)
    ax.set_title(f"{plain(smooth.label)}; inside a line, its 95% interval leaves out 0")


def plot_block(fitted: Fitted, predictor: Predictor, block: Block, ax: Axes | None) -> Axes:
    """A smooth or a random effect of two variables."""
    pool = next((pool for pool in predictor.pools if block in pool.blocks), None)
    if pool is None or (isinstance(block, Smooth) and len(block.variables) != 2):
        raise DataError(f"{block.label} has no picture of its own. Choose one of its variables with covariate=.")
    columns = pool.block_of_column == pool.blocks.index(block)
    weights = np.array([pool.coefficients(fitted.values(draw), np)[columns] for draw in fitted.thinned(1000)])
    if isinstance(block, Smooth):
        units = fitted.states.spaces[0].plane.unit if fitted.states.spaces else None
        _plot_surface(ax := axes(ax, (6.8, 5.6)), predictor, block, weights, units)
    else:
        plot_levels(ax := axes(ax), [name.partition("=")[2] for name in block.names], weights)
        ax.set(
            ylabel=f"added to {predictor.link} {predictor.name}", title=f"{plain(block.label)}: median and 95% interval"
        )
    return ax
