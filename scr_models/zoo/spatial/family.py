"""Spatial capture-recapture, which `scr0`, `scr_discrete` and `scr_inhomogeneous` all are."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from scr_models.data.captures import Captures
from scr_models.errors import choose, expect
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.detection import DETECTIONS, HAZARD_RATE
from scr_models.limits import within_limit
from scr_models.modelling.algebra import Values
from scr_models.modelling.cells import cell_predictor, classes_in
from scr_models.modelling.description import Description
from scr_models.modelling.design import BY_OCCASION, Vocabulary, detection_design
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import Family, FitTest
from scr_models.modelling.findings import Finding
from scr_models.modelling.formulas import Formulas, parse_formulas
from scr_models.modelling.predictors import Predictor
from scr_models.modelling.quantities import Quantity
from scr_models.modelling.traits import HIDDEN_CLASSES, Covariates
from scr_models.results.tallies import clustering
from scr_models.space.statespace import StateSpace, session_spaces
from scr_models.zoo.spatial.checks import OF_CELLS, OF_RECAPTURES, OF_STATE_SPACE, check_recaptures, check_state_space
from scr_models.zoo.spatial.fit_tests import at_traps
from scr_models.zoo.spatial.movement import describe_movement
from scr_models.zoo.spatial.support import Trapped

type Spaces = StateSpace | Mapping[Any, StateSpace]

WORDS = Vocabulary((*BY_OCCASION, "session", HIDDEN_CLASSES), trap_columns=True, n_nodes=33)


def detection_parameters(data: Captures, detection: str | None) -> tuple[str, list[str]]:
    """The detection function's name, which by default suits the detector, and its parameters."""
    default = "halfnormal" if data.detector == "proximity" else "halfnormal_hazard"
    detection = choose("detection function", detection or default, DETECTIONS)
    rule = DETECTIONS[detection]
    return detection, [rule.baseline, "sigma", *(["shape"] if rule.falloff == HAZARD_RATE else [])]


class Spatial(Family):
    support_type = Trapped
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
    ) -> Self:
        expect("The data", data, Captures, "read_captures or another reader of captures")
        spaces = session_spaces(space, data.sessions, data.plane)
        within_limit("animal-traps", data.n * len(data.traps), "Fit fewer sessions together, or merge detectors.")
        detection, names = detection_parameters(data, detection)
        formulas = parse_formulas(formula, [*names, "D", "cost"])
        classes = classes_in(formulas.get("D"), data, spaces, data.animals.columns[2:])
        design = detection_design(data, data.layouts, formulas, names, covariates, WORDS, classes)
        design.predictors["D"] = cell_predictor("D", formulas.get("D"), data, spaces, design.traits)
        movement = describe_movement(data, spaces, formulas.get("cost"), cost, distances)
        if movement.cost is not None:
            design.predictors["cost"] = movement.cost
        description = Description(model, data, detection, spaces=spaces, **design._asdict())
        return cls(replace(description, typical_sigma=movement.sigma, distances=movement.distances))

    def anchored(self, given: Mapping[str, object]) -> dict[str, Predictor]:
        """A cost has no intercept: moving its covariates' zero stretches every path, and sigma with it."""
        predictors = super().anchored(given)
        if "cost" in predictors and "sigma" in given:
            predictors["cost"] = predictors["cost"].at_zero()
        elif "cost" in predictors and predictors["cost"].centre.any():
            predictors["sigma"] = replace(predictors["sigma"], anchor="sigma_centred")
        return predictors

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        quantities, cost = super().derived(values, xp), self.description.predictors.get("cost")
        if cost is not None and cost.centre.any():
            quantities["sigma"] = Quantity(quantities["sigma"].value * xp.exp(self._log_stretch(values, xp)))
        return quantities

    def _log_stretch(self, values: Values, xp: Backend) -> Array:
        """From lengths at the cost of the mean cell to lengths at the cost of a cell whose covariates are 0."""
        cost = self.description.predictors.get("cost")
        return 0.0 if cost is None else -cost.linked(values, xp, cost.zero_row)[0]

    def linked(self, name: str, values: Values, matrix: np.ndarray) -> np.ndarray:
        return super().linked(name, values, matrix) + (
            self._log_stretch(values, np) if name in ("sigma", "cost") else 0
        )

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from check_state_space(self.support, values, cells_matter=not self.continuous)
        yield from check_recaptures(self.description)
        yield from (Finding("quadrature", note, "Use a smaller buffer.") for note in self.description.notes)

    def questions(self) -> dict[str, str]:
        of_grid = (
            {"quadrature": "Is the grid fine enough to stand for continuous space?"} if self.continuous else OF_CELLS
        )
        return (OF_STATE_SPACE if self.description.straight else {}) | of_grid | OF_RECAPTURES

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [at_traps, clustering(draws)]
