"""The support of an open population in space: an animal is in one of the cells, or has not yet entered, or is dead."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.detection import softplus
from scr_models.likelihood.encounters import BETWEEN_SESSIONS, Animal, Life, Lives, lasting_flags
from scr_models.likelihood.kernel.passes import SURFACE
from scr_models.modelling.draws import Draws
from scr_models.modelling.support import Cells
from scr_models.parameters.algebra import Values, from_link
from scr_models.zoo.open.dispersal import grid_of, moved_density, next_cells
from scr_models.zoo.open.dynamics import Dynamics, even_dynamics, log_excess, removed_shares, uneven_dynamics
from scr_models.zoo.open.intervals import n_intervals, rate_columns, rate_rows
from scr_models.zoo.open.options import OpenOptions
from scr_models.zoo.open.population import replicate_lives, trap_numbers
from scr_models.zoo.open.support import Fates, OpenSupport
from scr_models.zoo.spatial.support import WithFixes, trapped_animals
from scr_models.zoo.spatial.tracks import Tracks


class OpenCellSupport(OpenSupport, WithFixes):
    costly = ("survey", "engine", "_records", "_lives")

    @property
    def detector(self) -> str:
        return self.data.captures.fitted_as

    @property
    def totals(self) -> bool:
        return self.data.totals

    @cached_property
    def _kinds_of_record(self) -> list[np.ndarray]:
        return [self.description.kinds.of_animal[animal] for animal in self.data.animal_of_record]

    @cached_property
    def tracks(self) -> Tracks | None:
        """Fixes are linked to their animal's captures in the same session."""
        if not self.data.telemetry:
            return None
        return Tracks(self.description.seen_by(self.data.captures, self._kinds_of_record), continuous=False)

    @property
    def is_plain(self) -> bool:
        return super().is_plain and not self.data.telemetry

    def coords(self) -> dict[str, ArrayLike]:
        return super().coords() | self.fix_coords

    @property
    def draw_size(self) -> float:
        """A draw holds each animal's cell in every session, and each kind's chance of every span of life."""
        n_sessions, n_kinds = len(self.layouts), len(self.description.kinds.table)
        return self.data.n * (1 + n_sessions / 8) + n_kinds * n_sessions**2 / 5

    def kind_sessions(self, cell_weights: Array, xp: Backend) -> Array:
        return xp.ones((1, 1))

    # The animals

    @cached_property
    def _records(self) -> tuple[list[Animal], np.ndarray]:
        """Each animal's record in each session, and its place among them, as (animal, session).

        An animal that responds to its earlier captures has a record where it was missed too.
        """
        data, responses = self.data, BETWEEN_SESSIONS.keys() & self.description.behaviours
        records, places = self.with_tracks(trapped_animals(data.captures, self._kinds_of_record)), data.records.copy()
        if not responses:
            return records, places
        traps, none, ended = trap_numbers(self.layouts), np.zeros(0, dtype=int), data.removed | data.found
        was_caught_last = np.pad(data.caught[:, :-1], [(0, 0), (1, 0)])
        responds = was_caught_last if responses == {"caught_last"} else was_caught_last.cumsum(axis=1) > 0
        for animal, session in np.argwhere((responds | data.caught) & (ended.cumsum(axis=1) == ended)).tolist():
            earlier = [records[place] for place in data.records[animal, :session] if place >= 0]
            here = np.isin(traps[session], np.concatenate([none, *(traps[one.session][one.trap] for one in earlier)]))
            flags = lasting_flags(np.array(bool(earlier)), was_caught_last[animal, session], here[:, None])
            if places[animal, session] < 0:
                layout, kinds = self.layouts[session], self.description.kinds.of_animal[animal]
                xy, places[animal, session] = np.zeros((0, 2)) if layout.searched else None, len(records)
                records.append(Animal(session, none, none, 1.0 * none, layout.effort.shape[1], kinds, xy=xy))
            records[places[animal, session]] = replace(records[places[animal, session]], earlier=flags)
        return records, places

    def animals(self) -> list[Animal]:
        return self._records[0]

    @cached_property
    def _lives(self) -> Lives:
        data, movement = self.data, OpenOptions.of(self.description).movement or "static"
        found = np.where(data.found.any(axis=1), data.found.argmax(axis=1), -1).tolist()
        facts = zip(
            self._records[1].tolist(),
            self.description.kinds.of_animal,
            data.removed.any(axis=1).tolist(),
            found,
            strict=True,
        )
        animals = [
            Life({k: record for k, record in enumerate(row) if record >= 0}, kinds, removed, death)
            for row, kinds, removed, death in facts
        ]
        by_cell = self.follows_habitat("phi") or self.follows_habitat("recovery")
        return Lives(animals, movement, by_cell, data.finds_unmarked, *grid_of(self.description.spaces[0], movement))

    def lives(self) -> Lives:
        return self._lives

    # The dynamics

    def follows_habitat(self, rate: str) -> bool:
        predictor, plain = (
            self.description.predictors.get(rate),
            len(self.description.kinds.table) * n_intervals(self.data, rate),
        )
        return predictor is not None and len(predictor.matrix) > plain

    def _by_session(self, rate: str, linked: Array, xp: Backend, *, by_cell: bool = False) -> Array:
        """A rate on its link scale, as (kind, session, cell or 1). A last session with no interval repeats one."""
        n_cells, size = len(self.description.spaces[0]), n_intervals(self.data, rate)
        width = n_cells if self.follows_habitat(rate) else 1
        row = np.arange(len(self.description.kinds.table))[:, None] * size + np.minimum(
            range(len(self.sessions)), size - 1
        )
        return take(linked, row[..., None] * width + np.arange(n_cells if by_cell else width) % width, xp)

    def _rate(self, rate: str, values: Values, xp: Backend, *, by_cell: bool = False) -> Array:
        if rate not in self.description.predictors:
            return as_data(np.zeros((len(self.description.kinds.table), len(self.sessions), 1)), xp)
        return self._by_session(rate, self.description.predictors[rate].linked(values, xp), xp, by_cell=by_cell)

    def _log_survival(self, values: Values, xp: Backend, *, by_cell: bool = False) -> Array:
        lengths = np.pad(self.data.intervals, (0, len(self.sessions) - len(self.data.intervals)))
        return -lengths[:, None] * softplus(-self._rate("phi", values, xp, by_cell=by_cell), xp)

    def _settling(self, values: Values, xp: Backend) -> Array:
        return len(self.sessions) * xp.exp(self.habitat.cell_weights(values, xp)[self.habitat.cells_of(0)])

    def _log_dispersal(self, values: Values, xp: Backend) -> Array:
        """The variance of a move grows with the steps in its interval."""
        steps = np.pad(self.data.steps, (0, len(self.sessions) - len(self.data.steps)), constant_values=1)
        return self._rate("dispersal", values, xp) + np.log(steps)[:, None] / 2

    def dynamics(self, values: Values, xp: Backend, *, mapped: bool = False) -> Dynamics:
        """`mapped` asks for the animals' `makeup` over the cells, even where their numbers do not need it."""
        log_survival, log_f = self._log_survival(values, xp), self._rate("f", values, xp)[:, :-1, 0]
        removed, intervals = removed_shares(self.description, values, xp), np.diff(self.times)
        if not (mapped or self.follows_habitat("phi")):
            return even_dynamics(log_survival[:, :-1, 0], log_f, intervals, removed, xp)
        settling, log_dispersal = self._settling(values, xp), self._log_dispersal(values, xp)
        kinds = range(len(self.description.kinds.table))

        def moved(k: int, survivors: Array) -> Array:
            return xp.stack(
                [moved_density(self._lives, survivors[one], log_dispersal[one, k, 0], settling, xp) for one in kinds]
            )

        everywhere = np.ones((len(kinds), len(self.sessions), 1)) * settling
        return uneven_dynamics(xp.exp(log_survival), moved, everywhere, log_f, list(intervals[:, None]), removed, xp)

    @property
    def reshapes_density(self) -> bool:
        """Whether the survivors come to lie otherwise than the entrants settle."""
        return self.follows_habitat("phi") or "dispersal" in self.description.predictors

    def cells(self, values: Values, xp: Backend) -> Cells:
        by_cell, goes_on = self._lives.by_cell, np.arange(len(self.sessions))[:, None] < len(self.sessions) - 1
        log_survival = self._log_survival(values, xp, by_cell=by_cell)
        recovery = (
            from_link("logit", self._rate("recovery", values, xp, by_cell=by_cell), xp) if self.data.recoveries else 0.0
        )
        parts = [self.dynamics(values, xp).entry, self._log_dispersal(values, xp)]
        parts += [xp.exp(log_survival) * (1.0 * goes_on), -xp.expm1(log_survival) * recovery]
        offsets = [self.tracks.offsets(values, xp)[0]] if self.tracks and self.tracks.linked else []
        return Cells(
            self.habitat.cell_weights(values, xp), xp.concatenate([*offsets, *(part.ravel() for part in parts)])[None]
        )

    def presence(self, values: Values) -> np.ndarray:
        if self.follows_habitat("phi") or (self.reshapes_density and self.description.predictors["D"].width):
            raise DataError(
                "Where survival follows the habitat, or animals move on from where they settled, density depends on "
                "the whole landscape and its past. So it cannot be predicted from covariates or on other land. Use "
                "density_surface or region_abundance without space=."
            )
        return super().presence(values)

    def replicate_fates(self, values: Values, rng: np.random.Generator) -> Fates:
        return replicate_lives(self, self.inputs(values), rng)

    def never_caught(self, draws: Draws, draw: int) -> Iterator[tuple[int, int, int, np.ndarray]]:
        """For each session and kind: those two, the number alive that were never recorded, and where one of them is."""
        result, numbers = self.engine.forward(draws.inputs(draw), SURFACE), draws.latent("undetected")[draw]
        weights = np.prod([self.engine.read(result, name) for name in ("before", "miss", "after")], axis=0)
        place = self.engine.contents["cell_place"][self.engine.place[: len(self._lives.grid)]]
        weights = weights.reshape(-1, len(self.sessions), self.engine.contents["n_places"])
        for session, kind in np.argwhere(numbers).tolist():
            shares = weights[kind, session, place] + 1e-300
            yield session, kind, numbers[session, kind], shares / shares.sum()

    # For a forecast

    def rate_frame(self, rate: str) -> pd.DataFrame:
        predictor, space = self.description.predictors[rate], self.description.spaces[0]
        columns = rate_columns(self.data, rate, predictor.effects, predictor.formula, space)
        return rate_rows(self.data, rate, columns, self.description.traits, space).frame

    def living(self, draws: Draws, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        last, by_cell = len(self.sessions) - 1, self.follows_habitat("phi")
        alive = np.zeros((len(numbers), len(self.description.kinds.table), len(self._lives.grid) ** by_cell), dtype=int)
        cells, kinds = draws.latent("cell")[numbers, :, last] - self.habitat.starts[last], draws.latent("kind")[numbers]
        row, animal = np.nonzero((cells >= 0) & ~self.data.removed[:, last])
        np.add.at(alive, (row, kinds[row, animal], cells[row, animal] * by_cell), 1)
        if not by_cell:
            unseen = draws.latent("undetected")[numbers, last]
            alive[:, : unseen.shape[1], 0] += unseen
        for row, draw in enumerate(numbers if by_cell else ()):
            for session, kind, number, shares in self.never_caught(draws, draw):
                alive[row, kind] += rng.multinomial(number, shares) if session == last else 0
        return alive

    def next_session(
        self, alive: np.ndarray, values: Values, linked: Values, interval: int, length: float, rng: np.random.Generator
    ) -> np.ndarray:
        rates = {name: self._by_session(name, one, np)[:, interval] for name, one in linked.items()}
        survival, total = np.exp(-length * softplus(-rates["phi"], np)), alive.sum(axis=1)
        mean = (alive * survival).sum(axis=1) / np.maximum(total, 1) + 1e-100
        excess = np.expm1(log_excess(np.log(mean), rates["f"][:, 0], length, np))
        survivors, settlers = rng.binomial(alive, survival), rng.poisson(np.minimum(total * mean * excess, 1e15))
        if not self.follows_habitat("phi"):
            return survivors + settlers[:, None]
        if self._lives.movement == "independent":
            survivors, settlers = 0 * survivors, settlers + survivors.sum(axis=1)
        if "dispersal" in rates:
            kind, cell = np.divmod(np.repeat(np.arange(alive.size), survivors.ravel()), alive.shape[1])
            places = kind * alive.shape[1] + next_cells(self._lives, cell, rates["dispersal"][kind, 0], rng)
            survivors = np.bincount(places, minlength=alive.size).reshape(alive.shape)
        return survivors + rng.multinomial(settlers, (settling := self._settling(values, np)) / settling.sum())
