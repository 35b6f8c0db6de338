"""The papers behind a fit's methods."""

import itertools
import math
from collections.abc import Iterator
from importlib.metadata import version

from scr_models import papers
from scr_models.papers import Paper
from scr_models.parameters.covariates import HIDDEN_CLASSES
from scr_models.results.fitted import Averaged, Estimated, Fitted, any_result
from scr_models.results.populations import Result, by_population


class References(list[str]):
    """A list of references, which prints one to a paragraph."""

    def __repr__(self) -> str:
        return "\n\n".join(self)


def papers_of(fitted: Fitted) -> list[Paper]:
    """Those of its model, and then those of how it was fitted."""

    def of_member(member: Fitted) -> Iterator[Paper]:
        of_population = list(member.specification.population.notes())
        yield from sorted(member.specification.notes(Paper), key=of_population.__contains__)
        if any(trait.name == HIDDEN_CLASSES for trait in member.states.classes.traits):
            yield papers.PLEDGER
        if math.isfinite(member.specification.size.M):
            yield papers.AUGMENTATION
        if not isinstance(member, Estimated):
            yield papers.PYMC
            yield from [papers.NUTS] if member.posterior.attrs.get("sampler") == "NUTS" else []

    of_average = [papers.LOO, papers.STACKING] if isinstance(fitted, Averaged) else []
    return list(dict.fromkeys([*(paper for member in fitted.members for paper in of_member(member)), *of_average]))


def references(sources: list[Paper]) -> References:
    software = f"The scr_models contributors. scr_models, version {version('scr-models')}. Python package."
    return References([*sorted({paper.reference for paper in sources}), software])


@by_population(lambda _, each: References(dict.fromkeys(itertools.chain(*each.values()))))
def cite(fit: Result) -> References:
    """The papers behind a fit's methods, and the software, for a list of references.

    The methods paragraph of `report` says what each is cited for, and which methods are the package's own.

    Args:
        fit: From `fit`, `mle`, `average` or `load`.

    Returns:
        A list of references as text, in alphabetical order, with the package last.

    Examples:
        >>> any(reference.startswith("Borchers, D. L. and Efford") for reference in scr.cite(idata))
        True
    """
    return references(papers_of(any_result(fit)))
