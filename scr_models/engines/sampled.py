"""What the engines share whose own sampler moves the animals, so that they have no likelihood of the parameters."""

from collections.abc import Mapping

import numpy as np

from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Backend, Tensor
from scr_models.model.draws import Draws
from scr_models.model.protocols import Mark, Observable, Terms, unmarked
from scr_models.parameters.algebra import Values

NO_REFERENCE = "Only the factories that sum out every animal have a reference model."


class Sampling:
    records = None
    units: dict[str, list[str]] = {}  # noqa: RUF012

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        raise DataError("This model's animals cannot be summed out, so it has no likelihood of its parameters alone.")

    def traced(self, marked: Mapping[str, Tensor]) -> None:
        return None

    def centres(self, draws: Draws, *, undetected: bool) -> np.ndarray:
        return draws.latent("cell")

    def dense(self) -> Observable:
        raise DataError(NO_REFERENCE)
