"""A support: what an open model leaves unobserved of each animal, and how its survey meets the likelihood."""

from typing import Any, NamedTuple, cast

import numpy as np

from scr_models.families.description import Description
from scr_models.likelihood.arrays import Array, Backend
from scr_models.model.draws import Draws
from scr_models.model.records import for_each_animal
from scr_models.parameters.algebra import Values


class HistoryTerms(NamedTuple):
    """The likelihood of the animals that were detected, for each distinct record."""

    histories: Array  # log P(history | covariates, detected)
    covariates: Array  # log P(covariates | detected)
    log_p_star: Array  # the log of the chance that an animal is detected


class Support:
    costly: tuple[str, ...] = ()  # what it builds once from the survey and the design
    record_of_animal: np.ndarray | None = None  # where many animals are alike, each one's place among the records

    def __init__(self, description: Description) -> None:
        self.description = description
        self.data = description.data
        self.sessions = self.data.sessions

    @property
    def areas(self) -> np.ndarray | None:
        """Each session's area in km², where the animals have one."""
        habitat = self.description.states.habitat
        return habitat.areas if habitat else None

    @property
    def draw_size(self) -> float:
        """The memory that one draw takes, in what one animal of a closed population takes."""
        raise NotImplementedError

    def history_terms(self, values: Values, xp: Backend) -> HistoryTerms:
        raise NotImplementedError

    def for_each_animal(self, by_record: Array, xp: Backend = np) -> Array:
        return for_each_animal(by_record, self.record_of_animal, xp)

    def share_engine(self, other: "Support") -> None:
        """Take over what another support of the same survey and design has built."""
        vars(self).update({name: vars(other)[name] for name in self.costly if name in vars(other)})


def support_in(draws: Draws) -> Any:
    """The support of a fit of an open model."""
    return cast(Any, draws.specification.engines.lead).family.support
