"""Spatial capture-recapture, which `scr0`, `scr_discrete` and `scr_inhomogeneous` all are."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from scr_models import papers
from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.errors import DataError, choose, expect
from scr_models.formulas.cells import cell_predictor, classes_in
from scr_models.formulas.parsing import Formula, Formulas, has_formula, parse_formulas
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import BY_OCCASION, Vocabulary, detection_design
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.detection import DETECTIONS, HAZARD_RATE
from scr_models.limits import within_limit
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import Family, FitTest
from scr_models.modelling.findings import Finding
from scr_models.modelling.options import Options
from scr_models.modelling.quantities import Quantity
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import HIDDEN_CLASSES, Covariates
from scr_models.results.tallies import clustering
from scr_models.space.statespace import StateSpace, session_spaces
from scr_models.zoo.spatial.bursts import Counted, checked_counts
from scr_models.zoo.spatial.checks import (
    OF_CELLS,
    cells_in_reach,
    check_collars,
    check_recaptures,
    check_state_space,
    of_captures,
    of_habitat,
)
from scr_models.zoo.spatial.crowding import availability
from scr_models.zoo.spatial.fit_tests import at_traps, fix_distances
from scr_models.zoo.spatial.movement import describe_movement
from scr_models.zoo.spatial.support import TrapSupport

type Spaces = StateSpace | Mapping[Any, StateSpace]

STRETCHED = {"cost": ("sigma", -1), "use": ("lam0", 1)}  # the parameter that each scales, and its power
WORDS = Vocabulary((*BY_OCCASION, "session", HIDDEN_CLASSES), trap_columns=True, n_nodes=33)


def detection_parameters(
    data: Captures | Counts, detection: str | None, formula: Formulas = None
) -> tuple[str, list[str]]:
    """The detection function's name, which by default suits the detector, and its parameters."""
    of_rates = data.layouts[0].searched or has_formula(formula, "use")
    default = "halfnormal" if data.detector == "proximity" and not of_rates else "halfnormal_hazard"
    detection = choose("detection function", detection or default, DETECTIONS)
    if (of_rates or data.telemetry) and detection in ("hazard_rate", "logistic"):
        raise DataError(
            "Searches, telemetry and selection need a home range that is half-normal or exponential, not "
            f"{detection!r}."
        )
    if of_rates:
        detection = detection.removesuffix("_hazard") + "_hazard"
    rule = DETECTIONS[detection]
    return detection, [rule.baseline, "sigma", *(["shape"] if rule.falloff == HAZARD_RATE else [])]


def words_for(formulas: Mapping[str, Formula]) -> Vocabulary:
    return replace(WORDS, by_trap="use" in formulas)


def _use(formula: Formula, data: Captures, spaces: tuple[StateSpace, ...]) -> Predictor:
    if data.layouts[0].searched:
        raise DataError(
            f"{formula.text!r} needs point traps, each in one cell. Give the plots or lines a covariate of lam0."
        )
    if data.telemetry and not all(space.lattice.is_rectangular(space.xy) for space in spaces):
        raise DataError(f"With fixes, {formula.text!r} needs cells on a regular grid with right angles.")
    return cell_predictor("use", formula, data, spaces)


def papers_of_captures(data: Captures | Counts) -> Iterator[Paper]:
    yield from (papers.BORCHERS_EFFORD, papers.SCR_BOOK)
    if data.layouts[0].searched:
        yield papers.SEARCHES
    if any(len(np.unique(layout.effort)) > 1 for layout in data.layouts):
        yield papers.EFFORT
    if data.telemetry:
        yield papers.TELEMETRY


class Spatial(Family):
    support_type = TrapSupport
    title = "spatial capture-recapture"
    likelihood_name = "SpatialCaptures"

    @classmethod
    def of(
        cls,
        model: str,
        data: Captures,
        space: Spaces,
        detection: str | None = None,
        formula: Formulas = None,
        covariates: Covariates = None,
        cost: object = None,
        distances: object = None,
        counts: str | None = None,
    ) -> Self:
        expect("The data", data, Captures, "read_captures or another reader of captures")
        spaces = session_spaces(space, data.sessions, data.plane)
        within_limit("animal-traps", data.n * len(data.traps), "Fit fewer sessions together, or merge detectors.")
        detection, names = detection_parameters(data, detection, formula)
        formulas = parse_formulas(formula, [*names, "D", "cost", "use"])
        classes = classes_in(formulas.get("D"), data, spaces, data.animals.columns[2:])
        design = detection_design(data, data.layouts, formulas, names, covariates, words_for(formulas), classes)
        design.predictors["D"] = cell_predictor("D", formulas.get("D"), data, spaces, design.traits)
        movement = describe_movement(data, spaces, formulas.get("cost"), cost, distances)
        if movement.cost is not None:
            design.predictors["cost"] = movement.cost
        if "use" in formulas and formulas["use"].variables:
            design.predictors["use"] = _use(formulas["use"], data, spaces)
        description = Description(model, data, detection, spaces=spaces, **design._asdict())
        description = replace(
            description,
            typical_sigma=movement.sigma,
            distances=movement.distances,
            availability=availability(data, design.predictors["D"], spaces, movement.sigma),
        )

        def under(counts: str | None) -> Any:
            return cls(replace(description, options=Options(counts=None if counts == "poisson" else counts)))

        counted: list[Counted] = [data, *([data.unidentified] if data.unidentified else [])]
        return under(checked_counts(counts, counted, detection, under))

    def anchored(self, given: Mapping[str, object]) -> dict[str, Predictor]:
        """Cost and use have no intercept: moving their covariates' zero stretches sigma, or lam0."""
        predictors = super().anchored(given)
        for name, (scaled, _) in STRETCHED.items():
            if name in predictors and scaled in given:
                predictors[name] = predictors[name].at_zero()
            elif name in predictors and predictors[name].centre.any():
                predictors[scaled] = replace(predictors[scaled], anchor=f"{scaled}_centred")
        return predictors

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        quantities, predictors = super().derived(values, xp), self.description.predictors
        for name, (scaled, power) in STRETCHED.items():
            if name in predictors and predictors[name].centre.any():
                quantities[scaled] = Quantity(
                    quantities[scaled].value * xp.exp(power * self._at_zero(name, values, xp))
                )
        return quantities

    def _at_zero(self, name: str, values: Values, xp: Backend) -> Array:
        """The log cost or use of a cell whose covariates are 0, over that of the mean cell."""
        predictor = self.description.predictors.get(name)
        return 0.0 if predictor is None else predictor.linked(values, xp, predictor.zero_row)[0]

    def linked(self, name: str, values: Values, matrix: np.ndarray) -> np.ndarray:
        linked = super().linked(name, values, matrix)
        for stretch, (scaled, power) in STRETCHED.items():
            if name in (stretch, scaled):
                linked = linked + (power if name == scaled else -1) * self._at_zero(stretch, values, np)
        return linked

    def sampled_habitat(self, values: Values) -> pd.DataFrame:
        return cells_in_reach(self.support, values)

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from check_state_space(self.support, values, cells_matter=not self.continuous)
        yield from check_recaptures(self.description)
        yield from check_collars(self.support, values, self.data)
        yield from (Finding("quadrature", note, "Use a smaller buffer.") for note in self.description.notes)

    def questions(self) -> dict[str, str]:
        of_grid = (
            {"quadrature": "Is the grid fine enough to stand for continuous space?"} if self.continuous else OF_CELLS
        )
        return of_habitat(self.description) | of_grid | of_captures(self.data)

    def methods(self) -> Iterator[str]:
        yield from super().methods()
        if fixes := self.data.telemetry:
            yield f"It used {len(fixes.xy):,} telemetry fixes of {len(fixes.animals)} animals."

    def papers(self) -> Iterator[Paper]:
        return papers_of_captures(self.data)

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [at_traps, clustering(draws), *([fix_distances] if self.data.telemetry else [])]
