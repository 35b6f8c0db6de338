"""A k-d tree whose leaves are the kernel's blocks of cells."""

import numpy as np

from scr_models.likelihood.kernel.layout import BLOCK


def _first_half(size: int, block: int = BLOCK) -> int:
    """Whole blocks, so that only the last leaf of a run is short."""
    return block * (-(-size // block) // 2)


def compact_order(xy: np.ndarray, block: int = BLOCK) -> np.ndarray:
    """An order of the cells in which each block, and each branch above it, is compact."""
    if len(xy) <= block:
        return np.arange(len(xy))
    along = xy[:, np.argmax(np.ptp(xy, axis=0))]
    halves = np.split(np.argsort(along, kind="stable"), [_first_half(len(xy), block)])
    return np.concatenate([half[compact_order(xy[half], block)] for half in halves])


class Tree:
    """Trees over runs of the ordered cells. With no coordinates, no branch is ever far away."""

    def __init__(self, xy: np.ndarray | None) -> None:
        self.xy = xy
        self.nodes: list[tuple[int, int, int, list[float]]] = []
        self.roots: dict[tuple[int, int], int] = {}

    def root(self, low: int, high: int) -> int:
        if (low, high) not in self.roots:
            self.roots[low, high] = len(self.nodes)
            self.nodes.append((low, high, 0, []))
            self._grow(len(self.nodes) - 1)
        return self.roots[low, high]

    def _grow(self, index: int) -> None:
        low, high, child, _ = self.nodes[index]
        if high - low > BLOCK:
            child, middle = len(self.nodes), low + _first_half(high - low)
            self.nodes += [(low, middle, 0, []), (middle, high, 0, [])]
            self._grow(child)
            self._grow(child + 1)
        box = [-np.inf, np.inf, -np.inf, np.inf]
        if self.xy is not None:
            x, y = self.xy[low:high].T
            box = [x.min(), x.max(), y.min(), y.max()]
        self.nodes[index] = (low, high, child, box)

    def contents(self) -> dict[str, np.ndarray]:
        low, high, child, box = map(np.array, zip(*self.nodes, strict=True))
        sizes = np.log(high - low)
        return {"tree_low": low, "tree_high": high, "tree_child": child, "tree_box": box, "tree_log_size": sizes}
