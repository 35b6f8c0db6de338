"""Least-cost distances from traps to cells, as a differentiable PyTensor Op."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from scipy.spatial import KDTree

from scr_models.compiled.routines import from_python
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.likelihood.kernel.paths import NEIGHBOURS, UNREACHABLE, carry_back, sweep
from scr_models.space.statespace import StateSpace

STEPS = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])


class Network(NamedTuple):
    neighbour: np.ndarray  # (cell, 8), -1 for none
    length: np.ndarray  # (cell, 8)
    source: np.ndarray  # (trap,) its nearest cell
    sweeps: np.ndarray  # (2, cell): orders by row and by column


def network(space: StateSpace, traps: np.ndarray) -> Network:
    index = space.lattice.index
    if len(np.unique(index, axis=0)) < len(index):
        raise DataError("Least-cost paths need cells on a regular grid. For other networks, pass distances=.")
    neighbour = space.lattice.find((index[:, None] + STEPS).reshape(-1, 2)).reshape(-1, 8)
    length = np.linalg.norm(space.xy[neighbour] - space.xy[:, None], axis=2)
    sweeps = np.array([np.lexsort(index.T), np.lexsort(index.T[::-1])])
    return Network(neighbour, length, KDTree(space.xy).query(traps)[1], sweeps)


def _step_costs(log_cost: np.ndarray, paths: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's cost, and each step's: its length times the mean of its two cells'."""
    cost = np.exp(np.clip(np.nan_to_num(log_cost), -40, 40))
    return cost, np.ascontiguousarray(paths.length * (cost[:, None] + cost[paths.neighbour]) / 2)


def shortest_paths(log_cost: np.ndarray, paths: Network) -> np.ndarray:
    """Distances as (trap, cell)."""
    n_cells, n_traps, (_, step) = len(log_cost), len(paths.source), _step_costs(log_cost, paths)
    distance, clocks = np.full((n_cells, n_traps), UNREACHABLE), np.zeros(2 * n_cells + NEIGHBOURS, dtype=np.int64)
    distance[paths.source, np.arange(n_traps)], clocks[paths.source] = 0, 1
    neighbour, orders = (np.ascontiguousarray(array, dtype=np.int64) for array in (paths.neighbour, paths.sweeps))
    grid, scratch = (array.ctypes.data for array in (neighbour, step, orders)), np.empty(NEIGHBOURS)
    from_python(sweep)(*grid, n_cells, n_traps, clocks.ctypes.data, scratch.ctypes.data, distance.ctypes.data)
    return distance.T


def log_cost_slopes(log_cost: np.ndarray, paths: Network, distance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The exact slope of `sum(weights * distance)` in each cell's log cost."""
    (cost, step), n_cells = _step_costs(log_cost, paths), len(log_cost)
    neighbour, links = np.ascontiguousarray(paths.neighbour, dtype=np.int64), np.empty(2 * n_cells, dtype=np.int64)
    step_bar, carry = np.zeros(step.shape), partial(from_python(carry_back), neighbour.ctypes.data, step.ctypes.data)
    for away, bar in zip(
        np.ascontiguousarray(distance, dtype=float), np.array(weights, dtype=float, order="C"), strict=True
    ):
        carry(away.ctypes.data, n_cells, links.ctypes.data, bar.ctypes.data, step_bar.ctypes.data)
    halves = step_bar * paths.length / 2
    return cost * (halves.sum(axis=1) + np.bincount(neighbour.ravel() % n_cells, halves.ravel(), n_cells))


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
