"""The fitted curve over the distances."""

import numpy as np

from scr_models.data.plotting import Axes
from scr_models.maps.curve_plots import plot_band
from scr_models.modelling.draws import Draws
from scr_models.zoo.distance.support import Strip


def plot_against_distances(support: Strip, draws: Draws, ax: Axes | None) -> Axes:
    data, curves = support.data, []
    edges = np.linspace(data.left, data.width, 201)
    for draw in draws.thinned(300):
        theta, (kinds, sizes) = (
            support.theta(draws.values(draw)),
            np.unique(draws.latent("kind")[draw], return_counts=True),
        )
        curves.append(sizes @ np.array([support.seen_shares(theta, kind, edges) for kind in kinds]) / np.diff(edges))
    ax = data.plot(ax)
    plot_band(ax, (edges[1:] + edges[:-1]) / 2, np.array(curves), "fitted: median and 95% interval")
    ax.set_title(f"Distances against the fitted {support.description.detection.replace('_', '-')} curve")
    ax.legend()
    return ax
