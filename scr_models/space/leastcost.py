"""Least-cost distances from traps to cells, with their exact slopes in the cost coefficients."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from scipy.spatial import KDTree

from scr_models.errors import DataError
from scr_models.space.statespace import StateSpace

UNREACHABLE = 1e30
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


@numba.njit(cache=True, nogil=True, error_model="numpy")
def shortest_paths(
    log_cost: np.ndarray,
    design: np.ndarray,
    neighbour: np.ndarray,
    length: np.ndarray,
    source: np.ndarray,
    sweeps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Distances as (cell, trap), and their slopes as (cell, coefficient, trap).

    Bellman-Ford sweeps, repeated until nothing changes. Unlike Dijkstra's method they treat all traps
    alike, which vectorises. A slope is the sum of its steps' slopes, carried along with the distance.
    """
    n_cells, n_terms, n_traps = len(log_cost), design.shape[1], len(source)
    cost = np.empty(n_cells)
    for cell in range(n_cells):
        cost[cell] = np.exp(min(max(log_cost[cell], -40.0), 40.0))
    distance, slope = np.full((n_cells, n_traps), UNREACHABLE), np.zeros((n_cells, n_terms, n_traps))
    changed, visited = np.zeros(n_cells, np.int64), np.zeros(n_cells, np.int64)
    for trap in range(n_traps):
        distance[source[trap], trap], changed[source[trap]] = 0.0, 1
    clock, sweep, busy = 1, 0, True
    while busy:
        busy = False
        for position in range(n_cells):
            cell = sweeps[(sweep // 2) % 2, position if sweep % 2 else n_cells - 1 - position]
            clock += 1
            for k in range(8):
                other = neighbour[cell, k]
                if other < 0 or changed[other] <= visited[cell]:
                    continue
                step, gains = length[cell, k] * (cost[cell] + cost[other]) / 2, 0
                for trap in range(n_traps):
                    gains += distance[other, trap] + step < distance[cell, trap]
                if not gains:
                    continue
                for term in range(n_terms):
                    rise = length[cell, k] * (cost[cell] * design[cell, term] + cost[other] * design[other, term]) / 2
                    for trap in range(n_traps):
                        old, new = slope[cell, term, trap], slope[other, term, trap] + rise
                        slope[cell, term, trap] = new if distance[other, trap] + step < distance[cell, trap] else old
                for trap in range(n_traps):
                    old, new = distance[cell, trap], distance[other, trap] + step
                    distance[cell, trap] = new if new < old else old
                changed[cell], busy = clock, True
            visited[cell] = clock
        sweep += 1
    return distance, slope


class LeastCost(Op):
    """(coefficients, design, *network) to distances and their slopes."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dmatrix(), pt.dtensor3()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = shortest_paths(inputs[1] @ inputs[0], *inputs[1:])

    def connection_pattern(self, node: Apply) -> Any:
        return [[True, False], *[[False, False]] * 5]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return [(outputs[1] * cotangents[0][:, None]).sum(axis=(0, 2)), *(DisconnectedType()() for _ in inputs[1:])]


@register_funcify_and_cache_key(LeastCost)
def _compile(op: Op, **kwargs: Any) -> Any:
    @numba_njit
    def least_cost(coefficients: Any, design: Any, neighbour: Any, length: Any, source: Any, sweeps: Any) -> Any:
        return shortest_paths((design * coefficients).sum(axis=1), design, neighbour, length, source, sweeps)

    return least_cost, "scr_least_cost_" + hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
