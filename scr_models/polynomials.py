"""Polynomials in several variables, to stand in for a smooth function that is costly."""

import itertools
import math

import numpy as np
from scipy.linalg import solve


class Monomials:
    """All up to a degree. The first is 1; each other is an earlier one, its `parent`, times the coordinate `axis`."""

    def __init__(self, size: int, degree: int) -> None:
        terms = [
            term for order in range(degree + 1) for term in itertools.combinations_with_replacement(range(size), order)
        ]
        self._place = {term: place for place, term in enumerate(terms)}
        self.size, self.terms = size, terms
        self.parent = np.array([self._place[term[:-1]] for term in terms])
        self.axis = np.array([term[-1] if term else 0 for term in terms])

    @classmethod
    def at_most(cls, size: int, terms: int, degrees: range) -> "Monomials":
        """The monomials up to the highest of the `degrees` that has so few terms, or else up to the lowest."""
        return cls(
            size, max((degree for degree in degrees if math.comb(size + degree, size) <= terms), default=degrees[0])
        )

    def __len__(self) -> int:
        return len(self.terms)

    def values(self, points: np.ndarray) -> np.ndarray:
        """As (point, monomial)."""
        values = np.ones((len(self), len(points)))
        for place in range(1, len(self)):
            values[place] = values[self.parent[place]] * points[:, self.axis[place]]
        return values.T

    def _derivatives(self, axis: int) -> tuple[list[int], list[int], np.ndarray]:
        """The monomials that have this coordinate, the one that each one's derivative is, and its factor."""
        having = [term for term in self.terms if axis in term]
        lower = [self._place[term[: term.index(axis)] + term[term.index(axis) + 1 :]] for term in having]
        return [self._place[term] for term in having], lower, np.array([term.count(axis) for term in having])

    def fit(self, points: np.ndarray, values: np.ndarray, gradients: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The coefficients that best match a function's values and gradients, by weighted least squares."""
        design = self.values(points) * weights[:, None]
        products, moments = design.T @ design, design.T @ (np.column_stack([values, gradients]) * weights[:, None])
        matrix, wanted = products.copy(), moments[:, 0].copy()
        for axis in range(self.size):
            having, lower, factor = self._derivatives(axis)
            matrix[np.ix_(having, having)] += products[np.ix_(lower, lower)] * np.outer(factor, factor)
            wanted[having] += factor * moments[lower, 1 + axis]
        scale = np.sqrt(np.diag(matrix))
        return solve(matrix / np.outer(scale, scale) + 1e-9 * np.eye(len(self)), wanted / scale, assume_a="pos") / scale
