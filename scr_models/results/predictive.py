"""Replicate surveys in the one-dimensional form that ArviZ's predictive plots need."""

import xarray as xr

from scr_models.errors import whole
from scr_models.model.draws import Draw
from scr_models.model.facts import margins
from scr_models.progress import counted, shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Fitted
from scr_models.results.populations import Result
from scr_models.seeds import Seed, as_generator


@shows_progress
def posterior_predictive(idata: Result, *, draws: int = 200, random_seed: Seed = 0) -> xr.DataTree:
    """Replicates of the survey beside the real one, for `az.plot_ppc_rootogram` and its siblings.

    It holds detections as `animal_totals`, `trap_totals` or `occasion_totals`; or `distance`, or the `x` and `y`
    of points, in the data's units. Each replicate has as many new detected animals as the survey had.

    Args:
        idata: A fit, from `fit` or `load`.
        draws: The number of replicates.
        random_seed: For the random numbers.

    Returns:
        A `DataTree` with the groups `posterior_predictive` and `observed_data`.

    Examples:
        >>> list(scr.posterior_predictive(idata, draws=5).posterior_predictive)
        ['animal_totals', 'trap_totals']
    """
    idata = with_draws(idata)
    fitted = Fitted(idata)
    rng = as_generator(random_seed)
    spec = fitted.specification
    numbers = fitted.thinned(whole("draws", draws))
    real = margins(spec, idata["observed_data"].to_dataset()["y"].to_numpy())
    copies = [
        margins(spec, spec.engines.lead.replicate(Draw(fitted, number), rng))
        for number in counted(numbers, "replicate")
    ]
    stacked = {
        name: (("chain", "draw", dim), [[copy[name].values for copy in copies]]) for name, (dim, _) in real.items()
    }
    predicted = xr.Dataset(stacked, {"chain": [0], "draw": range(len(copies))})
    observed = xr.Dataset({name: tuple(margin) for name, margin in real.items()})
    return xr.DataTree.from_dict({"observed_data": observed, "posterior_predictive": predicted})
