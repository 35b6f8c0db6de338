"""Sums over runs of unequal length, in arithmetic that serves both NumPy and PyTensor."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from scr_models.likelihood.arrays import Array, Backend, take


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows of whole numbers from 0, in order; and each row's place among those."""
    key, size = np.zeros(len(columns[0]), dtype=np.int64), 1
    for column in columns:
        width = int(column.max(initial=0)) + 1
        if size * width > 2**62:
            key, size = np.unique(key, return_inverse=True)[1], len(key)
        key, size = key * width + column, size * width
    _, first, place = np.unique(key, return_index=True, return_inverse=True)
    return first, place


class Runs:
    """Each owner has some items. Owners with about as many are reduced together, so that little is padded."""

    def __init__(self, owner: np.ndarray, item: np.ndarray, n_owners: int) -> None:
        counts, items = np.bincount(owner, minlength=n_owners), np.append(item[np.argsort(owner, kind="stable")], -1)
        starts, classes = counts.cumsum() - counts, np.ceil(np.log(np.maximum(counts, 1)) / np.log(1.5))
        self.tables = []
        for owners in (np.flatnonzero(classes == size) for size in np.unique(classes)):
            places = np.arange(counts[owners].max(initial=1))
            self.tables.append(items[np.where(places < counts[owners, None], starts[owners, None] + places, -1)])
        self.order = np.argsort(np.argsort(classes, kind="stable"))

    def _reduced(self, values: Array, padding: float, reduce: Callable[[Array], Array], xp: Backend) -> Array:
        padded = xp.concatenate([values, xp.zeros_like(values[..., :1]) + padding], axis=-1)
        parts = [
            take(padded, table[:, 0], xp) if table.shape[1] == 1 else reduce(take(padded, table, xp))
            for table in self.tables
        ]
        return take(xp.concatenate(parts, axis=-1), self.order, xp)

    def sum(self, values: Array, xp: Backend) -> Array:
        return self._reduced(values, 0.0, lambda table: table.sum(axis=-1), xp)

    def logsumexp(self, values: Array, xp: Backend) -> Array:
        def reduce(table: Array) -> Array:
            top = disconnected_grad(table.max(axis=-1)) if xp is pt else table.max(axis=-1)
            return top + xp.log(xp.exp(table - top[..., None]).sum(axis=-1))

        return self._reduced(values, -1e30, reduce, xp)
