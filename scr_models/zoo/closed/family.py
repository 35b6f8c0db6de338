"""What the non-spatial models share."""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import DataError, expect, listing, warn
from scr_models.modelling.algebra import Values
from scr_models.modelling.description import Description
from scr_models.modelling.design import Vocabulary, detection_design
from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.effort import is_unaccounted
from scr_models.modelling.family import Family, FitTest, LongTail, Tally, Total
from scr_models.modelling.formulas import Formula, Formulas, parse_formulas
from scr_models.modelling.support import Support
from scr_models.modelling.traits import HIDDEN_CLASSES, Covariates
from scr_models.readers.histories import read_histories
from scr_models.tables.labels import as_label
from scr_models.zoo.closed.support import RandomEffects, history_layout

WORDS = Vocabulary(("t", "T", "b", "B", HIDDEN_CLASSES))
MOST_UNEVEN = 1.15  # the ratio of two occasions' efforts, within which one p for both moves N by under 0.2%


def _require_one_session(data: Histories, formula: Formula | None) -> None:
    column = data.session_column
    if column is None or (formula and column.casefold() in map(str.casefold, formula.variables)):
        return
    sessions = listing(map(as_label, data.occasions[column].dropna().unique()))
    message = f"The histories have the sessions {sessions}, and a closed model takes them all for one population."
    fix = "Read one session at a time, or fit an open model such as jolly_seber."
    if "occasion" in data.occasions:  # they were read from rows of several sessions
        raise DataError(f"{message} {fix}")
    if not data.occasions[column].is_unique:
        warn(f"{message} If animals came or went between them: {fix}")


class Closed(Family):
    support_type: ClassVar[type[Support]] = RandomEffects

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
        data = read_histories(data)
        if (data.occasions["effort"] > 0).sum() < 2:
            raise DataError(
                "One occasion cannot separate abundance from detection. A non-spatial model needs two or more."
            )
        formulas = parse_formulas(formula, [baseline])
        layouts = [history_layout(data)]
        design = detection_design(data, layouts, formulas, [baseline], covariates, WORDS)
        _require_one_session(data, formulas.get(baseline))
        effort = data.occasions["effort"][lambda effort: effort > 0]
        is_uneven = effort.max() > MOST_UNEVEN * effort.min()
        if is_uneven and is_unaccounted(layouts, design.settings, design.predictors[baseline], formulas.get(baseline)):
            warn(
                f"The occasions' effort runs from {effort.min():,.4g} to {effort.max():,.4g}, and {model} does not use "
                f"it. To allow for it, fit m0 or mh with a formula such as '{baseline} ~ log(effort)', or mt."
            )
        return cls(Description(model, data, "logistic", mixture=mixture, **design._asdict()))

    @property
    def typical_p(self) -> float:
        """Where the search for a probability of capture starts."""
        return min(self.support.typical_rate, 0.3)

    def estimated_totals(self, values: Values) -> dict[str, Total]:
        """The animals that were there: those caught, and a log-normal number that were missed."""
        description, p_star = self.description, np.exp(self.support.engine.forward(self.support.inputs(values)).out[-1])
        missed = description.expected_total(values) * max(1 - p_star, 1e-12)
        variance = 1 / missed
        if math.isfinite(description.M):
            real = missed / description.M / max(1 - values["psi"] * p_star, 1e-12)
            missed = max(description.M - description.n, 1e-12) * real
            variance = max(1 - real, 0) / missed
        # That of a log-normal with this coefficient of variation, which stays finite where hardly any were missed.
        return {"N": Total(missed, np.log1p(variance), known=description.n)}

    def long_tail(self) -> LongTail:
        if self.description.mixture or any(trait.name == HIDDEN_CLASSES for trait in self.description.traits):
            remedy = (
                "Different mixtures can fit equally well and disagree on N: "
                "fit the others, vary M and the prior on sigma_p, and report the range."
            )
            return LongTail(1.5, remedy)
        return LongTail(2.5)

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [self._catches]

    def _catches(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        histories = self.data.matrix, self.support.replicate(draw.inputs, rng)
        n_occasions = len(self.data.occasions)
        observed, replicated = (np.bincount(matrix.sum(axis=1), minlength=n_occasions + 1)[1:] for matrix in histories)
        yield Tally("capture_frequencies", observed, replicated)
        observed, replicated = (matrix.sum(axis=0) for matrix in histories)
        yield Tally("occasion_totals", observed, replicated)
