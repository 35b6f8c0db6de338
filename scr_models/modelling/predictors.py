"""A parameter as a linear model. A fit keeps the matrices, so no formula is ever evaluated again."""

from dataclasses import dataclass, field, replace

import numpy as np

from scr_models.likelihood.arrays import Array, Backend
from scr_models.modelling.algebra import Values, as_data, to_link

LINKS = {"p": "logit", "p0": "logit", "lam0": "log", "sigma": "log", "shape": "log", "D": "log", "cost": "log"}


@dataclass(frozen=True, eq=False)
class Effect:
    """The design along one variable, with the others at their mean or first level."""

    values: np.ndarray
    matrix: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictor:
    """A parameter on its link scale, for each profile or cell: link(anchor) + (matrix - centre) @ slopes."""

    name: str
    link: str
    anchor: str  # the variable with its value at `centre`; "" for none
    matrix: np.ndarray
    terms: tuple[str, ...] = ()
    centre: np.ndarray = field(default_factory=lambda: np.zeros(0))
    spread: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of each column; 1 for indicators
    effects: dict[str, Effect] = field(default_factory=dict)
    index: np.ndarray | None = None  # for an anchor that is a vector, each row's element
    formula: str = ""
    basis: np.ndarray | None = None  # slopes = basis @ (the slopes on an orthogonalised design)

    @property
    def slopes(self) -> str:
        return f"{self.name}_coef"

    def at_zero(self) -> "Predictor":
        """With its anchor where every covariate is 0."""
        return replace(self, centre=0 * self.centre)

    def linked(self, values: Values, xp: Backend, matrix: np.ndarray | None = None) -> Array:
        matrix = self.matrix if matrix is None else matrix
        if self.terms:
            # Elementwise, as a matrix product would start BLAS threads beside the chains' own.
            result = (as_data(matrix - self.centre, xp) * values[self.slopes]).sum(axis=1)
        else:
            result = as_data(np.zeros(len(matrix)), xp)
        if not self.anchor:
            return result
        level = to_link(self.link, values[self.anchor], xp)
        return result + (level if self.index is None else level[as_data(self.index, xp)])


def constant(name: str, rows: int, *, anchored: bool = True) -> Predictor:
    return Predictor(name, LINKS[name], name if anchored else "", np.zeros((rows, 0)))
