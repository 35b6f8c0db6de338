"""The plots or lines that were searched in one session."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.errors import choose

SHAPES = ("polygon", "line")
MOST_POINTS = 200_000


class Edges(NamedTuple):
    """Straight pieces. A plot's inside is on their left."""

    start: np.ndarray  # (edge, 2)
    direction: np.ndarray  # of length 1
    length: np.ndarray
    trap: np.ndarray

    def cut(self, longest: float) -> "Edges":
        parts = np.ceil(self.length / longest).astype(int)
        edge = np.repeat(np.arange(len(parts)), parts)
        before, length = np.arange(len(edge)) - (np.cumsum(parts) - parts)[edge], (self.length / parts)[edge]
        return Edges(
            self.start[edge] + (before * length)[:, None] * self.direction[edge],
            self.direction[edge],
            length,
            self.trap[edge],
        )

    def at(self, share: float | np.ndarray) -> np.ndarray:
        return self.start + (share * self.length)[:, None] * self.direction


class Patches(NamedTuple):
    """Points that stand for what was searched."""

    xy: np.ndarray
    size: np.ndarray  # an area or a length
    trap: np.ndarray


@dataclass(frozen=True, eq=False)
class Searched:
    shape: str
    outlines: tuple[str, ...]  # one for each trap, as WKT

    def __post_init__(self) -> None:
        choose("shape", self.shape, SHAPES)

    @property
    def are_plots(self) -> bool:
        return self.shape == "polygon"

    @cached_property
    def geometry(self) -> np.ndarray:
        import shapely

        return shapely.from_wkt(list(self.outlines))

    @property
    def sizes(self) -> np.ndarray:
        import shapely

        return (shapely.area if self.are_plots else shapely.length)(self.geometry)

    @cached_property
    def edges(self) -> Edges:
        import shapely

        paths, trap = shapely.get_parts(shapely.orient_polygons(self.geometry), return_index=True)
        if self.are_plots:
            paths, part = shapely.get_rings(paths, return_index=True)
            trap = trap[part]
        xy, path = shapely.get_coordinates(paths, return_index=True)
        steps = np.diff(xy, axis=0)
        length = np.linalg.norm(steps, axis=1)
        real = (np.diff(path) == 0) & (length > 0)
        return Edges(xy[:-1][real], steps[real] / length[real, None], length[real], trap[path[:-1][real]])

    def _inside(self, trap: int, spacing: float) -> Patches:
        import shapely

        plot = self.geometry[trap]
        low, high = np.reshape(plot.bounds, (2, 2))
        counts = np.ceil((high - low) / max(spacing, np.sqrt(np.prod(high - low) * len(self.outlines) / MOST_POINTS)))
        xy = low + (np.indices(counts.astype(int)).reshape(2, -1).T + 0.5) * (high - low) / counts
        xy = xy[shapely.contains_xy(plot, *xy.T)]
        xy = xy if len(xy) else shapely.get_coordinates(plot.representative_point())
        return Patches(xy, np.full(len(xy), plot.area / len(xy)), np.full(len(xy), trap))

    def patches(self, spacing: float) -> Patches:
        """About so far apart. Points on the outline have no size, and give the extent."""
        edges = self.edges.cut(max(spacing, self.edges.length.sum() / MOST_POINTS))
        parts = [Patches(edges.at(end), 0 * edges.length, edges.trap) for end in (0, 1)]
        if self.are_plots:
            parts += [self._inside(trap, spacing) for trap in range(len(self.outlines))]
        else:
            parts.append(Patches(edges.at(0.5), edges.length, edges.trap))
        return Patches(*map(np.concatenate, zip(*parts, strict=True)))
