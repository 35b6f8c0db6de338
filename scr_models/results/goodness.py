"""Goodness of fit, by comparing the survey with replicates from the posterior."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scr_models.errors import whole
from scr_models.model.draws import Draw
from scr_models.model.notes import FitTest, ScoreTally, Tally
from scr_models.model.protocols import ended
from scr_models.progress import counted, shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Fitted
from scr_models.results.populations import Result, by_population, with_scopes
from scr_models.results.verdicts import PValues
from scr_models.seeds import Seed, as_generator

TEST_DRAWS = 300  # the replicates of `check` and of the report


def freeman_tukey(counts: np.ndarray, expected: np.ndarray) -> float:
    return float(np.sum((np.sqrt(counts) - np.sqrt(expected)) ** 2))


def _gap(tally: Tally, expected: np.ndarray) -> float:
    """How much further the replicate strays than the survey does."""
    if isinstance(tally, ScoreTally):
        return float(np.sum((tally.replicated - expected) ** 2 - (tally.observed - expected) ** 2))
    return freeman_tukey(tally.replicated, expected) - freeman_tukey(tally.observed, expected)


def _tallies(fitted: Fitted, number: int, rng: np.random.Generator) -> Iterator[Tally]:
    """Those of one draw. Each of several surveys is tested by its own records, and its tests have its name."""
    spec = fitted.specification
    draws = {"": Draw(fitted, number)}
    for name, (engine, *_) in spec.engines.alone.items():
        draws[name] = draws[""] if engine is spec.engines.lead else Draw(fitted, number, engine, rng)
    uncertain = spec.surveys[0].name if spec.engines.lead.sampler else ""  # whose tests are as in its own factory
    for test in spec.notes(FitTest):
        for tally in test.tallies(draws.get(test.survey, draws[""]), rng):
            yield tally._replace(name=ended(tally.name, "" if test.survey == uncertain else test.survey))


@shows_progress
@by_population(lambda fit, each: PValues(with_scopes(fit, each)))
def goodness_of_fit(idata: Result, *, draws: int = 500, random_seed: Seed = 0) -> pd.Series:
    """Bayesian p-values: how often a replicate survey strays further from the model than the real one.

    Most are of a Freeman-Tukey discrepancy. A value under 0.05 means that the model misses that feature,
    and one near 1 that the data vary less than it allows.

    For a result of `mle` this is a parametric bootstrap: every replicate is simulated at the estimates. The model is
    not fitted to each again, so the p-values err towards 0.5, as the Bayesian ones do.

    Args:
        idata: From `fit` or `mle`.
        draws: How many of its draws to use.
        random_seed: For the replicates.

    Returns:
        A p-value for each test, by its name. It prints with a verdict, and with what each misfit suggests.

    Examples:
        >>> list(scr.goodness_of_fit(idata, draws=50).index)
        ['animal_by_trap', 'animal_totals', 'trap_totals', 'occasion_totals', 'clustering']
    """
    fitted = Fitted(with_draws(idata, at_estimate=True, draws=whole("draws", draws)))
    rng = as_generator(random_seed)
    gaps: dict[str, list[float]] = {}
    waiting: dict[str, list[Tally]] = {}  # for the mean of all the replicates
    for number in counted(fitted.thinned(whole("draws", draws)), "replicate"):
        for tally in _tallies(fitted, number, rng):
            gaps.setdefault(tally.name, [])
            if tally.expected is None:
                waiting.setdefault(tally.name, []).append(tally)
            else:
                gaps[tally.name].append(_gap(tally, tally.expected))
    for name, group in waiting.items():
        mean = np.mean([tally.replicated for tally in group], axis=0)
        gaps[name] = [_gap(tally, mean) for tally in group]
    return PValues({name: np.mean((np.sign(values) + 1) / 2) for name, values in gaps.items()}, name="p_value")
