"""What the non-spatial models share."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np
import pymc as pm

from scr_models import papers
from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import DataError, chose, expect, warn
from scr_models.formulas.effort import is_unaccounted
from scr_models.formulas.parsing import Formulas, parse_formulas
from scr_models.formulas.profiles import Vocabulary, detection_design
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import Family, FitTest, LongTail, Tally, Total
from scr_models.modelling.support import Support
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import HIDDEN_CLASSES, Covariates
from scr_models.parameters.priors import Parameter
from scr_models.zoo.closed.options import ClosedOptions
from scr_models.zoo.closed.sessions import closed_histories
from scr_models.zoo.closed.support import RandomEffects, history_layouts

WORDS = Vocabulary(("t", "T", "b", "B", HIDDEN_CLASSES))
MOST_UNEVEN = 1.15  # the ratio of two occasions' efforts, within which one p for both moves N by under 0.2%


class Closed(Family):
    support_type: ClassVar[type[Support]] = RandomEffects
    options_type = ClosedOptions

    @classmethod
    def of(
        cls,
        model: str,
        data: Histories | Captures,
        baseline: str,
        formula: Formulas = None,
        covariates: Covariates = None,
        mixture: str | None = None,
    ) -> Self:
        """`baseline` names the probability of capture."""
        expect("The data", data, (Histories, Captures), "read_histories or read_captures")
        data, has_sessions = closed_histories(data)
        layouts = history_layouts(data, has_sessions)
        if max(layout.effort.sum() for layout in layouts) < 2:
            raise DataError(
                "One occasion cannot separate abundance from detection. A non-spatial model needs two or more."
            )
        formulas = parse_formulas(formula, [baseline])
        words = replace(WORDS, built_in=(*WORDS.built_in, "session")) if has_sessions else WORDS
        design = detection_design(data, layouts, formulas, [baseline], covariates, words)
        effort = data.occasions["effort"][lambda effort: effort > 0]
        is_uneven = effort.max() > MOST_UNEVEN * effort.min()
        description = Description(model, data, "logistic", options=ClosedOptions(mixture), **design._asdict())
        stated = formulas.get(baseline)
        if not (is_uneven and is_unaccounted(layouts, design.settings, design.predictors[baseline], stated)):
            return cls(description)
        span = f"The occasions' effort runs from {effort.min():,.4g} to {effort.max():,.4g}"
        if stated and not stated.variables:
            warn(f"{span}, and {stated.text!r} does not use it. To allow for it, leave that formula out.")
            return cls(description)
        chose(f"{span}, so it multiplied the hazard of capture, and {baseline} is at the mean effort.")
        return cls(
            replace(description, availability=tuple(one.covariates["effort"] / effort.mean() for one in layouts))
        )

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Each of several sessions has its own share of the animals, so its own N."""
        parameters, sessions = super().parameters, self.support.sessions
        if len(sessions) == 1:
            return parameters
        caught = np.array([len(self.support.detected_in(session)) + 1.0 for session in range(len(sessions))])
        prior = partial(pm.Dirichlet.dist, np.ones(len(sessions)))
        return [*parameters, Parameter("session_share", "simplex", prior, caught / caught.sum(), "session", sessions)]

    @property
    def typical_p(self) -> float:
        """Where the search for a probability of capture starts."""
        return min(self.support.typical_rate, 0.3)

    def estimated_totals(self, values: Values) -> dict[str, Total]:
        """The animals that were there: those caught, and a log-normal number that were missed."""
        description, support, totals = self.description, self.support, {}
        result = support.engine.forward(support.inputs(values))
        detected, p_star = support.engine.detectable(result) @ description.layer_shares(values), np.exp(result.out[-1])
        for number, share in enumerate(np.maximum(support.session_shares(values, np) - detected, 1e-12)):
            missed = description.expected_total(values) * share
            variance = 1 / missed
            if math.isfinite(description.M):
                real = missed / description.M / max(1 - values["psi"] * p_star, 1e-12)
                missed = max(description.M - description.n, 1e-12) * real
                variance = max(1 - real, 0) / missed
            # That of a log-normal with this coefficient of variation, which stays finite where hardly any were missed.
            name = f"N[{support.sessions[number]}]" if len(detected) > 1 else "N"
            totals[name] = Total(missed, np.log1p(variance), known=len(support.detected_in(number)))
        return totals

    def long_tail(self) -> LongTail:
        if ClosedOptions.of(self.description).mixture or any(
            trait.name == HIDDEN_CLASSES for trait in self.description.traits
        ):
            remedy = (
                "Different mixtures can fit equally well and disagree on N: "
                "fit the others, vary M and the prior on sigma_p, and report the range."
            )
            return LongTail(1.5, remedy)
        return LongTail(2.5)

    def papers(self) -> Iterator[Paper]:
        yield papers.OTIS

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [self._catches]

    def _catches(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        histories = self.data.matrix, self.support.replicate(draw.inputs, rng)
        n_occasions = len(self.data.occasions)
        observed, replicated = (np.bincount(matrix.sum(axis=1), minlength=n_occasions + 1)[1:] for matrix in histories)
        yield Tally("capture_frequencies", observed, replicated)
        observed, replicated = (matrix.sum(axis=0) for matrix in histories)
        yield Tally("occasion_totals", observed, replicated)
