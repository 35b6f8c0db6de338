"""The simulator of unmarked counts."""

from dataclasses import replace

import numpy as np

from scr_models.data.counts import Counts
from scr_models.limits import within_limit
from scr_models.modelling.family import simulates
from scr_models.modelling.population import Parameters, population_size, settle
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import StateSpace
from scr_models.zoo.spatial.simulate import planned_layouts
from scr_models.zoo.unmarked.model import SpatialCounts


@simulates(SpatialCounts)
def simulate_counts(
    traps: object,
    space: StateSpace,
    parameters: Parameters,
    *,
    occasions: int | None = None,
    effort: object = None,
    seed: Seed = None,
) -> Counts:
    """Simulate unmarked counts for `spatial_counts`, from `lam0`, `sigma` and a size.

    Arguments are as for `simulate_captures`.

    Examples:
        >>> truth = {"N": 30, "lam0": 0.5, "sigma": 700}
        >>> scr.simulate_counts(data.traps, space, truth, occasions=5, seed=1).matrix.shape
        (64, 5)
    """
    rng, (layouts, plane, _) = as_generator(seed), planned_layouts(traps, effort, occasions, space)
    empty = Counts(layouts, np.zeros(layouts[0].effort.shape, dtype=int), plane)
    family, values = settle(SpatialCounts.of(empty, space), parameters, rng)
    (space,) = family.description.spaces
    size = population_size(parameters, space.area, rng)
    within_limit("animal-traps", size * len(layouts[0].traps), "Simulate a smaller population.")
    centres = space.scatter(rng.integers(len(space), size=size), rng)
    nearness = np.exp(-((centres[:, None] - layouts[0].xy) ** 2).sum(axis=2) / (2 * values["sigma"] ** 2)).sum(axis=0)
    return replace(empty, matrix=rng.poisson(values["lam0"] * nearness[:, None] * layouts[0].effort))
