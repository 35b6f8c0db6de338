"""Replicate surveys in the one-dimensional form that ArviZ's predictive plots need."""

from typing import Any

import numpy as np
import xarray as xr

from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.points import Points
from scr_models.errors import whole
from scr_models.inference.fitted import Fitted
from scr_models.inference.goodness import expected_unmarked


def _margins(data: Any, y: np.ndarray, dims: tuple[Any, ...]) -> dict[str, tuple[str, np.ndarray]]:
    if isinstance(data, Distances):
        return {"distance": (dims[0], y)}
    if isinstance(data, Points):
        return {"x": (dims[0], y[:, 0]), "y": (dims[0], y[:, 1])}
    return {
        f"{dim.replace('individual', 'animal')}_totals": (dim, y.sum(axis=1 - axis)) for axis, dim in enumerate(dims)
    }


def posterior_predictive(idata: xr.DataTree, *, draws: int = 200, random_seed: Any = 0) -> xr.DataTree:
    """Replicates of the survey beside the real one, for `az.plot_ppc_rootogram` and its siblings.

    It holds detections as `animal_totals`, `trap_totals` or `occasion_totals`; or `distance`, or the `x` and `y`
    of points, in the data's units. Each replicate has as many new detected animals as the survey had.

    Examples:
        >>> list(scr.posterior_predictive(idata, draws=5).posterior_predictive)
        ['animal_totals', 'trap_totals']
    """
    fitted, rng = Fitted(idata), np.random.default_rng(random_seed)
    description, observed = fitted.description, idata["observed_data"].to_dataset()["y"]
    data, cells = description.data, fitted.latent("cell")

    def replicate(draw: int) -> np.ndarray:
        if isinstance(data, Counts):
            return rng.poisson(expected_unmarked(fitted, draw, cells[draw], rng))
        return description.support.replicate(fitted.inputs(draw), rng)

    real = _margins(data, observed.to_numpy(), observed.dims)
    copies = [_margins(data, replicate(draw), observed.dims) for draw in fitted.thinned(whole("draws", draws))]
    stacked = {name: (("chain", "draw", dim), [[own[name][1] for own in copies]]) for name, (dim, _) in real.items()}
    predicted = xr.Dataset(stacked, {"chain": [0], "draw": range(len(copies))})
    return xr.DataTree.from_dict({"observed_data": xr.Dataset(real), "posterior_predictive": predicted})
