"""Draws for every animal that are held once for each distinct record, since thousands of birds share a history."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from xarray.backends import BackendArray
from xarray.core import indexing

from scr_models.likelihood.arrays import Array, Backend, as_data

SHORTEST_TAIL = 5  # draws, to which ArviZ's LOO fits a Pareto distribution
MOST_VALUES = 10_000_000  # past this, each animal's values are made only when they are asked for


class _Repeated(BackendArray):
    def __init__(self, by_record: np.ndarray, records: np.ndarray) -> None:
        self.by_record = by_record
        self.records = records
        self.shape = (*by_record.shape[:-1], len(records))
        self.dtype = by_record.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple[int | slice | np.ndarray, ...]) -> np.ndarray:
        return self.by_record[*key[:-1], :][..., self.records[key[-1]]]


def is_large(by_animal: xr.DataArray, records: np.ndarray | None) -> bool:
    return records is not None and by_animal.size > MOST_VALUES and by_animal.shape[-1] == len(records)


def by_individual(by_record: xr.DataArray, records: np.ndarray | None, names: ArrayLike) -> xr.DataArray:
    """From (chain, draw, record) to (chain, draw, individual). `records` gives each animal's record."""
    values = by_record.to_numpy()
    lazy = values if records is None else indexing.LazilyIndexedArray(_Repeated(values, records))
    coords = {"chain": by_record["chain"], "draw": by_record["draw"], "individual": names}
    result = xr.DataArray(xr.Variable(("chain", "draw", "individual"), lazy), coords)
    return result if is_large(result, records) else result.load()


def first_of_each(by_animal: xr.DataArray, records: np.ndarray | None) -> xr.DataArray:
    """One animal of each record, along the last axis."""
    return by_animal if records is None else by_animal[..., np.unique(records, return_index=True)[1]].load()


def for_each_animal(by_record: Array, records: np.ndarray | None, xp: Backend = np) -> Array:
    """From records to animals, along the last axis."""
    return by_record if records is None else by_record[..., as_data(records, xp)]


def rippled(log_likelihood: xr.DataArray) -> xr.DataArray:
    """ArviZ's LOO refuses an animal whose least likelihoods are all alike. A ripple below rounding gets it through.

    That happens where no parameter moves its likelihood, and where a short chain stayed put.
    """
    values = log_likelihood.transpose("chain", "draw", ...).copy()
    flat = values.to_numpy().reshape(-1, *values.shape[2:])
    last = min(SHORTEST_TAIL, len(flat)) - 1
    still = np.ptp(np.partition(flat, last, axis=0)[: last + 1], axis=0) < 1e-10
    values[:, :, still] += np.random.default_rng(0).uniform(-1e-9, 1e-9, (*values.shape[:2], 1))
    return values
