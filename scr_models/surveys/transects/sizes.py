"""Group sizes that follow the transects' covariates.

size - 1 ~ NegativeBinomial(mean, size_dispersion), among all groups, seen or not
log mean = log companions + (the formula's terms) @ size_coef
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln

from scr_models.data.distances import Distances
from scr_models.errors import DataError
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.classes import Classes
from scr_models.model.defaults import Default, log_normal
from scr_models.model.protocols import ended
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Trait, gauss_legendre, with_measurements

EACH_SIZE = 16  # up to this, a sum over sizes has a term for each; past it, the sum is an integral
REACH = 8  # times the largest group seen, past which no group is taken to be


def checked_sizes(data: Distances) -> pd.Series:
    sizes = data.animals.get("size")
    if sizes is None or sizes.nunique() < 2:
        raise DataError("A formula on size needs groups of different sizes. Give the survey a column named size.")
    if sizes.min() < 1:
        raise DataError(f"A formula on size needs groups of 1 or more, but one has {sizes.min():g}. Correct it.")
    return sizes


def size_defaults(data: Distances, survey: str) -> dict[str, Default]:
    companions = log_normal(max(data.animals["size"].mean() - 1, 0.1), 2.0, slope_sd=1)
    return {
        ended("size", survey): companions.measured_in("other animals in a group"),
        ended("size_dispersion", survey): log_normal(2.0, 2.0),
    }


def _nodes(largest: float) -> tuple[np.ndarray, np.ndarray]:
    """Sizes, and how many whole sizes each stands for."""
    panels = int(np.ceil(np.log2(max(REACH * largest / EACH_SIZE, 2))))
    nodes, widths = gauss_legendre((EACH_SIZE + 0.5) * 2.0 ** np.arange(panels + 1), 4)
    return np.append(np.arange(1, EACH_SIZE + 1), nodes), np.append(np.ones(EACH_SIZE), widths)


def size_trait(sizes: pd.Series) -> Trait:
    """For a detection formula that names size. Its even weights are replaced by `GroupSizes.weights`."""
    nodes, _ = _nodes(sizes.max())
    log_base = np.append(np.full(len(nodes), -np.log(len(nodes))), np.zeros(sizes.nunique()))
    return with_measurements("size", "given", sizes, nodes, log_base)


class GroupSizes:
    def __init__(self, data: Distances, classes: Classes, predictor: Predictor, survey: str) -> None:
        self.classes = classes
        self.predictor = predictor
        self.sizes = data.animals["size"].to_numpy()
        self.on = data.detections["transect"].to_numpy()
        self.trait = next((trait for trait in classes.traits if trait.name == ended("size", survey)), None)
        self._dispersion = ended("size_dispersion", survey)

    def mean(self, values: Values, matrix: np.ndarray | None = None) -> np.ndarray:
        """On each transect, or at rows of the design."""
        return 1 + np.exp(self.predictor.linked(values, np, matrix))

    def log_p(self, values: Values, sizes: np.ndarray, on: np.ndarray, xp: Backend) -> Array:
        """Of sizes on transects, which broadcast together."""
        shape = values[self._dispersion]
        extra = sizes - 1.0
        log_gamma = gammaln if xp is np else xp.gammaln
        log_mean = self.predictor.linked(values, xp)
        log_total = xp.log(shape + xp.exp(log_mean))
        of_none = shape * (xp.log(shape) - log_total)
        of_each = log_mean - log_total
        ways = log_gamma(as_data(extra, xp) + shape) - log_gamma(shape) - gammaln(sizes)
        return ways + of_none[as_data(on, xp)] + as_data(extra, xp) * of_each[as_data(on, xp)]

    def log_p_of_groups(self, values: Values, xp: Backend) -> Array:
        """0 for a group whose size was not recorded."""
        return self.log_p(values, np.nan_to_num(self.sizes, nan=1), self.on, xp) * (1.0 * np.isfinite(self.sizes))

    @cached_property
    def _node_of_kind(self) -> np.ndarray:
        """The place past the last node stands for a recorded size."""
        assert self.trait is not None
        return np.minimum(self.classes.kinds.table[:, self.classes.traits.index(self.trait)], self.trait.n_nodes)

    def weights(self, values: Values, kinds: np.ndarray, on: np.ndarray, xp: Backend) -> Array:
        """What multiplies the share of these classes of group on these transects."""
        if self.trait is None:
            return np.ones(np.broadcast_shapes(kinds.shape, on.shape))
        nodes, widths = _nodes(np.nanmax(self.sizes))
        n_transects = len(self.predictor.matrix)
        chances = xp.exp(self.log_p(values, nodes[:, None], np.arange(n_transects), xp)) * widths[:, None] + 1e-300
        table = xp.concatenate([chances * len(nodes) / chances.sum(axis=0), np.ones((1, n_transects))])
        return table[as_data(self._node_of_kind[kinds], xp), as_data(on, xp)]

    def draw(self, values: Values, on: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shape = values[self._dispersion]
        return 1 + rng.poisson(np.minimum((self.mean(values)[on] - 1) * rng.gamma(shape, 1 / shape, len(on)), 1e12))
