"""What the non-spatial models share."""

from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import DataError, expect
from scr_models.modelling.description import Description
from scr_models.modelling.design import Vocabulary, detection_design
from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import Family, FitTest, LongTail, Tally
from scr_models.modelling.formulas import Formulas, parse_formulas
from scr_models.modelling.support import Support
from scr_models.modelling.traits import HIDDEN_CLASSES, Covariates
from scr_models.readers.histories import read_histories
from scr_models.zoo.closed.support import RandomEffects, history_layout

WORDS = Vocabulary(("t", "T", "b", "B", HIDDEN_CLASSES))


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
        design = detection_design(data, [history_layout(data)], formulas, [baseline], covariates, WORDS)
        return cls(Description(model, data, "logistic", mixture=mixture, **design._asdict()))

    @property
    def typical_p(self) -> float:
        """Where the search for a probability of capture starts."""
        return min(self.support.typical_rate, 0.3)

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
