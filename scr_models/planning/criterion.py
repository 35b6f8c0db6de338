"""The candidate sites and the habitat, as the search for a layout takes them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import binom, poisson

from scr_models.compiled.routines import from_python
from scr_models.compiled.views import header_of
from scr_models.errors import DataError, choose
from scr_models.limits import within_limit
from scr_models.parameters.algebra import Values
from scr_models.planning import annealing
from scr_models.planning.annealing import LAST_NODE, N_MEANS, N_SUMS, NODES, OWN, Landscape
from scr_models.surveys.traps.array import TrapArray

MOST_GROUPS, MOST_TERMS = 3, 8
FAINT = 2e-3  # of a trap's hazard at its own place, beyond which it is out of reach
MOST_IN_REACH = 300  # cells
HOT, COLD = 0.1, 0.002  # temperatures, over the number of traps
BATCH = 50_000  # steps; Ctrl-C waits for a batch


def _count_means(array: TrapArray) -> np.ndarray:
    """The table of `annealing`. An animal that a trap holds is caught at most once on an occasion."""
    nodes = np.linspace(0, LAST_NODE, NODES)
    rates = (nodes / (1 - nodes)) ** 2
    n = np.arange(1, 600)
    functions = np.array([n**0, n - 1, (n - 1) ** 2, (n - 1) ** 2 / n, (n - 1) / n, 1 / n]).T
    occasions = np.count_nonzero(array.layouts[0].effort.any(axis=0))
    if array.detector == "multi":
        means = binom.pmf(n, occasions, -np.expm1(-rates[:, None] / occasions)) @ functions
    else:
        means = poisson.pmf(n, rates[:, None]) @ functions
    return np.column_stack([means, np.gradient(means[:, :2], rates, axis=0)])


class Group(NamedTuple):
    """Animals that range alike, on cells about one sigma wide."""

    theta: np.ndarray  # (3, setting)
    sigma: float
    xy: np.ndarray
    cell: np.ndarray  # one of the state-space's within each
    animals: np.ndarray
    terms: np.ndarray


def groups_of(array: TrapArray, values: Values, total: float) -> list[Group]:
    classes = array.states.classes
    habitat = array.habitat
    (space,) = habitat.spaces
    kinds = np.flatnonzero(classes.kinds.in_population)
    theta = array.naive_theta(values)
    kinds = kinds[np.lexsort(theta[:2, kinds].mean(axis=2))]
    shares = classes.layer_shares(values)[kinds]
    ranks = np.arange(len(kinds)) if len(kinds) <= MOST_GROUPS else (shares.cumsum() - shares / 2) / shares.sum()
    group_of = ranks if len(kinds) <= MOST_GROUPS else (MOST_GROUPS * ranks).astype(int)
    weights = np.exp(habitat.cell_weights(values, np)).reshape(habitat.n_layers, -1)
    n_terms = min(len(habitat.density.terms), MOST_TERMS)
    terms = habitat.density.matrix[:, :n_terms].reshape(*weights.shape, n_terms) / habitat.density.spread[:n_terms]
    groups = []
    for number in np.unique(group_of):
        own = kinds[group_of == number]
        layers = classes.layer_of_kind[own]
        animals = total * shares[group_of == number, None] * weights[layers] + 1e-300
        own_theta = np.average(theta[:, own], axis=1, weights=animals.sum(axis=1))
        sigma = float(np.exp(np.median(own_theta[1])))
        block = space.lattice.index // max(int(1.25 * sigma / space.spacing), 1)
        block = np.unique(block, axis=0, return_inverse=True)[1].ravel()
        in_cell = animals.sum(axis=0)
        in_block = np.bincount(block, in_cell)
        columns = [*(space.xy.T * in_cell), *np.einsum("kc,kct->tc", animals, terms[layers])]
        means = np.column_stack([np.bincount(block, column) / in_block for column in columns])
        xy = means[:, :2]
        groups.append(Group(own_theta, sigma, xy, KDTree(space.xy).query(xy)[1], in_block, means[:, 2:]))
    return groups


def reach_of(array: TrapArray, group: Group) -> float:
    distances = group.sigma * np.linspace(0, 12, 121)
    hazards = array.rule.hazard(distances, np.median(group.theta, axis=1))
    return float(distances[hazards >= FAINT * min(hazards[0], 1)].max())


def _pairs(array: TrapArray, values: Values, group: Group, sites: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each pair's place among the sites, its cell, and its four numbers."""
    session = array.encounters.sessions[0]
    xy = session.traps[sites]
    distances = array.cell_distances(values)
    # A path may be cheaper than the straight line.
    reach = reach_of(array, group) * (1 if array.measure == "straight" else 3)
    gaps, cells = KDTree(group.xy).query(xy, range(1, MOST_IN_REACH + 1), distance_upper_bound=reach)
    site, rank = np.nonzero(np.isfinite(gaps))
    cell = cells[site, rank]
    distance = gaps[site, rank]
    if array.measure != "straight":
        distance = array.encounters.cell_distances(0, distances, group.cell)[sites[site], cell]
    rates = np.zeros((2, len(site)))
    # Occasions with the same effort and setting at every site count as one.
    occasions, copies = np.unique(
        np.vstack([session.effort[sites], session.setting[sites]]), axis=1, return_counts=True
    )
    for (effort, setting), number in zip(occasions.T.reshape(len(copies), 2, -1), copies, strict=True):
        theta = group.theta[:, setting[site].astype(int)]
        hazards = array.rule.hazard(distance * np.exp([0, -1e-4])[:, None], theta)
        if array.detector != "proximity":
            rates += number * effort[site] * hazards
        elif array.data.totals:
            rates -= number * effort[site] * np.expm1(-hazards)
        else:
            rates -= number * np.expm1(-effort[site] * hazards)
    offsets = (xy[site] - group.xy[cell]) / group.sigma
    numbers = np.column_stack([rates[0], (rates[1] - rates[0]) / 1e-4, offsets])
    matters = rates[0] > FAINT / 2 * min(np.max(rates[0], initial=0), 1)
    return site[matters], cell[matters], numbers[matters]


def _parameters(array: TrapArray, n_groups: int, n_terms: int) -> np.ndarray:
    """Each group has its own density, and its own baseline and sigma where their formulas name a class."""
    classes = array.states.classes
    traits = {trait.name for trait in classes.traits}
    differs = [bool(traits - set(classes.layered))]
    differs += [bool(traits & set(one.effects)) for one in (array.baseline, array.predictors["sigma"])]
    own = np.arange(n_groups)[:, None] * np.append(differs, np.zeros(n_terms, dtype=bool))
    return np.unique(own + n_groups * np.arange(OWN + n_terms), return_inverse=True)[1].reshape(own.shape)


def target_row(array: TrapArray, target: str) -> str:
    """The target's row in the table of `precision`."""
    slopes = [f"D_coef[{term}]" for term in array.habitat.density.terms[:MOST_TERMS]]
    target = {"D": "E_D", "N": "E_N"}.get(target, target)
    if str(target).startswith("D_coef") and not slopes:
        raise DataError("A slope on habitat needs a formula such as 'D ~ forest', and D_coef in the truth.")
    target = slopes[0] if target == "D_coef" and len(slopes) == 1 else target
    return choose("target", target, ["E_D", "E_N", "sigma", *slopes])


def _targets(array: TrapArray, groups: list[Group], parameter_of: np.ndarray, target: str) -> np.ndarray:
    shares = np.array([group.animals.sum() for group in groups])
    shares /= shares.sum()
    gradients = np.zeros((2, parameter_of.max() + 1))
    np.add.at(gradients[1], parameter_of[:, 2], shares)
    if target.startswith("D_coef"):
        gradients[0, parameter_of[0, OWN + array.habitat.density.terms.index(target[len("D_coef[") : -1])]] = 1
    elif target == "sigma":
        gradients[0] = gradients[1]
    else:  # the terms are centred on the animals, so their slopes leave the total as it is
        np.add.at(gradients[0], parameter_of[:, 0], shares)
    return gradients


class Criterion:
    """It scores and searches layouts among some of an array's traps, which it numbers from 0 as `sites` lists them."""

    def __init__(self, array: TrapArray, values: Values, groups: list[Group], sites: np.ndarray, target: str) -> None:
        within_limit("cell-trap distances", len(sites) * MOST_IN_REACH * len(groups), "Use fewer candidate sites.")
        starts = np.cumsum([0, *(len(group.xy) for group in groups)])
        each = [_pairs(array, values, group, sites) for group in groups]
        each = [(site, cell + start, numbers) for (site, cell, numbers), start in zip(each, starts, strict=False)]
        site, cell, numbers = map(np.concatenate, zip(*each, strict=True))
        order = np.argsort(site, kind="stable")
        animals = np.concatenate([group.animals for group in groups])
        terms = np.concatenate([group.terms for group in groups])
        terms -= np.average(terms, axis=0, weights=animals)
        met = numbers[:, 0] * animals[cell]
        self.detections = np.bincount(site, met, len(sites)) + 1e-300
        site_terms = [np.bincount(site, met * term[cell], len(sites)) / self.detections for term in terms.T]
        xy = array.layouts[0].xy[sites]
        finder = KDTree(xy)
        in_reach = np.median(finder.query_ball_point(xy[::10], 3 * groups[-1].sigma, return_length=True))
        neighbours = finder.query(xy, range(1, int(min(np.clip(in_reach, 9, 200), len(xy))) + 1))[1]
        parameter_of = _parameters(array, len(groups), terms.shape[1])
        self._fixed = {
            "n_groups": len(groups),
            "n_terms": terms.shape[1],
            "n_parameters": int(parameter_of.max()) + 1,
            "n_sites": len(sites),
            "n_neighbours": neighbours.shape[1],
            "pair_start": np.searchsorted(site[order], np.arange(len(sites) + 1)),
            "pair_cell": cell[order],
            "pairs": numbers[order],
            "site_terms": np.transpose(site_terms),
            "neighbours": neighbours,
            "cell_group": np.repeat(np.arange(len(groups)), np.diff(starts)),
            "cell_animals": animals,
            "cell_terms": terms,
            "means": _count_means(array),
            "parameter_of": parameter_of,
            "targets": _targets(array, groups, parameter_of, target),
        }
        self._fixed = {name: np.ascontiguousarray(one) if np.ndim(one) else one for name, one in self._fixed.items()}
        # Roughly, the nanoseconds that a step takes.
        self.cost = len(site) / len(sites) * 8 * (OWN + terms.shape[1]) ** 2 + 1000

    def annealed(
        self, traps: np.ndarray, n_kept: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """A better layout from this one, and its score."""
        k = self._fixed["n_terms"]
        totals = np.zeros((2, 2 * (OWN + k) ** 2 * self._fixed["n_groups"] + 1))
        land = Landscape(
            n_traps=len(traps),
            n_kept=n_kept,
            traps=np.array(traps, dtype=np.int64),
            is_taken=np.zeros(self._fixed["n_sites"], dtype=np.int64),
            sums=np.zeros((len(self._fixed["cell_animals"]), N_SUMS + k + k * k)),
            totals=totals[0],
            saved=totals[1],
            work=np.zeros(3 * self._fixed["n_parameters"] ** 2 + N_MEANS + OWN + k),
            **self._fixed,
        )
        header = header_of(land)
        from_python(annealing.set_all)(header.ctypes.data)
        score = from_python(annealing.score)(header.ctypes.data)
        for first in range(0, steps, BATCH):
            temperatures = HOT / len(traps) * (COLD / HOT) ** (np.arange(first, min(first + BATCH, steps)) / steps)
            uniforms = rng.random((len(temperatures), 4))
            addresses = (one.ctypes.data for one in (header, uniforms, temperatures))
            score = from_python(annealing.anneal)(*addresses, len(temperatures))
        return land.traps, score
