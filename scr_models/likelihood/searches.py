"""Integrals over what was searched, in plain arithmetic, and random places within it.

A plot's integral is one around its edge: a piece of length `dl`, whose line passes the centre at `across`, adds
`across dl G(r) / r²`, where G(r) is the integral of the fall-off times the radius, out to r.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scr_models.data.searched import Edges, Searched
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.detection import GAUSSIAN, Detection

MOST_PAIRS = 2_000_000  # of a centre and a node, held at once
TRIES = 32
SHORT = 0.1  # sigmas: a run of edges so long acts as one node, to within 1 part in 2,000


class EdgeNodes(NamedTuple):
    xy: np.ndarray
    direction: np.ndarray
    length: np.ndarray
    trap: np.ndarray


def edge_nodes(searched: Searched, sigma: float) -> EdgeNodes:
    return _gauss_nodes(searched.edges, sigma)


def _gauss_nodes(edges: Edges, sigma: float) -> EdgeNodes:
    edges, (places, weights) = edges.cut(sigma), np.polynomial.legendre.leggauss(5)
    parts = [
        (edges.at((1 + place) / 2), edges.direction, edges.length * weight / 2, edges.trap)
        for place, weight in zip(places, weights, strict=True)
    ]
    return EdgeNodes(*map(np.concatenate, zip(*parts, strict=True)))


def _few_nodes(searched: Searched, sigma: float) -> EdgeNodes:
    """As many for a track that a GPS logged as for one drawn by hand, since each run of short edges has one."""
    edges = searched.edges
    is_short = edges.length < SHORT * sigma / 2
    short, long = (Edges(*(part[chosen] for part in edges)) for chosen in (is_short, ~is_short))
    if not is_short.any():
        return _gauss_nodes(long, sigma)
    leaps = np.linalg.norm(short.start[1:] - short.at(1)[:-1], axis=1) > 1e-6 * sigma
    ends = leaps | (np.diff(short.trap) != 0) | (np.diff(np.cumsum(short.length) // (SHORT * sigma)) != 0)
    first = np.flatnonzero(np.append(True, ends))
    length = np.add.reduceat(short.length, first)
    xy, direction = (
        np.add.reduceat(part * short.length[:, None], first) / length[:, None]
        for part in (short.at(0.5), short.direction)
    )
    runs = EdgeNodes(xy, direction, length, short.trap[first])
    return EdgeNodes(*map(np.concatenate, zip(runs, _gauss_nodes(long, sigma), strict=True)))


def edge_terms(
    rule: Detection, searched: Searched, nodes: EdgeNodes, centres: np.ndarray, log_sigma: Array, xp: Backend
) -> Array:
    """What each node adds to the fall-off's integral, as (..., centre, node)."""
    dx, dy = np.moveaxis(nodes.xy - centres[:, None], 2, 0)
    x = xp.maximum(np.hypot(dx, dy) * xp.exp(-log_sigma), 1e-5)
    if not searched.are_plots:
        return nodes.length * xp.exp(-(x**2) / 2 if rule.falloff == GAUSSIAN else -x)
    within = -xp.expm1(-(x**2) / 2) if rule.falloff == GAUSSIAN else -xp.expm1(-x) - x * xp.exp(-x)
    return nodes.length * (dx * nodes.direction[:, 1] - dy * nodes.direction[:, 0]) * within / x**2


def searched_hazard(rule: Detection, searched: Searched, centres: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The hazard of a unit of effort. `theta` is (3, animal, trap, occasion)."""
    result = np.zeros((len(centres), len(searched.outlines), theta.shape[3]))
    log_sigma = np.broadcast_to(theta[1], result.shape)
    nodes = _few_nodes(searched, np.exp(log_sigma.min(initial=100)))
    places = np.arange(len(nodes.trap)), nodes.trap
    members = sparse.csr_array((np.ones(len(nodes.trap)), places), (len(nodes.trap), len(searched.outlines)))
    for who in np.array_split(np.arange(len(centres)), len(centres) * len(nodes.trap) // MOST_PAIRS + 1):
        for k in range(result.shape[2] if np.any(log_sigma != log_sigma[..., :1]) else 1):
            result[who, :, k:] = (
                edge_terms(rule, searched, nodes, centres[who], log_sigma[who, :, k][:, nodes.trap], np) @ members
            )[..., None]
    return np.exp(theta[0]) * np.maximum(result, 0)


def draw_steps(falloff: int, size: int, rng: np.random.Generator, beyond: float = 0.0) -> np.ndarray:
    """From a centre to places in proportion to the fall-off, in sigmas, given that they are beyond this radius."""
    if falloff == GAUSSIAN:
        radius = np.sqrt(beyond**2 + 2 * rng.standard_exponential(size))
    else:
        radius = beyond + rng.standard_gamma(1 + (rng.random(size) < 1 / (1 + beyond)))
    angle = rng.uniform(0, 2 * np.pi, size)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _in_plot(
    rule: Detection, searched: Searched, trap: int, centre: np.ndarray, sigma: float, rng: np.random.Generator
) -> np.ndarray:
    import shapely

    plot, size = searched.geometry[trap], TRIES
    gap = plot.distance(shapely.Point(centre)) / sigma
    while size < MOST_PAIRS:
        places = centre + sigma * draw_steps(rule.falloff, size, rng, gap)
        if (inside := shapely.contains_xy(plot, *places.T)).any():
            return places[inside.argmax()]
        size *= 4
    return shapely.get_coordinates(plot.representative_point())[0]  # so small a plot is a point


def _on_line(rule: Detection, pieces: Edges, centre: np.ndarray, sigma: float, rng: np.random.Generator) -> np.ndarray:
    theta = np.array([0, np.log(sigma), 0])
    nearest = pieces.at(np.clip(((centre - pieces.start) * pieces.direction).sum(axis=1) / pieces.length, 0, 1))
    most = rule.predictor(np.linalg.norm(nearest - centre, axis=1), theta)
    weights = pieces.length * np.exp(most - most.max())
    while True:
        piece = rng.choice(len(weights), TRIES, p=weights / weights.sum())
        places = pieces.start[piece] + (rng.random(TRIES) * pieces.length[piece])[:, None] * pieces.direction[piece]
        kept = rule.predictor(np.linalg.norm(places - centre, axis=1), theta) > most[piece] - rng.standard_exponential(
            TRIES
        )
        if kept.any():
            return places[kept.argmax()]


def draw_places(
    rule: Detection,
    searched: Searched,
    trap: np.ndarray,
    centres: np.ndarray,
    sigmas: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """For each detection, a place in its plot or on its line, in proportion to the fall-off about its centre."""
    places, pieces = np.zeros((len(trap), 2)), searched.edges.cut(sigmas.min(initial=searched.edges.length.max()))
    lines = {number: Edges(*(part[pieces.trap == number] for part in pieces)) for number in np.unique(trap)}
    for row, (number, centre, sigma) in enumerate(zip(trap, centres, sigmas, strict=True)):
        if searched.are_plots:
            places[row] = _in_plot(rule, searched, number, centre, sigma, rng)
        else:
            places[row] = _on_line(rule, lines[number], centre, sigma, rng)
    return places
