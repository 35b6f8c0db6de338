"""The likelihood of telemetry: each fix is a draw about the animal's centre, perhaps weighted by use."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from scr_models.errors import DataError, chose, figure, warn
from scr_models.formulas.expressions import level_names
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import GAUSSIAN
from scr_models.likelihood.encounters import Animal
from scr_models.likelihood.sampling import pick
from scr_models.likelihood.searches import draw_steps
from scr_models.model.graph import animal_coords
from scr_models.model.protocols import Mark, Observable, Observed, Terms, unmarked
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.space.statespace import StateSpace
from scr_models.surveys.traps.array import TrapArray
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
    index = space.lattice.index - space.lattice.index.min(axis=0)
    spacing = np.linalg.norm(space.lattice.basis, axis=1)
    cell_at = np.full(index.max(axis=0) + 1, -1)
    widths, shares = _bells(falloff)
    cell_at[*index.T] = np.arange(len(index))
    grid = xp.exp(log_use)[as_data(cell_at, xp)] * as_data(1.0 * (cell_at >= 0), xp)
    factors = []
    places = []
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
    """The fixes of a survey's collars. One is linked if its animal is among these, which may be of these `kinds`."""

    def __init__(self, array: TrapArray, animals: pd.DataFrame, kinds: Sequence[np.ndarray]) -> None:
        for space in array.habitat.spaces:
            space.require_equal_cells("Telemetry")
        self.array = array
        self.classes = array.states.classes
        self.telemetry = array.data.telemetry
        self.use = array.predictors.get("use")
        # Where centres are continuous, that of an animal which is not linked is free of the cells.
        self.continuous = array.habitat.continuous and not self.use
        self.power = 2 if array.rule.falloff == GAUSSIAN else 1
        self.sigma_rows = self._sigma_rows()
        self.caught = self.telemetry.among(animals)
        self._kinds_of_caught = kinds

    @cached_property
    def all(self) -> list[Track]:
        return [self._track(number, caught) for number, caught in enumerate(self.caught)]

    @cached_property
    def linked(self) -> list[Track]:
        return sorted((track for track in self.all if track.caught >= 0), key=lambda track: track.caught)

    @cached_property
    def apart(self) -> list[Track]:
        return [track for track in self.all if track.caught < 0]

    def check(self) -> None:
        """Refuse fixes that cannot be of this population, and say which were used."""
        if (every := self.telemetry.every) is not None:
            chose(
                f"Each fix was close to the one before, so the model used {len(self.telemetry.xy):,} of the "
                f"{len(every):,}, which were far enough apart to be independent."
            )
        usual = self.array.typical_sigma
        if self.telemetry.freedom > 4:
            residuals = np.linalg.norm(self.telemetry.residuals(), axis=1)
            usual = max(np.median(residuals) / 1.18, self.array.habitat.spaces[0].spacing / 2)
        for number, caught in enumerate(self.caught):
            self._check_animal(number, caught, usual)

    def _fixes_of(self, number: int) -> tuple[int, np.ndarray]:
        """The session and the fixes of one collared animal."""
        session = self.array.states.sessions.index(self.telemetry.animals["session"].iloc[number])
        return session, self.telemetry.xy[self.telemetry.animal == number]

    def _sigma_rows(self) -> np.ndarray:
        """A row of sigma's design for each session and kind."""
        rows = []
        sigma = self.array.predictors["sigma"]
        profiles = np.arange(len(sigma.matrix)).reshape(len(self.classes.kinds.table), -1, self.array.n_settings)
        for layout, settings in zip(self.array.layouts, self.array.settings, strict=True):
            here = profiles[:, :, np.unique(settings[layout.effort > 0])].reshape(len(profiles), -1)
            design = sigma.matrix if sigma.index is None else sigma.index
            if (design[here] != design[here[:, :1]]).any():
                raise DataError(
                    "A fix has no trap or occasion, so with telemetry sigma can differ only between animals "
                    "and sessions."
                )
            rows.append(here[:, 0])
        return np.array(rows)

    def _kinds(self, number: int) -> np.ndarray:
        """The classes that an unlinked animal may be of, one for each sigma that it may have."""
        animal = self.telemetry.animals.iloc[number]
        possible = self.classes.kinds.in_population.copy()
        sigma = self.array.predictors["sigma"]
        named = {*sigma.effects, *sigma.classes}
        for trait, codes in zip(self.classes.traits, self.classes.kinds.table.T, strict=True):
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
        sigma_differs = named & {trait.name for trait in self.classes.traits}
        return np.flatnonzero(possible)[: None if sigma_differs else 1]

    def _check_animal(self, number: int, caught: int, usual: float) -> None:
        session, fixes = self._fixes_of(number)
        space = self.array.habitat.spaces[session]
        name = self.telemetry.animals["individual"].iloc[number]
        data = self.array.data
        finder = KDTree(space.xy)
        middle = np.median(fixes, axis=0)
        sigma = max(usual, np.median(np.linalg.norm(fixes - middle, axis=1)) / 1.18)
        unit = data.units
        is_free = self.continuous and caught < 0
        room = np.hypot(*np.ptp(space.xy, axis=0)) * is_free + space.spacing
        gaps = finder.query(fixes)[0]
        stray = np.linalg.norm(fixes - middle, axis=1)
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
            if gap > FAR_FROM_CAPTURES * max(sigma, self.array.typical_sigma):
                raise DataError(
                    f"The fixes of animal {name!r} are {figure(gap)} {unit} from its captures. Correct the ID, "
                    "or pass linked=False."
                )

    def _track(self, number: int, caught: int) -> Track:
        session, fixes = self._fixes_of(number)
        space = self.array.habitat.spaces[session]
        fix_cells = KDTree(space.xy).query(fixes)[1]
        fixes, sigma = (
            space.xy[fix_cells] if self.use else fixes,
            max(self.array.typical_sigma, np.sqrt(fixes.var(axis=0).mean())),
        )
        radius = sigma * (WINDOW / np.sqrt(len(fixes)) + SELECTION_SHIFT * bool(self.use))
        middle = fixes.mean(axis=0)
        gaps = np.linalg.norm(space.xy - middle, axis=1)
        cells = np.flatnonzero(gaps <= gaps.min() + radius + space.spacing)
        centres = space.xy[cells]
        size = space.cell_size
        if self.continuous and caught < 0:
            centres = middle + radius / 20 * (np.indices((41, 41)).reshape(2, -1).T - 20)
            size = (radius / 20) ** 2
        parts = np.array_split(fixes, len(fixes) // 500 + 1)
        away = np.sum([(cdist(centres, part) ** self.power).sum(axis=1) for part in parts], axis=0) / self.power
        kinds = self._kinds(number) if caught < 0 else self._kinds_of_caught[caught]
        return Track(
            caught, session, kinds, fixes, fix_cells, cells, centres, np.log(size / space.cell_size / len(space)), away
        )

    def _log_use(self, session: int, values: Values, xp: Backend) -> Array:
        return self.use and self.use.linked(values, xp, self.use.matrix[self.array.habitat.cells_of(session)])

    def _log_sigmas(self, track: Track, values: Values, xp: Backend) -> Array:
        return self.array.predictors["sigma"].at(self.sigma_rows[track.session, track.kinds]).linked(values, xp)

    def log_fixes(self, track: Track, values: Values, xp: Backend) -> Array:
        """log P(its fixes | kind, centre), as (kind, centre)."""
        log_sigma = self._log_sigmas(track, values, xp)
        rule = self.array.rule
        space = self.array.habitat.spaces[track.session]
        nearness = -as_data(track.away, xp) * xp.exp(-self.power * log_sigma)[:, None]
        if not self.use:
            return nearness - len(track.fixes) * rule.log_volume(log_sigma, 2)[:, None]
        # Over the cells of all the session's tracks, so that a program computes it once.
        cells = np.unique(np.concatenate([other.cells for other in self.all if other.session == track.session]))
        log_use = self._log_use(track.session, values, xp)
        here = as_data(np.searchsorted(cells, track.cells), xp)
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
        shares = self.classes.kind_weights(values, xp)[as_data(track.kinds, xp)]
        return self.log_fixes(track, values, xp) + (shares - logsumexp(shares, xp))[:, None] + track.log_share

    def log_apart(self, values: Values, xp: Backend) -> Array:
        """The log-likelihood of the fixes of each animal that is not linked."""
        return xp.stack([logsumexp(self._log_joint(track, values, xp).ravel(), xp) for track in self.apart])

    def replicate(self, track: Track, values: Values, rng: np.random.Generator) -> np.ndarray:
        """As many new fixes, about a centre that its own would give."""
        joint = self._log_joint(track, values, np)
        kind, centre = np.unravel_index(pick(np.exp(joint - joint.max()).ravel(), rng, 1)[0], joint.shape)
        sigma = np.exp(self._log_sigmas(track, values, np)[kind])
        log_use = self._log_use(track.session, values, np)
        return draw_fixes(
            self.array.rule.falloff,
            self.array.habitat.spaces[track.session],
            track.centres[centre],
            sigma,
            log_use,
            len(track.fixes),
            rng,
        )


class UnlinkedFixes:
    """The collared animals that no survey caught. They inform only sigma and selection."""

    def __init__(self, tracks: Tracks) -> None:
        self.tracks = tracks
        fixes = np.concatenate([track.fixes for track in tracks.apart])
        self.observed = {"fixes": Observed(("fix", "axis"), fixes)}
        self.coords: dict[str, ArrayLike] = {"fix": np.arange(len(fixes)), "axis": ["x", "y"]}
        names = animal_coords(tracks.array.states, tracks.telemetry.animals[tracks.caught < 0])["individual"]
        self.units = {"fixes": [f"collar {name}" for name in np.ravel(names)]}

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        return Terms({"fixes": self.tracks.log_apart(values, xp)})

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        return np.concatenate([self.tracks.replicate(track, values, rng) for track in self.tracks.apart])


def unlinked_fixes(tracks: Tracks | None) -> list[Observable]:
    return [UnlinkedFixes(tracks)] if tracks and tracks.apart else []


def with_tracks(animals: Sequence[Animal], tracks: Tracks | None) -> list[Animal]:
    """The animals, with the cells that each one's fixes allow."""
    tracked = list(animals)
    for track in tracks.linked if tracks else ():
        tracked[track.caught] = replace(tracked[track.caught], tracked=track.cells)
    return tracked


def linked_fixes(tracks: Tracks | None, values: Values, xp: Backend) -> Array:
    """The log-likelihood of those fixes, by animal, kind and cell."""
    each = [tracks.log_fixes(track, values, xp).ravel() for track in tracks.linked] if tracks else []
    return xp.concatenate(each) if each else np.zeros(0)
