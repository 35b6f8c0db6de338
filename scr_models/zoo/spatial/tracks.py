"""The likelihood of telemetry: each fix is a draw about the animal's centre, perhaps weighted by use."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from scr_models.errors import DataError, chose, figure, warn
from scr_models.formulas.expressions import level_names
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import GAUSSIAN
from scr_models.likelihood.sampling import pick
from scr_models.likelihood.searches import draw_steps
from scr_models.modelling.description import Description
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import match

WINDOW = 14.0  # standard errors of an animal's mean fix, beyond which no centre is tried
SELECTION_SHIFT = 3.0  # the sigmas by which selection may draw that mean away from the centre
FAR_FIX, FAR_FROM_CAPTURES = 8.0, 8.0  # in sigmas


class Track(NamedTuple):
    caught: int  # its row among the animals caught, or -1
    session: int
    kinds: np.ndarray
    fixes: np.ndarray  # as places, which under selection are their cells' centres
    fix_cells: np.ndarray
    cells: np.ndarray  # that its centre may be in
    centres: np.ndarray  # the places of those
    log_share: float  # of the state-space, that each stands for
    away: np.ndarray  # from each centre, the sum over fixes of d² / 2, or for the exponential of d


def _bells(falloff: int) -> tuple[np.ndarray, np.ndarray]:
    """The fall-off as a mixture of half-normals, which separate into x and y: their widths in sigmas, and shares."""
    if falloff == GAUSSIAN:
        return np.ones(1), np.ones(1)
    widths = np.exp(np.arange(-5.1, 2.2, 0.24))
    shares = np.sqrt(2 / np.pi) * 0.24 * widths * np.exp(-(widths**2) / 2)
    return widths, shares + (1 - shares.sum()) * (widths == widths[0])


def log_available(
    falloff: int, space: StateSpace, cells: np.ndarray, log_use: Array, log_sigma: Array, xp: Backend
) -> Array:
    """For a centre at each of these cells, the log of the sum over all cells of the fall-off times use."""
    index, spacing = space.lattice.index - space.lattice.index.min(axis=0), np.linalg.norm(space.lattice.basis, axis=1)
    cell_at, (widths, shares) = np.full(index.max(axis=0) + 1, -1), _bells(falloff)
    cell_at[*index.T] = np.arange(len(index))
    grid, factors, places = xp.exp(log_use)[as_data(cell_at, xp)] * as_data(1.0 * (cell_at >= 0), xp), [], []
    for axis, size in enumerate(cell_at.shape):
        lines, place = np.unique(index[cells, axis], return_inverse=True)
        squares = (
            spacing[axis] * (lines[:, None, None] - np.arange(size)) / widths[:, None]
        ) ** 2 / 2  # (line, bell, other)
        factors.append(xp.exp(-as_data(squares, xp) * xp.exp(-2 * log_sigma)))
        places.append(as_data(place, xp))
    along_x = xp.dot((factors[0] * shares[:, None]).reshape((-1, cell_at.shape[0])), grid)
    length = len(widths) * cell_at.shape[1]
    return xp.log(xp.dot(along_x.reshape((-1, length)), factors[1].reshape((-1, length)).T)[places[0], places[1]])


def draw_fixes(
    falloff: int,
    space: StateSpace,
    centre: np.ndarray,
    sigma: float,
    log_use: np.ndarray | None,
    size: int,
    rng: np.random.Generator,
) -> np.ndarray:
    if log_use is None:
        return centre + sigma * draw_steps(falloff, size, rng)
    away = np.linalg.norm(space.xy - centre, axis=1) / sigma
    logs = log_use - (away**2 / 2 if falloff == GAUSSIAN else away)
    return space.scatter(pick(np.exp(logs - logs.max()), rng, size), rng)


class Tracks:
    """`continuous` frees the centre of an animal that is not linked from the cells.

    `population` lists the animals that were caught, where other surveys add to this one's.
    """

    def __init__(self, description: Description, continuous: bool, population: Description | None = None) -> None:
        self.population = population or description
        for space in description.spaces:
            space.require_equal_cells("Telemetry")
        self.description, self.telemetry, self.use = (
            description,
            description.data.telemetry,
            description.predictors.get("use"),
        )
        self.continuous, self.power = continuous and not self.use, 2 if description.rule.falloff == GAUSSIAN else 1
        self.sigma_rows = self._sigma_rows()
        if (every := self.telemetry.every) is not None:
            chose(
                f"Each fix was close to the one before, so the model used {len(self.telemetry.xy):,} of the "
                f"{len(every):,}, which were far enough apart to be independent."
            )
        residuals = np.linalg.norm(self.telemetry.residuals(), axis=1)
        self.usual = (
            max(np.median(residuals) / 1.18, description.spaces[0].spacing / 2)
            if self.telemetry.freedom > 4
            else description.typical_sigma
        )
        self.all = [
            self._track(number, caught)
            for number, caught in enumerate(self.telemetry.among(self.population.data.animals))
        ]
        self.linked = sorted((track for track in self.all if track.caught >= 0), key=lambda track: track.caught)
        self.apart = [track for track in self.all if track.caught < 0]

    def _sigma_rows(self) -> np.ndarray:
        """A row of sigma's design for each session and kind."""
        description, rows = self.description, []
        sigma, n_settings = description.predictors["sigma"], max(int(one.max()) for one in description.settings) + 1
        profiles = np.arange(len(sigma.matrix)).reshape(len(description.kinds.table), -1, n_settings)
        for layout, settings in zip(description.data.layouts, description.settings, strict=True):
            here = profiles[:, :, np.unique(settings[layout.effort > 0])].reshape(len(profiles), -1)
            if sigma.index is not None or (sigma.matrix[here] != sigma.matrix[here[:, :1]]).any():
                raise DataError(
                    "A fix has no trap or occasion, so with telemetry sigma can differ only between animals "
                    "and sessions."
                )
            rows.append(here[:, 0])
        return np.array(rows)

    def _kinds(self, number: int) -> np.ndarray:
        """The classes that an unlinked animal may be of, one for each sigma that it may have."""
        description, animal = self.description, self.telemetry.animals.iloc[number]
        possible, named = description.kinds.in_population.copy(), description.predictors["sigma"].effects
        for trait, codes in zip(description.traits, description.kinds.table.T, strict=True):
            if trait.name in named and trait.distribution != "categorical":
                raise DataError(
                    f"With fixes that are not linked, sigma can follow classes of animal, but {trait.name} is a "
                    "measurement. Group it."
                )
            if trait.name in named and (level := level_names([animal.get(trait.name)])[0]):
                if (place := match(np.array([level], dtype=object), level_names(trait.values)).places[0]) < 0:
                    raise DataError(
                        f"The collared animal {animal['individual']!r} has {trait.name} = {level!r}, but the "
                        f"captures have {trait.levels}. Spell them alike."
                    )
                possible &= codes == place
        return np.flatnonzero(possible)[
            : None if description.traits and set(named) & {trait.name for trait in description.traits} else 1
        ]

    def _check(self, number: int, fixes: np.ndarray, caught: int, space: StateSpace) -> None:
        name = self.telemetry.animals["individual"].iloc[number]
        data, finder, middle = self.description.data, KDTree(space.xy), np.median(fixes, axis=0)
        sigma, unit, is_free = (
            max(self.usual, np.median(np.linalg.norm(fixes - middle, axis=1)) / 1.18),
            data.units,
            self.continuous and caught < 0,
        )
        room = np.hypot(*np.ptp(space.xy, axis=0)) * is_free + space.spacing
        gaps, stray = finder.query(fixes)[0], np.linalg.norm(fixes - middle, axis=1)
        if gaps.max() > room + (3 if self.use else 6) * sigma:
            x, y = fixes[gaps.argmax()]
            raise DataError(
                f"Animal {name!r} has a fix at ({x:.7g}, {y:.7g}), {figure(gaps.max())} {unit} outside the "
                "state-space. Correct "
                "it, state the fixes' crs=, or extend the state-space."
            )
        if finder.query(middle)[0] > room + 4 * sigma / np.sqrt(len(fixes)):
            raise DataError(
                f"The fixes of animal {name!r} centre outside the state-space, which would inflate sigma. "
                "Extend it, or leave them out."
            )
        if stray.max() > FAR_FIX * sigma:
            warn(
                f"Animal {name!r} has a fix {figure(stray.max())} {unit} from its others, which inflates sigma. "
                "If it is an error or a foray, leave it out."
            )
        own = self.telemetry.among(data.animals)[number]
        if own >= 0 and (data.detections["animal"] == own).any():
            gap = np.linalg.norm(data.detection_xy[data.detections["animal"] == own].mean(axis=0) - middle)
            if gap > FAR_FROM_CAPTURES * max(sigma, self.description.typical_sigma):
                raise DataError(
                    f"The fixes of animal {name!r} are {figure(gap)} {unit} from its captures. Correct the ID, "
                    "or pass linked=False."
                )

    def _track(self, number: int, caught: int) -> Track:
        description, session_name = self.description, self.telemetry.animals["session"].iloc[number]
        session, fixes = (
            description.data.sessions.index(session_name),
            self.telemetry.xy[self.telemetry.animal == number],
        )
        space = description.spaces[session]
        self._check(number, fixes, caught, space)
        fix_cells = KDTree(space.xy).query(fixes)[1]
        fixes, sigma = (
            space.xy[fix_cells] if self.use else fixes,
            max(description.typical_sigma, np.sqrt(fixes.var(axis=0).mean())),
        )
        radius, middle = sigma * (WINDOW / np.sqrt(len(fixes)) + SELECTION_SHIFT * bool(self.use)), fixes.mean(axis=0)
        gaps = np.linalg.norm(space.xy - middle, axis=1)
        cells = np.flatnonzero(gaps <= gaps.min() + radius + space.spacing)
        centres, size = space.xy[cells], space.cell_size
        if self.continuous and caught < 0:
            centres, size = middle + radius / 20 * (np.indices((41, 41)).reshape(2, -1).T - 20), (radius / 20) ** 2
        parts = np.array_split(fixes, len(fixes) // 500 + 1)
        away = np.sum([(cdist(centres, part) ** self.power).sum(axis=1) for part in parts], axis=0) / self.power
        kinds = self._kinds(number) if caught < 0 else self.population.kinds.of_animal[caught]
        return Track(
            caught, session, kinds, fixes, fix_cells, cells, centres, np.log(size / space.cell_size / len(space)), away
        )

    def _log_use(self, session: int, values: Values, xp: Backend) -> Array:
        return self.use and self.use.linked(values, xp, self.use.matrix[self.description.habitat.cells_of(session)])

    def _log_sigmas(self, track: Track, values: Values, xp: Backend) -> Array:
        sigma = self.description.predictors["sigma"]
        return sigma.linked(values, xp, sigma.matrix[self.sigma_rows[track.session, track.kinds]])

    def log_fixes(self, track: Track, values: Values, xp: Backend) -> Array:
        """log P(its fixes | kind, centre), as (kind, centre)."""
        log_sigma, rule, space = (
            self._log_sigmas(track, values, xp),
            self.description.rule,
            self.description.spaces[track.session],
        )
        nearness = -as_data(track.away, xp) * xp.exp(-self.power * log_sigma)[:, None]
        if not self.use:
            return nearness - len(track.fixes) * rule.log_volume(log_sigma, 2)[:, None]
        # Over the cells of all the session's tracks, so that a program computes it once.
        cells = np.unique(np.concatenate([other.cells for other in self.all if other.session == track.session]))
        log_use, here = self._log_use(track.session, values, xp), as_data(np.searchsorted(cells, track.cells), xp)
        available = [
            log_available(rule.falloff, space, cells, log_use, log_sigma[k], xp)[here] for k in range(len(track.kinds))
        ]
        # As a density, so that it compares with a model that has no selection.
        return (
            nearness
            + log_use[as_data(track.fix_cells, xp)].sum()
            - len(track.fixes) * (xp.stack(available) + np.log(space.cell_size))
        )

    def _log_joint(self, track: Track, values: Values, xp: Backend) -> Array:
        """Where collars are put on says nothing of density, so every centre is as likely."""
        shares = self.description.kind_weights(values, xp)[as_data(track.kinds, xp)]
        return self.log_fixes(track, values, xp) + (shares - logsumexp(shares, xp))[:, None] + track.log_share

    def offsets(self, values: Values, xp: Backend) -> Array:
        """The log-likelihood of the linked animals' fixes, as the kernel takes it."""
        return xp.concatenate([self.log_fixes(track, values, xp).ravel() for track in self.linked])[None]

    def log_apart(self, values: Values, xp: Backend) -> Array:
        """The log-likelihood of the fixes of each animal that is not linked."""
        return xp.stack([logsumexp(self._log_joint(track, values, xp).ravel(), xp) for track in self.apart])

    def replicate(self, track: Track, values: Values, rng: np.random.Generator) -> np.ndarray:
        """As many new fixes, about a centre that its own would give."""
        joint, description = self._log_joint(track, values, np), self.description
        kind, centre = np.unravel_index(pick(np.exp(joint - joint.max()).ravel(), rng, 1)[0], joint.shape)
        sigma, log_use = np.exp(self._log_sigmas(track, values, np)[kind]), self._log_use(track.session, values, np)
        return draw_fixes(
            description.rule.falloff,
            description.spaces[track.session],
            track.centres[centre],
            sigma,
            log_use,
            len(track.fixes),
            rng,
        )
