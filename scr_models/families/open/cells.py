"""The support of an open population in space: an animal is in one of the cells, or has not yet entered, or is dead."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from scr_models.engines.kernel import kernel_terms, problem_of
from scr_models.errors import DataError
from scr_models.families.open.dispersal import grid_of, moved_density, next_cells
from scr_models.families.open.dynamics import Dynamics, even_dynamics, log_excess, removed_shares, uneven_dynamics
from scr_models.families.open.intervals import n_intervals, rate_columns, rate_rows
from scr_models.families.open.population import replicate_lives, trap_numbers
from scr_models.families.open.support import Fates, OpenSupport
from scr_models.families.support import HistoryTerms
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.detection import softplus
from scr_models.likelihood.encounters import BETWEEN_SESSIONS, Animal, Encounters, lasting_flags
from scr_models.likelihood.kernel.passes import SURFACE
from scr_models.likelihood.problem import Inputs, Life, Lives, Turnover
from scr_models.likelihood.runner import Runner
from scr_models.model.draws import Draws
from scr_models.model.habitat import Habitat
from scr_models.model.protocols import unmarked
from scr_models.parameters.algebra import Values, from_link
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.collars import Tracks, linked_fixes, with_tracks
from scr_models.surveys.traps.records import trapped_animals


class OpenCellSupport(OpenSupport):
    costly = ("array", "tracks", "survey", "runner", "_records", "lives")

    @cached_property
    def _kinds_of_record(self) -> list[np.ndarray]:
        return [self.description.kinds.of_animal[animal] for animal in self.data.animal_of_record]

    @cached_property
    def array(self) -> TrapArray:
        description = self.description
        captures = self.data.captures
        return TrapArray(
            name="",
            data=captures,
            states=description.states.of(self.data.animal_of_record),
            detector=captures.fitted_as,
            detection=description.detection,
            predictors={
                name: one for name, one in description.predictors.items() if name in ("p0", "lam0", "sigma", "shape")
            },
            settings=description.settings,
            behaviours=description.behaviours,
            typical_sigma=description.typical_sigma,
            counts=description.options.counts,
            availability=description.availability,
        )

    @property
    def habitat(self) -> Habitat:
        return self.array.habitat

    @cached_property
    def tracks(self) -> Tracks | None:
        """Fixes are linked to their animal's captures in the same session."""
        return Tracks(self.array, self.data.captures.animals, self._kinds_of_record) if self.data.telemetry else None

    @cached_property
    def survey(self) -> Encounters:
        return replace(self.array.encounters, animals=self._records[0])

    @cached_property
    def runner(self) -> Runner:
        sigma = self.description.table_sigma or self.description.typical_sigma
        problem = problem_of(self.description.states, self.survey.animals, [self.survey], sigma)
        return Runner(replace(problem, lives=self.lives))

    def inputs(self, values: Values, xp: Backend = np) -> Inputs:
        return Inputs(
            self.array.theta(values, xp),
            self.habitat.cell_weights(values, xp),
            self.description.kind_weights(values, xp),
            records=linked_fixes(self.tracks, values, xp),
            dynamics=self.turnover(values, xp).packed(xp),
        )

    def history_terms(self, values: Values, xp: Backend) -> HistoryTerms:
        log_p, log_p_star = kernel_terms(self.runner, self.inputs(values, xp), xp, unmarked)
        return HistoryTerms(log_p["y"], log_p["covariates"], log_p_star)

    def detectable(self, values: Values) -> np.ndarray:
        return self.runner.detectable(self.runner.fields(self.inputs(values)))

    @property
    def draw_size(self) -> float:
        """A draw holds each animal's cell in every session, and each kind's chance of every span of life."""
        n_sessions = len(self.layouts)
        n_kinds = len(self.description.kinds.table)
        return self.data.n * (1 + n_sessions / 8) + n_kinds * n_sessions**2 / 5

    # The animals

    @cached_property
    def _records(self) -> tuple[list[Animal], np.ndarray]:
        """Each animal's record in each session, and its place among them, as (animal, session).

        An animal that responds to its earlier captures has a record where it was missed too.
        """
        data = self.data
        responses = BETWEEN_SESSIONS.keys() & self.description.behaviours
        records = with_tracks(trapped_animals(data.captures, self._kinds_of_record), self.tracks)
        places = data.records.copy()
        if not responses:
            return records, places
        traps = trap_numbers(self.layouts)
        none = np.zeros(0, dtype=int)
        ended = data.removed | data.found
        was_caught_last = np.pad(data.caught[:, :-1], [(0, 0), (1, 0)])
        responds = was_caught_last if responses == {"caught_last"} else was_caught_last.cumsum(axis=1) > 0
        for animal, session in np.argwhere((responds | data.caught) & (ended.cumsum(axis=1) == ended)).tolist():
            earlier = [records[place] for place in data.records[animal, :session] if place >= 0]
            here = np.isin(traps[session], np.concatenate([none, *(traps[one.session][one.trap] for one in earlier)]))
            flags = lasting_flags(np.array(bool(earlier)), was_caught_last[animal, session], here[:, None])
            if places[animal, session] < 0:
                layout = self.layouts[session]
                kinds = self.description.kinds.of_animal[animal]
                xy, places[animal, session] = np.zeros((0, 2)) if layout.searched else None, len(records)
                records.append(Animal(session, none, none, 1.0 * none, layout.effort.shape[1], kinds, xy=xy))
            records[places[animal, session]] = replace(records[places[animal, session]], earlier=flags)
        return records, places

    @cached_property
    def lives(self) -> Lives:
        data = self.data
        movement = self.description.options.movement or "static"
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

    # The dynamics

    def follows_habitat(self, rate: str) -> bool:
        predictor = self.description.predictors.get(rate)
        plain = len(self.description.kinds.table) * n_intervals(self.data, rate)
        return predictor is not None and len(predictor.matrix) > plain

    def _by_session(self, rate: str, linked: Array, xp: Backend, *, by_cell: bool = False) -> Array:
        """A rate on its link scale, as (kind, session, cell or 1). A last session with no interval repeats one."""
        n_cells = len(self.description.spaces[0])
        size = n_intervals(self.data, rate)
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
        log_survival = self._log_survival(values, xp)
        log_f = self._rate("f", values, xp)[:, :-1, 0]
        removed = removed_shares(self.description, values, xp)
        intervals = np.diff(self.times)
        if not (mapped or self.follows_habitat("phi")):
            return even_dynamics(log_survival[:, :-1, 0], log_f, intervals, removed, xp)
        settling = self._settling(values, xp)
        log_dispersal = self._log_dispersal(values, xp)
        kinds = range(len(self.description.kinds.table))

        def moved(k: int, survivors: Array) -> Array:
            return xp.stack(
                [moved_density(self.lives, survivors[one], log_dispersal[one, k, 0], settling, xp) for one in kinds]
            )

        everywhere = np.ones((len(kinds), len(self.sessions), 1)) * settling
        return uneven_dynamics(xp.exp(log_survival), moved, everywhere, log_f, list(intervals[:, None]), removed, xp)

    @property
    def reshapes_density(self) -> bool:
        """Whether the survivors come to lie otherwise than the entrants settle."""
        return self.follows_habitat("phi") or "dispersal" in self.description.predictors

    def turnover(self, values: Values, xp: Backend) -> Turnover:
        by_cell = self.lives.by_cell
        goes_on = np.arange(len(self.sessions))[:, None] < len(self.sessions) - 1
        log_survival = self._log_survival(values, xp, by_cell=by_cell)
        recovery = (
            from_link("logit", self._rate("recovery", values, xp, by_cell=by_cell), xp) if self.data.recoveries else 0.0
        )
        survival = xp.exp(log_survival) * (1.0 * goes_on)
        found = -xp.expm1(log_survival) * recovery
        return Turnover(self.dynamics(values, xp).entry, self._log_dispersal(values, xp)[..., 0], survival, found)

    def expected_in_cells(self, total: float, values: Values, kinds: np.ndarray) -> np.ndarray | None:
        """Of the kinds marked 1, unless the animals lie as entrants settle."""
        if not self.reshapes_density:
            return None
        dynamics = self.dynamics(values, np, mapped=True)
        assert dynamics.makeup is not None
        numbers = (total * kinds * self.description.kind_shares(values))[:, None] * dynamics.present
        return np.einsum("ks,ksc->sc", numbers, dynamics.makeup).ravel()

    def in_cells(self, draws: Draws, draw: int, kinds: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """The animals that were ever caught or found stand at their drawn cells."""
        drawn = draws.latent("cell")[draw][kinds[draws.latent("kind")[draw]] > 0]
        counts = np.bincount(drawn[drawn >= 0], minlength=self.habitat.starts[-1]).astype(float)
        for session, kind, number, shares in self.never_caught(draws, draw):
            if kinds[kind]:
                counts[self.habitat.cells_of(session)] += (
                    number * shares if rng is None else rng.multinomial(number, shares)
                )
        return counts

    def presence(self, values: Values) -> np.ndarray:
        if self.follows_habitat("phi") or (self.reshapes_density and self.description.predictors["D"].width):
            raise DataError(
                "Where survival follows the habitat, or animals move on from where they settled, density depends on "
                "the whole landscape and its past. So it cannot be predicted from covariates or on other land. Use "
                "density_surface or region_abundance without space=."
            )
        return super().presence(values)

    def replicate_fates(self, values: Values, rng: np.random.Generator) -> Fates:
        return replicate_lives(self, values, rng)

    def never_caught(self, draws: Draws, draw: int) -> Iterator[tuple[int, int, int, np.ndarray]]:
        """For each session and kind: those two, the number alive that were never recorded, and where one of them is."""
        result = self.runner.forward(self.inputs(draws.values(draw)), SURFACE)
        numbers = draws.latent("undetected")[draw]
        weights = np.prod([self.runner.read(result, name) for name in ("before", "miss", "after")], axis=0)
        place = self.runner.contents["cell_place"][self.runner.place[: len(self.lives.grid)]]
        weights = weights.reshape(-1, len(self.sessions), self.runner.contents["n_places"])
        for session, kind in np.argwhere(numbers).tolist():
            shares = weights[kind, session, place] + 1e-300
            yield session, kind, numbers[session, kind], shares / shares.sum()

    # For a forecast

    def rate_frame(self, rate: str) -> pd.DataFrame:
        predictor = self.description.predictors[rate]
        space = self.description.spaces[0]
        columns = rate_columns(self.data, rate, predictor.effects, predictor.formula, space)
        return rate_rows(self.data, rate, columns, self.description.traits, space).frame

    def living(self, draws: Draws, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        last = len(self.sessions) - 1
        by_cell = self.follows_habitat("phi")
        alive = np.zeros((len(numbers), len(self.description.kinds.table), len(self.lives.grid) ** by_cell), dtype=int)
        cells = draws.latent("cell")[numbers, :, last] - self.habitat.starts[last]
        kinds = draws.latent("kind")[numbers]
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
        survival = np.exp(-length * softplus(-rates["phi"], np))
        total = alive.sum(axis=1)
        mean = (alive * survival).sum(axis=1) / np.maximum(total, 1) + 1e-100
        excess = np.expm1(log_excess(np.log(mean), rates["f"][:, 0], length, np))
        survivors = rng.binomial(alive, survival)
        settlers = rng.poisson(np.minimum(total * mean * excess, 1e15))
        if not self.follows_habitat("phi"):
            return survivors + settlers[:, None]
        if self.lives.movement == "independent":
            survivors, settlers = 0 * survivors, settlers + survivors.sum(axis=1)
        if "dispersal" in rates:
            kind, cell = np.divmod(np.repeat(np.arange(alive.size), survivors.ravel()), alive.shape[1])
            places = kind * alive.shape[1] + next_cells(self.lives, cell, rates["dispersal"][kind, 0], rng)
            survivors = np.bincount(places, minlength=alive.size).reshape(alive.shape)
        return survivors + rng.multinomial(settlers, (settling := self._settling(values, np)) / settling.sum())
