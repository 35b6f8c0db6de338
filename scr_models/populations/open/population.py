"""An open population: between sessions, animals enter, survive, move and change their condition.

N_super ~ Binomial(M, psi), the animals that were ever present; each has a class, and enters in one session
E_N[s + 1] = E_N[s] * (phi + f) ** dt, of which E_N[s] * phi ** dt survived and the rest are recruits
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pymc as pm

from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.defaults import Default, half_normal
from scr_models.model.life_tables import linked_values
from scr_models.model.notes import Derived, Note, Quantity
from scr_models.model.protocols import Extent
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter
from scr_models.populations.checks import habitat_notes
from scr_models.populations.open.dispersal import CellMoves, cell_moves
from scr_models.populations.open.dynamics import removed_shares
from scr_models.populations.open.notes import population_notes
from scr_models.populations.open.numbers import sizes_of
from scr_models.populations.open.priors import rate_defaults
from scr_models.populations.open.process import Ground, Process
from scr_models.populations.open.rates import DENSITY, RateDesign, Rates
from scr_models.populations.open.timeline import OpenTimeline
from scr_models.populations.open.totals import expected_totals
from scr_models.populations.open.transitions import Transitions, shares_parameter

FURTHER_ROUNDS = 6  # for the density of several classes, or under removals, to settle
MOST_GROWTH = 50.0  # of the density that rates follow, over that of the first session


@dataclass(frozen=True, eq=False)
class DynamicPopulation:
    states: States
    rates: dict[str, Predictor]
    movement: str | None = None  # of activity centres between sessions; None where there are no places
    typical_move: float = 1.0  # a first guess of dispersal
    following_density: tuple[str, ...] = ()  # the rates that depend on it

    groups: ClassVar[None] = None

    @cached_property
    def design(self) -> RateDesign:
        assert self.states.cohorts is not None
        return RateDesign(self.states.cohorts, self.rates)

    @cached_property
    def _transitions(self) -> Transitions | None:
        return Transitions(self.design) if "transition" in self.rates else None

    @cached_property
    def _moves(self) -> CellMoves | None:
        return cell_moves(self.states.spaces[0], self.movement) if self.movement else None

    @property
    def predictors(self) -> dict[str, Predictor]:
        return self.rates | ({"D": self.states.habitat.density} if self.states.habitat else {})

    @property
    def defaults(self) -> dict[str, Default]:
        cohorts = self.design.cohorts
        sds = dict.fromkeys(cohorts.individual_effects.values(), half_normal(1))
        return rate_defaults(cohorts.data, self.rates, self.typical_move) | sds

    @property
    def _first_states(self) -> list[str]:
        """The parameter that gives the states in which lives begin, if they need one."""
        cohorts = self.design.cohorts
        if cohorts.is_conditional:
            return ["first_state"] if "p_classified" in self.rates else []
        return ["entry_state"] if cohorts.data.states else []

    @property
    def parameters(self) -> list[Parameter]:
        cohorts = self.design.cohorts
        states = list(cohorts.data.states)
        parameters = [
            replace(half_normal(1).parameter(sd), may_vanish=True) for sd in cohorts.individual_effects.values()
        ]
        slope = Default(
            "identity", partial(pm.Normal.dist, 0.0, 1.5), 0.0, 1.5, unit="change on the link scale as density doubles"
        )
        parameters += [slope.parameter(f"{rate}_{DENSITY}") for rate in self.following_density]
        parameters += self._transitions.parameters if self._transitions else []
        return parameters + [
            shares_parameter(name, "state", states, np.ones(len(states))) for name in self._first_states
        ]

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        states = self.design.cohorts.data.states
        return {"interval": self.states.sessions[:-1]} | dict.fromkeys(
            ("state", "from", "to") if states else (), states
        )

    @property
    def extent(self) -> Extent:
        if self.design.cohorts.is_conditional:
            return Extent(bounded=None)
        areas = self.states.habitat.areas if self.states.habitat else None
        return Extent(areas, areas, "N_super")

    @cached_property
    def timeline(self) -> OpenTimeline:
        return OpenTimeline(self)

    def given(self, total: Array, values: Values, xp: Backend) -> dict[str, Array]:
        """What `process` takes. Those of several draws can be stacked, where there are no places."""
        cohorts = self.design.cohorts
        given = linked_values(cohorts, self.rates, values, xp)
        given["log_kinds"] = cohorts.classes.kind_weights(values, xp)
        slopes = [f"{rate}_{DENSITY}" for rate in self.following_density]
        given |= {name: values[name] for name in (*self._first_states, *slopes)}
        if self._transitions:
            given["moves"] = self._transitions.weights(values, xp) + 1e-100
        if (removed := removed_shares(cohorts, total, values, xp)) is not None:
            given["removed"] = removed
        if habitat := self.states.habitat:
            given["settling"] = len(self.states.sessions) * xp.exp(
                habitat.cell_weights(values, xp)[habitat.cells_of(0)]
            )
        return given

    def process(self, given: Values, xp: Backend, length: float | None = None) -> Process:
        """`length` replaces that of every step."""
        if self.following_density and DENSITY not in given:
            given = {**given, DENSITY: self._relative_density(given, xp)}
        ground = Ground(self._moves, given["settling"]) if self._moves else None
        return Process(Rates(self.design, given, xp), ground, length)

    def _relative_density(self, given: Values, xp: Backend) -> Array:
        """Each session's depends only on the earlier ones, so each round makes one more of them right."""
        cohorts = self.design.cohorts
        in_population = cohorts.classes.kinds.in_population[cohorts.listed.kind]
        shares = xp.exp(cohorts.log_shares(given["log_kinds"], xp)) * in_population
        density = as_data(np.ones(len(self.states.sessions)), xp)
        is_exact = len(cohorts.classes.kinds.table) == 1 and "removed" not in given
        for _ in range(len(self.states.sessions) - 1 + (0 if is_exact else FURTHER_ROUNDS)):
            present = sizes_of(self.process({**given, DENSITY: density}, xp)).present
            numbers = (shares[..., None] * present).sum(axis=-2)
            density = xp.minimum(numbers / numbers[..., 0, None], MOST_GROWTH)
        return density

    def _derived(self, total: Array, values: Values, xp: Backend) -> dict[str, Quantity]:
        quantities = {}
        if self.extent.bounded:
            quantities = expected_totals(self.process(self.given(total, values, xp), xp), total, self.extent.areas)
        return quantities | (self._transitions.derived(values, xp) if self._transitions else {})

    def notes(self) -> Iterator[Note]:
        yield Derived(self._derived)
        yield from population_notes(self.design, self.movement, self.following_density)
        yield from self._transitions.notes() if self._transitions else ()
        if self.states.habitat and self.extent.bounded:
            yield from habitat_notes(self.states.habitat)

    def log_density(self, total: Array, values: Values, matrix: np.ndarray) -> np.ndarray:
        assert self.states.habitat is not None
        return self.states.habitat.log_density(total, values, np, matrix)
