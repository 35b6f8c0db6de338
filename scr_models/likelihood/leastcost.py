"""Least-cost distances from traps to cells, as a differentiable PyTensor Op."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from scipy.spatial import KDTree

from scr_models.compiled.lanes import WIDTH
from scr_models.compiled.routines import from_python
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.likelihood.kernel.paths import UNREACHABLE, carry_back, last_steps, sweep
from scr_models.space.statespace import StateSpace

STEPS = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])
AT_ONCE = 16 * WIDTH  # traps; a word has a bit for each group of lanes


class Network(NamedTuple):
    neighbour: np.ndarray  # (cell, 8); the cell itself for none
    length: np.ndarray  # (cell, 8)
    source: np.ndarray  # (trap,) its nearest cell
    sweeps: np.ndarray  # (2, cell): orders by row and by column


def network(space: StateSpace, traps: np.ndarray) -> Network:
    index = space.lattice.index
    if len(np.unique(index, axis=0)) < len(index):
        raise DataError("Least-cost paths need cells on a regular grid. For other networks, pass distances=.")
    neighbour = space.lattice.find((index[:, None] + STEPS).reshape(-1, 2)).reshape(-1, 8)
    neighbour = np.where(neighbour < 0, np.arange(len(index))[:, None], neighbour)
    length = np.linalg.norm(space.xy[neighbour] - space.xy[:, None], axis=2)
    sweeps = np.array([np.lexsort(index.T), np.lexsort(index.T[::-1])])
    return Network(neighbour, length, KDTree(space.xy).query(traps)[1], sweeps)


def _step_costs(log_cost: np.ndarray, paths: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's cost, and each step's: its length times the mean of its two cells'."""
    cost = np.exp(np.clip(np.nan_to_num(log_cost), -40, 40))
    return cost, np.ascontiguousarray(paths.length * (cost[:, None] + cost.take(paths.neighbour)) / 2)


def _in_groups(paths: Network) -> list[np.ndarray]:
    """The traps, a few groups of lanes at a time. Those of a group are neighbours, so their paths change together."""
    order = np.argsort(paths.source, kind="stable")
    return np.split(order, range(AT_ONCE, len(order), AT_ONCE))


def _addresses(*arrays: np.ndarray) -> list[int]:
    return [array.ctypes.data for array in arrays]


def _unreached(n_cells: int, n_traps: int) -> np.ndarray:
    """Distances as (cell, trap), with spare traps to fill the lanes."""
    return np.full((n_cells, n_traps + -n_traps % WIDTH), UNREACHABLE)


def shortest_paths(log_cost: np.ndarray, paths: Network) -> np.ndarray:
    """Distances as (trap, cell)."""
    n_cells, (_, step) = len(log_cost), _step_costs(log_cost, paths)
    neighbour, orders = (np.ascontiguousarray(array, dtype=np.int64) for array in (paths.neighbour, paths.sweeps))
    distances = np.empty((len(paths.source), n_cells))
    for traps in _in_groups(paths):
        by_cell, stale, lane = _unreached(n_cells, len(traps)), np.zeros(n_cells, dtype=np.int64), np.arange(len(traps))
        by_cell[paths.source[traps], lane] = 0
        np.bitwise_or.at(stale, neighbour[paths.source[traps]], 1 << lane[:, None] // WIDTH)
        from_python(sweep)(*_addresses(neighbour, step, orders), *by_cell.shape, *_addresses(stale, by_cell))
        distances[traps] = by_cell.T[: len(traps)]
    return distances


def log_cost_slopes(log_cost: np.ndarray, paths: Network, distance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The exact slope of `sum(weights * distance)` in each cell's log cost."""
    (cost, step), n_cells = _step_costs(log_cost, paths), len(log_cost)
    neighbour = np.ascontiguousarray(paths.neighbour, dtype=np.int64)
    step_bar, links = np.zeros(step.shape), np.empty(3 * n_cells + 1, dtype=np.int64)
    for traps in _in_groups(paths):
        by_cell = _unreached(n_cells, len(traps))
        by_cell.T[: len(traps)], last = distance[traps], np.empty(by_cell.shape)
        from_python(last_steps)(*_addresses(neighbour, step, by_cell), *last.shape, last.ctypes.data)
        for edges, bar in zip(last.T, np.ascontiguousarray(weights[traps], dtype=float), strict=False):
            from_python(carry_back)(*_addresses(neighbour, edges), *last.shape, *_addresses(links, bar, step_bar))
    halves = step_bar * paths.length / 2
    return cost * (halves.sum(axis=1) + np.bincount(neighbour.ravel(), halves.ravel(), n_cells))


class LeastCost(Op):
    """(each cell's log cost, *network) to distances, as (trap, cell)."""

    __props__ = ()

    def make_node(self, *inputs: Array) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        log_cost, *paths = inputs
        outputs[0][0] = shortest_paths(log_cost, Network(*paths))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], *[[False]] * 4]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [LeastCostGradient()(*inputs, *outputs, *cotangents), *(DisconnectedType()() for _ in inputs[1:])]


class LeastCostGradient(Op):
    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        log_cost, *paths, distance, weights = inputs
        outputs[0][0] = log_cost_slopes(log_cost, Network(*paths), distance, weights)
