"""Least-cost distances from traps to cells, as a differentiable PyTensor Op."""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from scipy.spatial import KDTree

from scr_models.compiled.lanes import WIDTH
from scr_models.compiled.routines import from_python
from scr_models.compiled.simd import LINE
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.likelihood.kernel.paths import EDGES, SWEEPS, Network, Scratch, find_paths, paths_backward
from scr_models.space.statespace import StateSpace

N_CELLS, N_TRAPS, SCRATCH_SIZE = map(Network._fields.index, ("n_cells", "n_traps", "scratch_size"))
# Of each sweep: the step along a line, and the step to the next line.
DIRECTIONS = np.array([[(1, 0), (0, 1)], [(-1, 0), (0, -1)], [(0, 1), (-1, 0)], [(0, -1), (1, 0)]])
PASSED = np.array([(-1, 0), (-1, -1), (0, -1), (1, -1)])  # a cell's neighbours, in those two steps


def network(space: StateSpace, traps: np.ndarray, order: np.ndarray | None = None) -> np.ndarray:
    """One buffer, whose header locates a `Network` within it and a `Scratch` in other memory.

    Its distances are to the cells in this `order`, or else in their own.
    """
    index, n = space.lattice.index, len(space)
    if len(np.unique(index, axis=0)) < n:
        raise DataError("Least-cost paths need cells on a regular grid. For other networks, pass distances=.")
    cell = np.array([np.lexsort(steps @ index.T) for steps in DIRECTIONS])
    places = index[cell][:, :, None] + (PASSED @ DIRECTIONS)[:, None]
    found = space.lattice.find(places.reshape(-1, 2)).reshape(SWEEPS, n, EDGES)
    neighbour = np.where(found < 0, cell[..., None], found)
    length = np.where(found < 0, np.inf, np.linalg.norm(space.xy[neighbour] - space.xy[cell][:, :, None], axis=-1))
    source, order = KDTree(space.xy).query(traps)[1], np.arange(n) if order is None else order
    arrays = [source, order, cell.ravel(), neighbour.ravel(), length.ravel().view(np.int64)]
    starts = np.cumsum([len(Network._fields) + len(Scratch._fields), *map(len, arrays[:-1])])
    per_cell = {"step": SWEEPS * EDGES} | dict.fromkeys(["lanes", "last_cell", "last_length", "square"], WIDTH)
    room = LINE * (n // LINE + 1)  # whole cache lines, with a place to spare
    *scratch, size = np.cumsum([0, *(room * per_cell.get(name, 1) for name in Scratch._fields)])
    return np.concatenate([[n, len(traps), size + LINE], starts, scratch, *arrays], dtype=np.int64)


def _run(routine: object, paths: np.ndarray, log_cost: np.ndarray, *arrays: np.ndarray) -> None:
    arrays = (paths, np.ascontiguousarray(log_cost, dtype=float), np.empty(paths[SCRATCH_SIZE]), *arrays)
    from_python(routine)(*(array.ctypes.data for array in arrays))


def shortest_paths(log_cost: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """Distances as (trap, cell)."""
    _run(find_paths, paths, log_cost, distances := np.empty(paths[[N_TRAPS, N_CELLS]]))
    return distances


def log_cost_slopes(log_cost: np.ndarray, paths: np.ndarray, distance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The exact slope of `sum(weights * distance)` in each cell's log cost."""
    given = (np.ascontiguousarray(array, dtype=float) for array in (distance, weights))
    _run(paths_backward, paths, log_cost, *given, slopes := np.zeros(len(log_cost)))
    return slopes


class LeastCost(Op):
    """(each cell's log cost, the network) to distances, as (trap, cell)."""

    __props__ = ()

    def make_node(self, *inputs: Array) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        outputs[0][0] = shortest_paths(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [LeastCostGradient()(*inputs, *outputs, *cotangents), DisconnectedType()()]


class LeastCostGradient(Op):
    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        outputs[0][0] = log_cost_slopes(*inputs)
