"""Animals in each cell of another landscape, or under an average of models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scr_models.errors import DataError
from scr_models.formulas.cells import session_covariates
from scr_models.formulas.new_rows import design_at
from scr_models.formulas.spellings import SESSION_TREND
from scr_models.maps.abundance import CellCounts, MapCounts
from scr_models.model.predictions import on_link_scale, predictor_of
from scr_models.results.fitted import Estimated, Fitted, any_result, has_groups, size_errors
from scr_models.results.populations import Result
from scr_models.space.statespace import StateSpace, plane_of, session_spaces

type Spaces = StateSpace | Mapping[Any, StateSpace] | None


def _in_survey_plane(fitted: Fitted, space: Spaces, sessions: list[str]) -> tuple[StateSpace, ...]:
    """A landscape so far away that the survey's plane would distort it keeps its own, unless density follows x or y."""
    plane = fitted.specification.data.plane or plane_of(space)
    moved = session_spaces(space, sessions, plane)  # type: ignore[arg-type]
    by_place = any(
        {"x", "y"} & set(one.effects)
        for member in fitted.members
        for one in member.specification.predictors.values()
        if one.name in ("D", "size")
    )
    if isinstance(space, StateSpace) and space.crs and abs(moved[0].area / space.area - 1) > 0.01 and not by_place:
        return (space,) * len(sessions)
    return moved


class Projected(CellCounts):
    """The expected numbers, by the fit's model of density."""

    def __init__(
        self, fitted: Fitted, session: object, animal_class: object, spaces: Sequence[StateSpace], individuals: bool
    ) -> None:
        super().__init__(fitted, "expected", session, animal_class)
        self._spaces = list(spaces)
        predictor = predictor_of(fitted.specification, "D")
        for space in spaces:
            if faulty := predictor.effects.keys() & space.problems.keys():
                raise DataError(space.problems[faulty.pop()])
        tables = [self._rows(session, space) for session, space in zip(self.sessions, spaces, strict=True)]
        rows = pd.concat(tables, ignore_index=True)
        self._ends = np.cumsum([len(table) for table in tables])[:-1]
        self._matrix = design_at(predictor, rows, "the new state-space")
        self._groups = self.spec.population.groups if individuals else None
        self._sizes = self._groups.at(rows) if self._groups else lambda _: 1.0
        self._of_one_class = animal_class is not None
        # The delta method adds that variance itself.
        is_drawn = individuals and not isinstance(fitted, Estimated)
        self._errors = size_errors(fitted, fitted.size) if is_drawn else np.ones(fitted.size)

    def _rows(self, session: int, space: StateSpace) -> pd.DataFrame:
        """The cells, with their session's covariates, once for each layer."""
        of_session = {name: values[session] for name, values in session_covariates(self.spec.data).items()}
        fitted_columns = {name for known in self.fitted.states.spaces for name in known.covariates}
        of_session = {
            name: value for name, value in of_session.items() if name not in {*space.covariates, *fitted_columns}
        }
        x, y = space.xy.T
        rows = space.covariates.assign(
            x=x, y=y, session=self.fitted.states.sessions[session], **{SESSION_TREND: session} | of_session
        )
        for trait in reversed(self.fitted.states.classes.layered_traits):
            rows = pd.concat([rows.assign(**{trait.name: level}) for level in trait.values])
        return rows

    @property
    def spaces(self) -> list[StateSpace]:
        return self._spaces

    def _expected(self, draw: int) -> list[np.ndarray]:
        values = self.fitted.values(draw)
        densities = (
            np.exp(on_link_scale(self.spec, "D", values, self._matrix)) * self._sizes(values) * self._errors[draw]
        )
        if self._groups and self._of_one_class:
            densities = densities * self._groups.relative(values, self.chosen)
        pairs = zip(self._spaces, np.split(densities, self._ends), strict=True)
        return self.of_chosen(values, [space.cell_areas * density.reshape(-1, len(space)) for space, density in pairs])


class Mixed:
    """Each draw is that of one model."""

    def __init__(self, fitted: Fitted, members: Sequence[MapCounts]) -> None:
        self.fitted = fitted
        self._members = members
        self._source = fitted.source
        self.kind = members[0].kind
        self.sessions = members[0].sessions
        self.spaces = members[0].spaces
        for member in members:
            if not all(np.array_equal(a.xy, b.xy) for a, b in zip(member.spaces, self.spaces, strict=True)):
                raise DataError(
                    "The averaged models have different cells, so their maps cannot be mixed. Fit them on one "
                    "state-space, or ask for the expected density with space=."
                )

    def causes(self) -> None:
        return None

    def smooth(self, draw: int) -> list[np.ndarray]:
        return self._members[self._source[draw]].smooth(draw)

    def sampled(self, draw: int) -> list[np.ndarray]:
        return self._members[self._source[draw]].sampled(draw)


def counts_of(
    result: Result, kind: str, session: object, animal_class: object, space: Spaces = None, individuals: bool = False
) -> MapCounts:
    fitted = any_result(result)
    space = fitted.specification.population.extent.landscape if space is None else space
    if individuals and not has_groups(fitted):
        raise DataError("This fit counts single animals, or groups with no sizes. Leave individuals= out.")
    # A survey with no state-space of its own has no other kind of map.
    kind = "expected" if space is not None and kind == "realised" and not fitted.states.spaces else kind
    members = [CellCounts(member, kind, session, animal_class) for member in fitted.members]
    if space is not None:
        if members[0].kind != "expected":
            raise DataError(
                "Where this survey's animals lived says nothing of other land. With space=, use 'expected'."
            )
        spaces = _in_survey_plane(fitted, space, [fitted.states.sessions[number] for number in members[0].sessions])
        members = [Projected(member, session, animal_class, spaces, individuals) for member in fitted.members]
    return members[0] if fitted.members == [fitted] else Mixed(fitted, members)
