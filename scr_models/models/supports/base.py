"""What every support provides."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.errors import DataError
from scr_models.likelihood.encounters import Animal, Encounters, Inputs, Session, behaviour_states
from scr_models.likelihood.engine import Evaluation
from scr_models.likelihood.sampling import Cohort, cohort, draw_histories, pick
from scr_models.models.algebra import Values, held

if TYPE_CHECKING:
    from scr_models.models.description import Description

NO_DISTANCES = np.zeros((0, 0))


def one_trap(effort: Any = (1.0,), /, **covariates: np.ndarray) -> Layout:
    """The layout of a survey that has no traps of its own: one, at the origin."""
    trap = pd.DataFrame({"trap": ["all"], "x": [0.0], "y": [0.0]})
    return Layout(
        ONE_SESSION, trap, np.array([effort], dtype=float), {name: row[None] for name, row in covariates.items()}
    )


class Support:
    intercept = 0.0  # where detection has no baseline parameter
    distances = "straight"
    y_dims: tuple[str, ...] = ("individual",)
    y_dtype = "int32"

    def __init__(self, description: "Description") -> None:
        self.description, self.data = description, description.data

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return [one_trap()]

    @property
    def areas(self) -> np.ndarray | None:
        """Each session's area in km², where the animals have one."""
        return None

    @property
    def n_settings(self) -> int:
        return max(int(setting.max()) for setting in self.description.settings) + 1

    @cached_property
    def n_profiles(self) -> int:
        return (
            len(self.description.kinds.table) * len(behaviour_states(self.description.behaviours)[0]) * self.n_settings
        )

    def positions(self) -> list[tuple[np.ndarray, int]]:
        """Each session's cells, and how many of them the population is spread over."""
        raise NotImplementedError

    def animals(self) -> list[Animal]:
        raise NotImplementedError

    def cells(self, values: Values, xp: Any) -> tuple[Any, Any]:
        """The cells' log weights, and their distances from the traps unless those are straight lines."""
        raise NotImplementedError

    def observed(self) -> np.ndarray:
        """The value of `y`."""
        raise NotImplementedError

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        """A new `y`: as many detected animals, with the same recorded covariates."""
        raise NotImplementedError

    def coords(self) -> dict[str, Any]:
        animals = self.data.animals
        several = len(self.layouts) > 1
        return {
            "individual": list(animals["session"] + "/" + animals["individual"] if several else animals["individual"])
        }

    def encounters(self) -> Encounters:
        own = self.description
        sessions = []
        for layout, setting, (cells, spread_over) in zip(self.layouts, own.settings, self.positions(), strict=True):
            if setting.shape != layout.effort.shape or setting.min() < 0:
                raise DataError("The model's design does not fit its survey.")
            sessions.append(Session(layout.xy, layout.effort, setting, cells, spread_over))
        return Encounters(
            own.rule,
            getattr(self.data, "detector", "proximity"),
            getattr(self.data, "totals", False),
            sessions,
            self.animals(),
            own.kinds.in_population,
            self.n_settings,
            own.behaviours,
            self.distances,
            float(own.start.get("table_sigma", own.typical_sigma)),
        )

    def seen_once(self, animal: int, cells: tuple[int, int], log_unit: float) -> Animal:
        """An animal of a survey with one trap and one occasion, whose position was recorded."""
        first = np.zeros(1, dtype=int)
        return Animal(0, first, first, np.ones(1), 1, self.description.kinds.of_animal[animal], cells, log_unit)

    def straight(self, xp: Any) -> Any:
        return held(NO_DISTANCES, xp)

    def detected_strata(self, inputs: Inputs, result: Evaluation, rng: np.random.Generator) -> np.ndarray:
        """A (session, kind) for each animal, given that it is detected and given its recorded covariates."""
        shares = self.description.engine.detectable(result) * np.exp(inputs.kind_weights - inputs.kind_weights.max())
        strata = np.zeros((self.data.n, 2), dtype=int)
        for animal, kinds in enumerate(self.description.kinds.of_animal):
            session, place = divmod(pick(shares[:, kinds].ravel() + 1e-300, rng, 1)[0], len(kinds))
            strata[animal] = session, kinds[place]
        return strata

    def detected_cells(self, inputs: Inputs, result: Evaluation, session: int, kind: int) -> np.ndarray:
        """Weights for where a detected animal is, over its session's cells."""
        starts = self.description.survey.cell_starts
        weights = np.exp(inputs.cell_weights[starts[session] : starts[session + 1]])
        return weights * -np.expm1(-self.description.engine.hazard(result, session, kind)) + 1e-300

    def detected_cohorts(self, inputs: Inputs, rng: np.random.Generator) -> list[tuple[np.ndarray, Cohort]]:
        """New detected animals in place of the observed, by session, each with the rows that it stands for."""
        result = self.description.engine.forward(inputs)
        strata, cells = self.detected_strata(inputs, result, rng), np.zeros(self.data.n, dtype=int)
        for stratum in np.unique(strata, axis=0):
            alike = (strata == stratum).all(axis=1)
            cells[alike] = pick(self.detected_cells(inputs, result, *stratum), rng, alike.sum())
        rows = {session: np.flatnonzero(strata[:, 0] == session) for session in np.unique(strata[:, 0])}
        survey = self.description.survey
        return [
            (own, cohort(survey, inputs.distances, session, strata[own, 1], cells[own]))
            for session, own in rows.items()
        ]

    def replicate_detections(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        """Rows of (animal, trap among those of all sessions, occasion, count)."""
        starts, parts = np.cumsum([0, *(len(layout.traps) for layout in self.layouts)]), []
        for rows, animals in self.detected_cohorts(inputs, rng):
            part = draw_histories(self.description.survey, inputs.theta, animals, rng, detected=True)
            parts.append(np.column_stack([rows[part[:, 0]], part[:, 1] + starts[animals.session], part[:, 2:]]))
        return np.concatenate(parts)
