"""Whether the surveys of a population can show what density is in all its habitat."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from scr_models.model.facts import surveyed_habitat
from scr_models.model.habitat import Habitat, unlike_sampled
from scr_models.model.notes import Check, Finding, Note
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values

MOST_UNLIKE = 0.2  # the share of the habitat, or of N, that may be unlike any that was surveyed


def _sloping_covariates(habitat: Habitat) -> list[str]:
    """The cells' covariates that density has slopes on. A smooth's interval widens by itself where unsampled."""
    names = {"x", "y", *habitat.spaces[0].covariates}
    return [name for name in habitat.density.effects if name in names] if habitat.density.terms else []


def _extrapolation(habitat: Habitat, spec: Specification, values: Values) -> Iterator[Finding]:
    """Whether N counts land of a kind where no animal could have been detected."""
    near = surveyed_habitat(spec, values)
    cells = habitat.cell_table
    animals = np.exp(habitat.cell_weights(values, np)).reshape(-1, len(cells)).sum(axis=0)
    for name in _sloping_covariates(habitat) if len(near) else ():
        unlike, sampled = unlike_sampled(cells[name], near[name])
        if max(unlike.mean(), animals[unlike].sum()) > MOST_UNLIKE:
            problem = (
                f"N and D are an extrapolation: where animals could be caught, {name} is {sampled}, and "
                f"{unlike.mean():.0%} of the habitat, with {animals[unlike].sum():.0%} of N, is well outside that. "
                "The intervals take the formula to hold there."
            )
            remedy = "Report the surveyed land, with region_abundance or a smaller state-space."
            yield Finding("extrapolation", problem, remedy)


def habitat_notes(habitat: Habitat) -> Iterator[Note]:
    if _sloping_covariates(habitat):
        yield Check({"extrapolation": "Is the habitat like that near the detectors?"}, partial(_extrapolation, habitat))
