"""A parameter as a linear model. A fit keeps the matrices, so no formula is ever evaluated again."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.formulas.blocks import EXTREME, Block, Fixed, Grouping, Offset, Smooth
from scr_models.formulas.expressions import Expression
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.parameters.algebra import Values, to_link
from scr_models.parameters.priors import is_given

LINKS = {"p": "logit", "p0": "logit", "lam0": "log", "sigma": "log", "shape": "log", "D": "log", "cost": "log"}
LINKS |= {"phi": "logit", "f": "log", "dispersal": "log", "use": "log", "transition": "log", "size": "log"}
LINKS |= {"entry": "log", "available": "logit", "p_classified": "logit", "p_identified": "logit"}
LINKS |= dict.fromkeys(["recovery", "leave", "stay_away", "transient"], "logit")
FIXED_LIMIT = "(limit of fixed)"  # a value under this name bounds the `fixed()` terms on their link scales


@dataclass(frozen=True, eq=False)
class Effect:
    """The design along one variable, with the others at their mean or first level."""

    values: np.ndarray
    matrix: np.ndarray


class Pool(NamedTuple):
    """A parameter's smooths, or its random effects. A coefficient is its block's sd times a standard normal."""

    stem: str
    blocks: list[Block]
    sd_dim: str
    z_dim: str

    @property
    def sd(self) -> str:
        return f"{self.stem}_sd"

    @property
    def z(self) -> str:
        return f"{self.stem}_z"

    @property
    def rho(self) -> str | None:
        """The correlation of its autoregression, if it has one."""
        return f"{self.stem}_rho" if any(isinstance(one, Grouping) and one.has_rho for one in self.blocks) else None

    @property
    def labels(self) -> list[str]:
        return [name for block in self.blocks for name in block.names]

    @property
    def block_of_column(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.blocks)), [len(block.names) for block in self.blocks])

    def coefficients(self, values: Values, xp: Backend) -> Array:
        sd = values[self.sd] if len(self.blocks) == 1 else values[self.sd][as_data(self.block_of_column, xp)]
        ends, rho = np.cumsum([len(block.names) for block in self.blocks]).tolist(), values.get(self.rho or "")
        parts = [
            block.correlated(values[self.z][end - len(block.names) : end], rho, xp)
            for block, end in zip(self.blocks, ends, strict=True)
        ]
        return sd * xp.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A parameter on its link scale, for each profile or cell: link(anchor) + (matrix - centre) @ coefficients.

    The matrix has a column for each of the `terms`, which have slopes, and then those of the `blocks`.
    """

    name: str
    link: str
    anchor: str  # the variable with its value at `centre`; "" for none
    matrix: np.ndarray
    terms: tuple[str, ...] = ()
    centre: np.ndarray = field(default_factory=lambda: np.zeros(0))
    spread: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of each term; 1 for indicators
    effects: dict[str, Effect] = field(default_factory=dict)
    index: np.ndarray | None = None  # for an anchor that is a vector, each row's element
    formula: str = ""
    basis: np.ndarray | None = None  # slopes = basis @ (the slopes on an orthogonalised design)
    blocks: tuple[Block, ...] = ()
    expressions: tuple[Expression, ...] = ()  # of the terms
    classes: tuple[str, ...] = ()  # the traits that a user's vector is by; for density, those that give the layers

    @property
    def slopes(self) -> str:
        return f"{self.name}_coef"

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    @property
    def zero_row(self) -> np.ndarray:
        """The design where every term is 0."""
        return np.zeros((1, self.width))

    def blocks_of[B: Block](self, kind: type[B]) -> list[B]:
        return [block for block in self.blocks if isinstance(block, kind)]

    @cached_property
    def smooths(self) -> Pool:
        return Pool(f"{self.name}_smooth", [*self.blocks_of(Smooth)], f"{self.name}_smooth", f"{self.name}_basis")

    @cached_property
    def random_effects(self) -> Pool:
        return Pool(self.name, [*self.blocks_of(Grouping)], f"{self.name}_group", f"{self.name}_level")

    @property
    def pools(self) -> list[Pool]:
        return [pool for pool in (self.smooths, self.random_effects) if pool.blocks]

    def named(self, name: str) -> "Predictor":
        """The same predictor for a parameter of another name."""
        return replace(self, name=name, anchor=name if self.anchor else "")

    def at(self, rows: np.ndarray) -> "Predictor":
        """The same predictor on some of its rows."""
        return replace(self, matrix=self.matrix[rows], index=None if self.index is None else self.index[rows])

    def at_zero(self) -> "Predictor":
        """With its anchor where every covariate is 0."""
        return replace(self, centre=0 * self.centre)

    def anchored(self) -> "Predictor":
        """With its anchor where the prior of its baseline sits.

        A vague prior on the value at covariates of 0 would pin the slope of one far from 0, such as elevation.
        So the default sits at the covariates' means, and only a user's own prior sits at 0.
        """
        if not (self.anchor and self.centre.any()):
            return self
        return self.at_zero() if is_given(self.name) else replace(self, anchor=f"{self.name}_centred")

    def coefficients(self, values: Values, xp: Backend) -> Array:
        if not self.blocks:
            return values[self.slopes]
        parts = [values[self.slopes]] if self.terms else []
        parts += [np.ones(1)] * len(self.blocks_of(Offset)) + [pool.coefficients(values, xp) for pool in self.pools]
        parts += [np.zeros(1)] * len(self.blocks_of(Fixed))
        return xp.concatenate(parts)

    def fixed_at(self, matrix: np.ndarray) -> np.ndarray:
        """The value on the link scale that `fixed()` gives each row of a design; NaN where it gives none."""
        result, blocks = np.full(len(matrix), np.nan), self.blocks_of(Fixed)
        for block, holds in zip(blocks, matrix[:, self.width - len(blocks) :].T, strict=True):
            with np.errstate(divide="ignore"):
                result[holds > 0.5] = np.clip(to_link(self.link, block.value), -EXTREME, EXTREME)
        return result

    @cached_property
    def centred(self) -> np.ndarray:
        return self.matrix - self.centre

    def linked(self, values: Values, xp: Backend, matrix: np.ndarray | None = None) -> Array:
        centred = self.centred if matrix is None else matrix - self.centre
        # Not as a matrix product, which would start BLAS threads beside the chains' own.
        if not self.width:
            result = as_data(np.zeros(len(centred)), xp)
        elif xp is np:
            result = np.einsum("ij,j->i", centred, self.coefficients(values, xp))
        else:
            result = (as_data(centred, xp) * self.coefficients(values, xp)).sum(axis=1)
        if self.anchor:
            level = to_link(self.link, values[self.anchor], xp)
            result = result + (level if self.index is None else level[as_data(self.index, xp)])
        if self.blocks and self.blocks_of(Fixed):
            limit = values.get(FIXED_LIMIT, EXTREME)
            fixed = np.clip(self.fixed_at(centred), -limit, limit)
            result = result * as_data(1.0 * np.isnan(fixed), xp) + as_data(np.nan_to_num(fixed), xp)
        return result


def constant(name: str, rows: int, *, anchored: bool = True) -> Predictor:
    return Predictor(name, LINKS[name], name if anchored else "", np.zeros((rows, 0)))
