"""How several surveys meet the likelihood.

Surveys of the same animals add their log-likelihoods before the sum over an animal's centre. Surveys that share only
parameters add after it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from scr_models.data.layout import Layout
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.encounters import Animal, Encounters, Session
from scr_models.likelihood.op import likelihood_apart
from scr_models.modelling.description import Description
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.observed import observed_coords, observed_values, redrawn
from scr_models.modelling.replicates import Strata, detected_places
from scr_models.modelling.support import NO_DISTANCES, Cells, Landmarks, Margin, Observed, Support
from scr_models.parameters.algebra import Values
from scr_models.zoo.integrated.part import Marked, Part

NO_CAPTURES = np.zeros(0, dtype=int)


class Linked(Support):
    """Surveys in which an ID is one animal."""

    y_dims = ("individual", "trap")

    def __init__(self, description: Description, parts: Sequence[Marked]) -> None:
        super().__init__(description)
        self.linked = parts

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    @property
    def is_plain(self) -> bool:
        return False

    def landmarks(self, session: int) -> Landmarks:
        return Landmarks("detector", np.concatenate([part.detectors(session)[["x", "y"]] for part in self.linked]))

    @cached_property
    def _rows(self) -> list[np.ndarray]:
        return [part.rows_in(self.data.animals) for part in self.linked]

    @cached_property
    def _at_traps(self) -> list[Marked]:
        return [part for part in self.linked if part.encounters]

    @cached_property
    def _offset_cells(self) -> list[dict[int, np.ndarray]]:
        return [part.offset_cells() for part in self.linked]

    @cached_property
    def _tracked(self) -> dict[int, np.ndarray]:
        """For each animal with offsets, the cells that all of them allow."""
        tracked = {}
        for row in sorted({row for cells in self._offset_cells for row in cells}):
            tracked[row] = reduce(np.intersect1d, [cells[row] for cells in self._offset_cells if row in cells])
            if not len(tracked[row]):
                name = self.data.animals["individual"].iloc[row]
                raise DataError(f"The fixes of animal {name!r} in two surveys lie far apart. Correct the ID.")
        return tracked

    def animals(self) -> list[Animal]:
        sessions = [self.sessions.index(name) for name in self.data.animals["session"]]
        kinds, nothing = self.description.kinds.of_animal, (NO_CAPTURES, NO_CAPTURES, np.zeros(0))
        return [
            Animal(session, *nothing, 0, kinds[row], xy=np.zeros((0, 2)), tracked=self._tracked.get(row))
            for row, session in enumerate(sessions)
        ]

    def _of_everyone(self, part: Marked, animals: list[Animal]) -> Encounters:
        """A survey's encounters, with an empty history for each animal that only the others detected."""
        own = part.encounters
        assert own is not None
        histories = [replace(animal, present=own.sessions[animal.session].effort.shape[1]) for animal in animals]
        for row, animal in zip(part.rows_in(self.data.animals), own.animals, strict=True):
            histories[row] = animal
        return replace(own, animals=histories)

    @cached_property
    def survey(self) -> Encounters:
        description, animals, no_traps = self.description, self.animals(), np.zeros((0, 1))
        sessions = [Session(np.zeros((0, 2)), no_traps, no_traps.astype(int), *cells) for cells in self.positions()]
        sigma = float(description.start.get("table_sigma", description.typical_sigma))
        return Encounters(
            detection=description.rule,
            detector="count",
            totals=False,
            sessions=sessions,
            animals=animals,
            in_population=description.kinds.in_population,
            n_settings=1,
            behaviours=(),
            distances="straight",
            typical_sigma=sigma,
            layer_of_kind=description.layer_of_kind,
            linked=tuple(self._of_everyone(part, animals) for part in self._at_traps),
            has_other_hazards=len(self._at_traps) < len(self.linked),
        )

    def theta(self, values: Values, xp: Backend = np) -> Array:
        n_kinds = len(self.description.kinds.table)
        if not self._at_traps:
            return as_data(np.zeros((3, n_kinds)), xp)
        each = [part.support.theta(values, xp).reshape((3, n_kinds, -1)) for part in self._at_traps]
        return xp.concatenate(each, axis=2).reshape((3, -1))

    def cells(self, values: Values, xp: Backend) -> Cells:
        offsets = []
        if hazards := [hazard for part in self.linked if (hazard := part.hazard(values, xp)) is not None]:
            offsets += [sum(hazards[1:], hazards[0])] * len(self.description.kinds.table)
        each = [part.offsets(values, xp) for part in self.linked]
        for row, cells in self._tracked.items():
            pairs = [
                (own[row], places[row]) for own, places in zip(each, self._offset_cells, strict=True) if row in own
            ]
            terms = [own[:, as_data(np.searchsorted(places, cells), xp)] for own, places in pairs]
            offsets.append(sum(terms[1:], terms[0]).ravel())
        given = xp.concatenate(offsets)[None] if offsets else as_data(NO_DISTANCES, xp)
        return Cells(self.habitat.cell_weights(values, xp), given)

    def _side_by_side(self, rows: Sequence[np.ndarray], totals: Sequence[np.ndarray]) -> np.ndarray:
        blocks = [np.zeros((self.description.n, own.shape[1]), dtype=np.int32) for own in totals]
        for block, places, own in zip(blocks, rows, totals, strict=True):
            block[places] = own
        return np.hstack(blocks)

    def observed(self) -> np.ndarray:
        return self._side_by_side(self._rows, [part.totals for part in self.linked])

    def coords(self) -> dict[str, ArrayLike]:
        return super().coords() | {
            "trap": [f"{part.name}/{name}" for part in self.linked for name in part.detector_names]
        }

    def observations(self) -> Observations:
        y = self.observed()
        return Observations(
            "a survey of its own kind", len(y), digest(sorted(y.tolist())), digest(self.coords()["trap"])
        )

    def detected_by(self, values: Values, strata: Strata, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of which surveys detect each of these animals, as (survey, animal), given that some survey does."""
        hazards = np.zeros((len(self.linked), len(cells)))
        for own, engine, part in (
            (own, part.support.engine, part) for own, part in zip(hazards, self.linked, strict=True)
        ):
            result = engine.forward(part.support.inputs(values))
            for session, kind in np.unique(np.column_stack(strata), axis=0):
                alike = (strata.session == session) & (strata.kind == kind)
                own[alike] = engine.hazard(result, session, kind)[cells[alike]] + 1e-300
        chances, from_here = -np.expm1(-hazards), -np.expm1(-np.cumsum(hazards[::-1], axis=0)[::-1])
        detected = np.zeros(hazards.shape, dtype=bool)
        for place in range(len(hazards)):
            given = np.where(detected.any(axis=0), 1, from_here[place])
            detected[place] = rng.random(len(cells)) * given < chances[place]
        return detected

    def replicate_at(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        strata, cells = detected_places(self, self.inputs(values), rng)
        rows, totals = [np.flatnonzero(who) for who in self.detected_by(values, strata, cells, rng)], []
        for part, who in zip(self.linked, rows, strict=True):
            own = Strata(strata.session[who], strata.kind[who])
            totals.append(part.new_totals(values, own, cells[who], rng) if len(who) else part.totals[:0])
        return self._side_by_side(rows, totals)


class Terms(NamedTuple):
    """A survey's log-likelihood on its own."""

    log_p: dict[str, Array]  # of each observed variable but the number detected
    log_p_star: Array  # None where that number is part of them


def terms_of(support: Support, values: Values, xp: Backend) -> Terms:
    log_p = support.further_log_p(values, xp)
    if not support.uses_kernel:
        return Terms(log_p, None)
    inputs, engine = support.inputs(values, xp), support.engine
    out = engine.forward(inputs).out if xp is np else likelihood_apart(engine.plan, inputs)
    of_animals = {"y": out[: engine.n], "covariates": out[engine.n : 2 * engine.n]}
    return Terms({name: of_animals[name] for name in observed_values(support).keys() - log_p.keys()} | log_p, out[-1])


def log_number(description: Description, values: Values, log_p_star: Array, xp: Backend) -> Array:
    """The log-likelihood of the number of animals detected."""
    n, M = description.n, description.M
    log_mean = xp.log(description.expected_total(values, xp)) + log_p_star
    if math.isinf(M):
        return n * log_mean - xp.exp(log_mean) - gammaln(n + 1)
    ways = np.log1p(-np.arange(n) / M).sum() - gammaln(n + 1)
    return ways + n * log_mean + (M - n) * xp.log1p(-xp.exp(log_mean) / M)


class Apart:
    """A survey that shares only parameters with the others. Its variables and dimensions end in its name."""

    def __init__(self, part: Part, *, gives_y: bool) -> None:
        self.part, self.support, self._gives_y = part, part.support, gives_y

    def named(self, name: str) -> str:
        return name if name == "y" and self._gives_y else f"{name}_{self.part.name}"

    @cached_property
    def observed(self) -> dict[str, Observed]:
        own = observed_values(self.support)
        if self.support.uses_kernel:
            own["n"] = Observed((), np.array(self.support.description.n, dtype=np.int32))
        return {self.named(name): Observed(tuple(map(self.named, dims)), value) for name, (dims, value) in own.items()}

    @property
    def coords(self) -> dict[str, ArrayLike]:
        return {self.named(dim): labels for dim, labels in observed_coords(self.support).items()}

    @property
    def units(self) -> dict[str, list[str]]:
        """What LOO leaves out, for each of its variables that scores any."""
        own = {"y": np.ravel(self.support.coords()[self.support.y_dims[0]]).tolist()} | self.support.further_animals()
        return {self.named(name): [f"{self.part.name}/{label}" for label in labels] for name, labels in own.items()}

    def log_p(self, values: Values, xp: Backend) -> dict[str, Array]:
        log_p, log_p_star = terms_of(self.support, values, xp)
        if log_p_star is not None:
            log_p["n"] = log_number(self.support.description, values, log_p_star, xp)
        return {self.named(name): value for name, value in log_p.items()}

    def replicate(self, name: str, values: Values, rng: np.random.Generator) -> np.ndarray:
        if name != self.named("n"):
            return redrawn(self.support, name.removesuffix(f"_{self.part.name}"), values, rng)
        description, log_p_star = self.support.description, terms_of(self.support, values, np).log_p_star
        mean = description.expected_total(values) * np.exp(log_p_star)
        return np.array(
            rng.poisson(mean) if math.isinf(description.M) else rng.binomial(int(description.M), mean / description.M)
        )


class Collars:
    """The collared animals of a linked survey that no survey caught. They inform only sigma."""

    def __init__(self, part: Marked) -> None:
        assert part.collars is not None
        self.tracks, self.name = part.collars, f"fixes_{part.name}"
        fixes, dims = np.concatenate([track.fixes for track in self.tracks.apart]), (f"fix_{part.name}", "axis")
        self.observed = {self.name: Observed(dims, fixes)}
        self.coords: dict[str, ArrayLike] = {dims[0]: np.arange(len(fixes)), "axis": ["x", "y"]}
        animals = self.tracks.telemetry.animals[[track.caught < 0 for track in self.tracks.all]]
        self.units = {self.name: list(f"{part.name}/collar " + animals["session"] + "/" + animals["individual"])}

    def log_p(self, values: Values, xp: Backend) -> dict[str, Array]:
        return {self.name: self.tracks.log_apart(values, xp)}

    def replicate(self, name: str, values: Values, rng: np.random.Generator) -> np.ndarray:
        return np.concatenate([self.tracks.replicate(track, values, rng) for track in self.tracks.apart])


class AllSurveys(Linked):
    """The linked surveys, whose animals are drawn for the realised maps, and those that add after the sum."""

    def __init__(self, description: Description, parts: Sequence[Part]) -> None:
        linked = [part for part in parts if isinstance(part, Marked) and part.name in description.data.members]
        super().__init__(description, linked)
        self.parts, self.uses_kernel = parts, bool(linked)

    @cached_property
    def apart(self) -> list[Apart | Collars]:
        others = [part for part in self.parts if part not in self.linked]
        collars = [Collars(part) for part in self.linked if part.collars and part.collars.apart]
        return [*(Apart(part, gives_y=part is others[0] and not self.linked) for part in others), *collars]

    @property
    def members(self) -> list[Support]:
        return [part.support for part in self.parts]

    def landmarks(self, session: int) -> Landmarks:
        return Landmarks("detector", np.concatenate([part.detectors(session)[["x", "y"]] for part in self.parts]))

    def observed(self) -> np.ndarray:
        return super().observed() if self.linked else self.members[0].observed()

    def replicate_at(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        return super().replicate_at(values, rng) if self.linked else self.further_replicate("y", values, rng)

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return super().margins(y) if self.linked else self.members[0].margins(y)

    def coords(self) -> dict[str, ArrayLike]:
        own = super().coords() if self.linked else {}
        return own | {dim: labels for other in self.apart for dim, labels in other.coords.items()}

    def further_observed(self) -> dict[str, Observed]:
        return {name: value for other in self.apart for name, value in other.observed.items()}

    def further_log_p(self, values: Values, xp: Backend) -> dict[str, Array]:
        return {name: value for other in self.apart for name, value in other.log_p(values, xp).items()}

    def further_animals(self) -> dict[str, list[str]]:
        return {name: labels for other in self.apart for name, labels in other.units.items() if name != "y"}

    def further_replicate(self, name: str, values: Values, rng: np.random.Generator) -> np.ndarray:
        return next(other for other in self.apart if name in other.observed).replicate(name, values, rng)

    def observations(self) -> Observations:
        each = [support.observations() for support in self.members]
        joined = " and ".join(part.name for part in self.linked)
        kind = "; ".join(f"{part.name}: {own.kind}" for part, own in zip(self.parts, each, strict=True))
        kind += f"; with the IDs of {joined} linked" if len(self.linked) > 1 else ""
        n = self.description.n + sum(
            own.n for part, own in zip(self.parts, each, strict=True) if part not in self.linked
        )
        return Observations(kind, n, digest([own.digest for own in each]), digest([own.design for own in each]))
