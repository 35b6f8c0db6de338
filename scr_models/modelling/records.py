"""Draws for every animal that are held once for each distinct record, since thousands of birds share a history."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from xarray.backends import BackendArray
from xarray.core import indexing

MOST_VALUES = 10_000_000  # past this, each animal's values are made only when they are asked for


class _Repeated(BackendArray):
    def __init__(self, by_record: np.ndarray, records: np.ndarray) -> None:
        self.by_record, self.records = by_record, records
        self.shape, self.dtype = (*by_record.shape[:-1], len(records)), by_record.dtype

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
